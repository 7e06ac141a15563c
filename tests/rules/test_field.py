"""The field's rules against steps worked out by hand, and against SciPy."""

import numpy as np
import optax
import pytest
from scipy.optimize import minimize

import lagrangejax as lj
from tests.rules.driving import feed

pytestmark = pytest.mark.compilation("least")

rules = lj.rules


def lengths(rule, gradients, values, **extra):
    """The moves against a slope of the given signs, in one dimension."""
    gradients = np.array(gradients, float)[:, None]
    return -(feed(rule, gradients, values, **extra)[0] * gradients)[:, 0]


def test_color_tv_changes_beta_by_streaks():
    rule = rules.color_tv_step(0.5, yellows=2, reds=2)
    #                  first green yellow yellow red   red
    values = np.array([-100, -101, -102, -103, -90, -103.0])
    found = lengths(rule, [1, 1, -1, 1, 1, 1], values)
    np.testing.assert_allclose(found / (values + 110), [0.5, 1, 1, 1.1, 1.1, 1.1 * 0.67])


def test_color_tv_moves_its_target_half_way_and_leaves_zero():
    rule = rules.color_tv_step(1.0, greens=100)
    np.testing.assert_allclose(lengths(rule, [1, 1, 1], [-100, -104, -106]), [10, 6, 10.6])
    assert lengths(rule, [1, 1], [0, 0]).min() > 0


def test_fumero_tv_slides_its_target_from_the_upper_bound_to_the_best():
    rule = rules.fumero_tv_step(half_life=1, patience=1)
    found = lengths(rule, [1] * 6, [-10, -10, -9, -10, -10, -11], target=-20.0)
    sigma = np.exp(-np.log(2) * 2**3.26)
    early = [10, 5 / 3, (1 + 10 * sigma) / 5, 1e-3 / 7]
    np.testing.assert_allclose(found, [*early, 1e-3 / 14, 9e-4 / 7])


def test_schedules():
    slopes, values = [2, -2, 2, 2], np.zeros(4)
    found = lengths(rules.diminishing_step(3.0, 1.0), slopes, values)
    np.testing.assert_allclose(found / 2, [3, 1.5, 1, 0.75])
    found = lengths(rules.decaying_rate(1.0, 1e-4), slopes, values, budget=4)
    np.testing.assert_allclose(found / 4, [1, 0.1, 0.01, 0.001])


def test_a_restart_returns_to_the_best_point_and_shortens_the_steps():
    rule = optax.chain(optax.sgd(1.0), rules.restart_from_best(2, 0.25))
    points = np.array([[9.0], [8], [7], [6], [8]])
    moves = feed(rule, np.ones((5, 1)), [5, 1, 2, 3, 1], points)[0]
    np.testing.assert_allclose(moves[:, 0], [-1, -1, -1, 2, -0.25])


def test_from_best_steps_from_the_best_point():
    points = np.array([[9.0], [8], [7]])
    moves = feed(rules.from_best(optax.sgd(1.0)), np.array([[1.0], [1], [-3]]), [5, 1, 2], points)[
        0
    ]
    np.testing.assert_allclose(points + moves, [[8], [7], [11]])


def test_the_volume_direction_is_the_shortest_mean_within_its_limits():
    gradients = np.array([[1.0, 0], [-1, 2], [5, 5], [-0.8, -0.6]])
    moves, states = feed(rules.volume_direction(0.4), gradients, np.zeros(4))
    np.testing.assert_allclose(states.solution_weight, [1, 0.25, 0.04, 0.4])
    np.testing.assert_allclose(moves[:3], [[1, 0], [0.5, 0.5], [0.68, 0.68]])


def test_volume_averages_solutions_toward_those_of_the_lp():
    network = lj.read("D.1")
    result = lj.solve(lj.path_relaxation(network), "volume", average_solutions=True)
    assert result.lower_bound == pytest.approx(lj.lp_value(network), rel=1e-3)
    flow, capacity = result.solution.link_flow, result.solution.capacity
    assert np.maximum(flow - capacity, 0).sum() < 0.02 * flow.sum()


def test_the_bundle_step_solves_its_quadratic_program():
    random = np.random.default_rng(1)
    points = np.abs(random.normal(size=(9, 4)))
    slopes, values = 2 * (points - [-1, 1, 2, 0.5]), np.square(points - [-1, 1, 2, 0.5]).sum(axis=1)
    box = {"lower": np.zeros(4), "upper": np.array([9, 9, 1.8, 9])}
    points = np.clip(points, *box.values())
    moves, states = feed(rules.proximal_bundle(6, 3.0), slopes, values, points, **box)
    for call in range(len(points)):
        cuts, errors = states.cuts.slopes[call], states.cuts.errors[call]
        centre, trust = states.cuts.centre[call], states.trust[call]
        exact = minimize(
            lambda z, trust=trust: z[4] + z[:4] @ z[:4] / (2 * trust),
            np.zeros(5),
            bounds=[*zip(box["lower"] - centre, box["upper"] - centre, strict=True), (None, None)],
            constraints={"type": "ineq", "fun": lambda z, a=cuts, e=errors: z[4] + e - a @ z[:4]},
            tol=1e-12,
        )
        np.testing.assert_allclose(points[call] + moves[call], centre + exact.x[:4], atol=2e-3)
