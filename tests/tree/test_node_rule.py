import numpy as np
import pytest

import lagrangejax as lj
from lagrangejax.tree import Outcome, shifts
from lagrangejax.tree.bounding import Bounder
from lagrangejax.tree.open_nodes import Node
from lagrangejax.tree.state import Options, Tree
from tests.rules.driving import feed
from tests.tree_alone import network_problem

pytestmark = pytest.mark.compilation("some")

UNTRAINED = np.zeros((2, 14))


@pytest.mark.parametrize(
    ("weights", "depth", "budget", "rate", "fall"),
    [(UNTRAINED, 3, 32, 0.08, 0.1), (None, 0, 32, 0.1, 0.003), (None, 3, 160, 0.08, 0.1)],
)
def test_it_is_adam_untrained_at_the_root_and_in_a_long_run(weights, depth, budget, rate, fall):
    gradients = np.random.default_rng(0).normal(0.3, 1, (budget, 3))
    rule, facts = lj.tree.node_rule(weights), {"depth": depth, "budget": budget, "pace": 2.0}
    found, mean, square = feed(rule, gradients, np.zeros(budget), **facts)[0], 0, 0
    for call, gradient in enumerate(gradients):
        mean, square = 0.9 * mean + 0.1 * gradient, 0.9 * square + 0.1 * gradient**2
        length = rate * fall ** (call * 32 // budget / 32)
        expected = -length * mean / np.sqrt(square + 0.01)
        np.testing.assert_allclose(found[call], expected, atol=0.01 * length)


def test_weights_of_another_shape_are_refused():
    with pytest.raises(lj.InputError, match=r"must be \(K, 14\)"):
        lj.tree.node_rule(np.zeros(14))


def child(split, multipliers):
    return Node(0.0, 0, 1, b"", multipliers, (split, 0.5, 0.0), False)


def test_a_shift_is_the_mean_move_of_its_split_and_the_oldest_is_forgotten(monkeypatch):
    monkeypatch.setattr(shifts, "_MOST_BYTES", 2 * 16)
    known, parent = shifts.Shifts(2), np.array([1.0, 2.0])
    for split, move in (("a", [2, 0]), ("b", [1, 1]), ("a", [3, 5]), ("a", [np.nan, 0])):
        known.record(child(split, parent), parent + move)
    np.testing.assert_allclose(known.expected(child("a", parent)), [2, 2])
    assert not known.expected(child("a", None)).any()
    assert known.expected(child("b", parent)).all()
    known.record(child("c", parent), parent + 1)
    assert not known.expected(child("b", parent)).any()
    assert known.expected(child("a", parent)).all()


def test_the_trained_rule_and_the_shifts_each_raise_the_bound_of_a_tree():
    def rise(problem, rule, shifted):
        tree = Tree(Bounder(problem, rule), Options())
        if not shifted:
            tree.shifts.record = lambda *_: None
        while tree.nodes < 500:
            tree.step()
        return tree.bound - tree.root.bound

    adam, rises = lj.tree.node_rule(UNTRAINED), []
    for seed in range(3):
        problem = network_problem(lj.generate(11, 32, seed=seed, demands=28, headroom=8)).problem
        problem = lj.tree.Problem(**vars(problem) | {"settle": lambda *_: Outcome()})
        runs = (None, True), (None, False), (adam, True)
        rises.append([rise(problem, *run) for run in runs])
    both, trained, shifted = np.log(rises).mean(axis=0)
    assert both > max(trained, shifted) + 0.02
