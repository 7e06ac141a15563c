import json
import os

import pytest

import lagrangejax as lj
from lagrangejax.cli.main import main

CALLS = 20
LINE = f"train 0.txt 1.txt 2.txt --output mine.json --max-iterations {CALLS} --steps 40"


@pytest.fixture(autouse=True)
def three_networks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")})
    for seed in range(3):
        lj.write(lj.generate(6, 9, seed=seed), f"{seed}.txt")


@pytest.mark.compilation("least")
def test_the_score_is_that_of_the_written_rule_on_a_file_that_did_not_train(capsys, tmp_path):
    assert main(f"{LINE} --json --checkpoint progress.json".split()) == 0
    out = json.loads(capsys.readouterr().out)
    networks = {lj.read(f"{seed}.txt").name: lj.read(f"{seed}.txt") for seed in range(3)}
    ((name, gaps),) = out["held_out"].items()
    assert sorted([*out["trained_on"], name]) == sorted(networks)

    dual, exact = lj.path_relaxation(networks[name]), lj.lp_value(networks[name])
    rules = {"trained": lj.learn.load("mine.json"), "learned": lj.learn.learned(), "default": None}
    for key, rule in rules.items():
        bound = lj.solve(dual, rule, max_iterations=CALLS).lower_bound
        assert gaps[key] == pytest.approx(1 - bound / exact, abs=1e-5)
    for dual in (lj.path_relaxation(networks[name]) for name in out["trained_on"]):
        trained, learned = (
            lj.solve(dual, rules[key], max_iterations=CALLS) for key in ("trained", "learned")
        )
        assert trained.lower_bound > learned.lower_bound

    written = (tmp_path / "mine.json").read_text()
    (tmp_path / "mine.json").unlink()
    assert main(f"{LINE} --checkpoint progress.json".split()) == 0
    assert f"Held out    {name}: {gaps['trained']:.4%} trained" in capsys.readouterr().out
    assert (tmp_path / "mine.json").read_text() == written


def test_blocks_that_only_highs_solves_are_refused(capsys, tmp_path):
    model = """Minimize
 cost: x + 2 y + 3 z
Subject To
 priced: x + y + z >= 2
 one: x - y >= -1
 two: y + z <= 4
Bounds
 x <= 3
General
 x y z
End
"""
    for name in ("a.lp", "b.lp"):
        (tmp_path / name).write_text(model)
    assert main(["train", "a.lp", "b.lp", "--relax", "priced", "--output", "mine.json"]) == 2
    assert "has blocks that HiGHS solves" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("train 0.txt --output mine.json", "no file is left to train on"),
        (f"{LINE} --held-out 3", "3 of 3 would be held out"),
        ("train 0.txt 1.txt --output 1.txt", "would overwrite"),
        (f"{LINE} --checkpoint mine.json", "would overwrite"),
    ],
)
def test_bad_input_is_named_before_any_work(line, cause, capsys, tmp_path):
    assert main(line.split()) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "mine.json").exists()
