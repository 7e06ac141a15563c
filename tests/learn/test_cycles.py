"""The rule of `lj.learn.learned()`."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linprog

import lagrangejax as lj
from tests.rules.driving import LEAST, drive, feed

pytestmark = pytest.mark.compilation("least")

WEIGHTS = lj.learn.learned_weights()
CYCLES = lj.learn.cycles_rule(WEIGHTS, finish=False)
STRONG = [lj.generate(16, 30, seed=seed, demands=60, headroom=6) for seed in range(3)]


def shown(calls):
    """Gradients (calls, 8) and values that rise and fall, and points that wander."""
    random, call = np.random.default_rng(0), np.arange(calls)
    points = 1 + np.abs(random.normal(0, 0.05, (calls, 8)).cumsum(axis=0))
    return random.normal(0.3, 1, (calls, 8)), np.sin(call) - call / 4, points


def test_cycles_grow_fourfold_the_last_is_stretched_and_each_has_twenty_reviews():
    clock = feed(CYCLES, *shown(2400), budget=2400)[1].clock
    firsts = np.flatnonzero(np.diff(clock.cycle, prepend=-1))
    assert firsts.tolist() == [0, 100, 500]
    assert clock.length[firsts].tolist() == [100, 400, 1900]
    assert clock.reviews[[99, 499, -1]].tolist() == [20, 40, 60]


def test_the_moves_depend_on_neither_the_unit_of_cost_nor_padding():
    (gradients, values, points), real = shown(130), np.array([1, 1, 1, 0, 0, 1, 1, 0], bool)
    box = {"lower": np.where(real, 0, 1.0), "upper": np.where(real, np.inf, 1.0)}
    padded = feed(CYCLES, gradients, values, np.where(real, points, 1), budget=300, **box)[0]
    dearer = 2.0**20 * gradients[:, real], 2.0**20 * values, points[:, real]
    plain = feed(CYCLES, *dearer, budget=300, lower=np.zeros(5))[0]
    assert np.abs(plain).min() > 0
    np.testing.assert_allclose(padded[:, real], plain, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_it_keeps_its_precision_under_strict_promotion(dtype):
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
    ):
        points, *_ = jax.eval_shape(lambda: drive(lj.learn.learned(), 3, dtype))
    assert points.dtype == dtype


def test_a_very_long_run_stays_finite_and_at_the_minimum():
    points, values, *_ = jax.jit(lambda: drive(CYCLES, 60_000))()
    assert np.isfinite(points).all()
    assert values[-1] - LEAST < 1e-4


def test_backpropagation_reaches_every_weight_of_the_cycles():
    dual = lj.Dual.from_function(
        lambda x: -jnp.abs(x - jnp.arange(-1.0, 3)).sum(), jnp.zeros(4), nonnegative=True
    )

    def mean_value(weights):
        rule = lj.learn.cycles_rule(weights, finish=False)
        return lj.unroll(dual, rule, max_iterations=250).mean()

    for name, slope in jax.jit(jax.grad(mean_value))(WEIGHTS).items():
        assert np.isfinite(slope).all(), name
        assert np.any(np.asarray(slope) != 0) != name.startswith("bundle_"), name


@functools.cache
def examples(family):
    """Duals of one shape that did not train the rule, and their maxima by HiGHS."""
    if family == "covering":
        random = np.random.default_rng(5)
        each = np.tile(np.arange(80) < 7, (700, 1))
        problems = [
            lj.problems.Covering(random.permuted(each, axis=1).T, random.integers(10, 60, 700))
            for _ in range(8)
        ]
        exact = [linprog(one.costs, -one.covers, -np.ones(80)).fun for one in problems]
        return [one.relaxation() for one in problems], np.array(exact)
    if family == "paths":
        networks = [lj.generate(12, 30, seed=seed, demands=25, headroom=4) for seed in range(16)]
        duals = [lj.path_relaxation(one, floyd_warshall="elimination") for one in networks]
        return lj.pad_duals(duals), np.array([lj.lp_value(one) for one in networks])
    exact = [lj.lp_value(one, strong=True) for one in STRONG]
    return [lj.knapsack_relaxation(one) for one in STRONG], np.array(exact)


def mean_gap(duals, exact, rule, calls):
    bounds = [lj.solve(dual, rule, max_iterations=calls).lower_bound for dual in duals]
    assert np.all(bounds <= exact * (1 + 1e-9))
    return np.exp(np.log(np.maximum(1 - bounds / exact, 1e-5)).mean())


@pytest.mark.compilation("some")
@pytest.mark.parametrize("family", ["paths", "knapsack", "covering"])
def test_it_beats_the_default_at_100_calls_and_keeps_up_at_2000(family):
    gap = functools.partial(mean_gap, *examples(family))
    assert gap(lj.learn.learned(), 100) < 0.75 * gap(None, 100)
    assert gap(lj.learn.learned(), 2000) <= gap(None, 2000)


@pytest.mark.compilation("some")
def test_it_gains_from_a_warm_start_and_copes_with_a_cold_one():
    (duals, exact), rule = examples("knapsack"), lj.learn.learned()
    other = np.random.default_rng(0).uniform(0.98, 1.02, 60)
    yesterday = (
        dual.with_data(demand_value=one.demand_value * other)
        for dual, one in zip(duals, STRONG, strict=True)
    )
    ends = [lj.solve(dual, rule).multipliers for dual in yesterday]
    warm = [dataclasses.replace(dual, start=end) for dual, end in zip(duals, ends, strict=True)]
    cold = [dataclasses.replace(dual, start=0 * dual.start) for dual in duals]
    assert mean_gap(warm, exact, rule, 100) < 0.5 * mean_gap(duals, exact, rule, 100)
    assert mean_gap(cold, exact, rule, 100) < mean_gap(cold, exact, None, 100)


@pytest.mark.compilation("some")
@pytest.mark.parametrize("family", ["paths", "knapsack"])
def test_it_stops_by_itself(family):
    (dual, *_), (exact, *_) = examples(family)
    result = lj.solve(dual, lj.learn.learned(), max_iterations=10**6)
    assert result.status in (lj.Status.CONVERGED, lj.Status.OPTIMAL)
    assert result.iterations < 10**5
    assert result.lower_bound == pytest.approx(exact, rel=3e-5)
