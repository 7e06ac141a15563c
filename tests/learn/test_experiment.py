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

    def validation_losses(stage):
        reports = json.loads((tmp_path / f"checkpoint-{stage}-0.json").read_text())["reports"]
        return [report[2] for report in reports]

    schedule, network, bundle = map(validation_losses, ("schedule", "network", "bundle"))
    assert min(schedule) < schedule[0] - 0.1
    assert min(bundle) < bundle[0] - 0.1
    # Whether so few steps improve on the trained schedule depends on rounding.
    assert len(set(network)) == len(network) > 2
    trained = lj.learn.load_weights(tmp_path / "network-0.json")["output"].any()
    assert trained == (min(network) < network[0])
    assert "controls" in lj.learn.load_weights(tmp_path / "bundle-0.json")
    for picture in ("schedule.png", "convergence.png"):
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")
