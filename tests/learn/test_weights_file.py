import json

import numpy as np
import pytest

import lagrangejax as lj
from lagrangejax.learn.bundle import SteeredState
from lagrangejax.learn.network import NetworkState
from lagrangejax.learn.phases import Phases
from lagrangejax.learn.schedule import ScheduleState

pytestmark = pytest.mark.compilation("least")


@pytest.mark.parametrize(
    ("weights", "state"),
    [
        (lj.learn.initial_schedule(knots=3), ScheduleState),
        (lj.learn.initial_network(width=5), NetworkState),
        (lj.learn.initial_bundle(width=2, knots=3), SteeredState),
        (lj.learn.initial_cycles(width=2, knots=3), Phases),
    ],
)
def test_weights_come_back_exactly_and_as_their_rule(tmp_path, weights, state):
    path = tmp_path / "rule.json"
    lj.learn.save(weights, path)
    np.testing.assert_equal(lj.learn.load_weights(path), weights)
    assert isinstance(lj.learn.load(path).init(np.zeros(2, np.float32)), state)


def with_weight(name, entry):
    return lambda content: content | {"weights": content["weights"] | {name: entry}}


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda content: content | {"version": 2}, "later lagrangejax"),
        (lambda content: content | {"version": "1"}, "not a file of"),
        (lambda content: content | {"format": "lagrangejax training"}, "not a file of"),
        (lambda content: [content], "not a file of"),
        (lambda content: content | {"weights": None}, "not those of"),
        (with_weight("extra", 1), "not those of"),
        (with_weight("stretch_slow", float("nan")), "'stretch_slow' is not an array of finite"),
        (with_weight("stretch_slow", 1e300), "'stretch_slow' is not an array of finite"),
        (with_weight("stretch_slow", "1"), "'stretch_slow' is not an array of finite"),
        (with_weight("rate", [[1], [1, 2]]), "'rate' is not an array of finite"),
        (with_weight("own", [[1, 2]]), "'own' must have shape"),
        (with_weight("output", 3), "must have shape"),
    ],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, damage, cause):
    path = tmp_path / "rule.json"
    lj.learn.save(lj.learn.initial_network(), path)
    path.write_text(json.dumps(damage(json.loads(path.read_text()))))
    with pytest.raises(lj.InputError, match=rf"rule\.json: .*{cause}"):
        lj.learn.load(path)


def test_other_files_and_other_weights_are_refused(tmp_path):
    with pytest.raises(lj.InputError, match="cannot be read"):
        lj.learn.load(tmp_path / "missing.json")
    np.save(tmp_path / "array.npy", np.ones(3))
    with pytest.raises(lj.InputError, match="not a file of"):
        lj.learn.load(tmp_path / "array.npy")
    with pytest.raises(lj.InputError, match="not those of"):
        lj.learn.save({"rate": 0.1}, tmp_path / "rule.json")
