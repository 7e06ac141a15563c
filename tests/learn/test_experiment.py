import importlib
import json
from pathlib import Path

import pytest

import lagrangejax as lj

pytestmark = pytest.mark.compilation("some")


def test_the_quick_mode_improves_on_its_start_and_draws(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "experiments")
    importlib.import_module("learn_schedule").main(["--quick", "--output", str(tmp_path)])

    reports = json.loads((tmp_path / "checkpoint-schedule-0.json").read_text())["reports"]
    assert min(report[2] for report in reports) < reports[0][2] - 0.1
    assert lj.learn.load_weights(tmp_path / "network-0.json")["output"].any()
    assert "controls" in lj.learn.load_weights(tmp_path / "bundle-0.json")
    for picture in ("schedule.png", "convergence.png"):
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")
