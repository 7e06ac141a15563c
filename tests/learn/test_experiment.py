import importlib
from pathlib import Path

import numpy as np
import pytest

import lagrangejax as lj

pytestmark = pytest.mark.compilation("some")


@pytest.fixture
def experiment(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "experiments")
    return importlib.import_module


def test_a_short_training_improves_on_its_start_and_is_saved(experiment, tmp_path):
    problems, training = experiment("random_problems"), experiment("train_learned")
    chosen = problems.examples(problems.TRAINING, shapes=[(12, problems.covering, 40, 200, 6)])
    assert len({one.start for one in chosen}) > 2
    start, stages = lj.learn.initial_cycles(), {"only": training.Stage(30, (30, 50), rate=0.02)}
    start["course"][:, 0] = 0  # the steps never shrink
    training.fit(start, chosen, stages, 0, tmp_path / "rule")

    def mean_loss(weights):
        rule = lj.learn.cycles_rule(weights, finish=False)
        runs = [lj.solve(one.dual, rule, max_iterations=50) for one in chosen]
        gaps = [1 - run.lower_bound / one.best for run, one in zip(runs, chosen, strict=True)]
        assert min(gaps) > -1e-4  # another start or unit leaves the maximum as it is
        return np.log(np.maximum(gaps, 1e-5)).mean()

    assert mean_loss(lj.learn.load_weights(tmp_path / "rule.json")) < mean_loss(start) - 0.2
