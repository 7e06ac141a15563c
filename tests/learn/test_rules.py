import jax
import numpy as np
import optax
import pytest
from scipy.optimize import minimize

import lagrangejax as lj
from tests.rules.driving import drive, feed

pytestmark = pytest.mark.compilation("least")

GRADIENTS = np.random.default_rng(0).normal(0.3, 1, (12, 5)).astype(np.float32)


def stirred(weights):
    random = np.random.default_rng(1)
    return {name: array + random.normal(0, 0.1, array.shape) for name, array in weights.items()}


NETWORKS = {
    "network": (lj.learn.network_rule, stirred(lj.learn.initial_network())),
    "bundle": (lj.learn.bundle_rule, lj.learn.load_weights()),
}
each_network = pytest.mark.parametrize(("make_rule", "weights"), NETWORKS.values(), ids=NETWORKS)


def moves(rule, gradients=GRADIENTS, *, unit=1.0, budget=100, **extra):
    """(T, N) a rule's answers to given gradients, with values that rise and fall."""

    point, made = np.ones_like(gradients[0]), []
    state, extra = jax.device_get(rule.init(point)), {"lower": 0.0, "budget": budget} | extra
    for call, gradient in enumerate(np.float32(unit) * gradients):
        value = gradients.dtype.type(unit * (np.sin(call) - call / 4))
        move, state = jax.device_get(rule.update(gradient, state, point, value=value, **extra))
        point = point + move
        made.append(move)
    return np.array(made)


def test_the_schedule_follows_its_formula():
    weights = lj.learn.initial_schedule(first_rate=0.5, last_rate=0.005, knots=3)
    weights["rate"][:, 1] += np.log(3) / 2
    found = moves(lj.learn.schedule_rule(weights), budget=10, blocks=((1, 3), (2,)))

    momentum = square = 0
    for call, gradient in enumerate(GRADIENTS):
        b1, b2, done = min(0.7, call / (call + 1)), min(0.95, call / (call + 1)), min(call / 10, 1)
        momentum = b1 * momentum + (1 - b1) * gradient
        square = b2 * square + (1 - b2) * gradient**2
        rate = 0.5 * 0.01**done * np.array([1, 1, 1, 3, 3])
        np.testing.assert_allclose(found[call], -rate * momentum / np.sqrt(square), rtol=1e-4)


def test_a_fresh_network_makes_the_steps_of_its_schedule_and_chains():
    schedule = lj.learn.initial_schedule(first_rate=0.3)
    network = lj.learn.network_rule(lj.learn.initial_network(schedule))
    halved = moves(optax.chain(network, optax.scale(0.5)))
    np.testing.assert_allclose(2 * halved, moves(lj.learn.schedule_rule(schedule)), rtol=1e-4)


def test_the_bundle_rule_takes_the_proximal_step_of_its_metric_and_momentum():
    weights = lj.learn.initial_bundle()
    weights["direct"][:] = 0
    weights["direct"][-1] = [np.log(3) / 2, 0, 0]  # three times the t past the first block
    weights["schedule"][:, 1] = 0.2
    points = np.abs(np.random.default_rng(1).normal(size=(9, 4)))
    slopes, values = 2 * (points - [-1, 1, 2, 0.5]), np.square(points - [-1, 1, 2, 0.5]).sum(axis=1)
    rule, facts = lj.learn.bundle_rule(weights, size=6), {"blocks": ((2,), (2,)), "budget": 9}
    found, states = feed(rule, slopes, values, points, lower=np.zeros(4), **facts)

    assert states.drift.any()
    for call in range(len(points)):
        state = jax.tree.map(lambda leaf, call=call: leaf[call], states)
        cuts, shift = state.cuts, 3 * 0.2 * state.drift
        free = np.where((states.slope[call - 1] > 0) & (cuts.centre <= 0) & (call > 0), 0.02, 1.02)
        metric = np.array([1, 1, 3, 3]) / 3 ** (free[2:].sum() / free.sum())
        t = state.first_trust * np.exp(state.log_trust) * metric
        exact = minimize(
            lambda z, t=t, shift=shift: z[4] + ((z[:4] - shift) ** 2 / (2 * t)).sum(),
            np.zeros(5),
            bounds=[*((-height, None) for height in cuts.centre), (None, None)],
            constraints={
                "type": "ineq",
                "fun": lambda z, c=cuts: z[4] + c.errors - c.slopes @ z[:4],
            },
            tol=1e-12,
        )
        np.testing.assert_allclose(points[call] + found[call], cuts.centre + exact.x[:4], atol=2e-3)


def test_the_bundles_weights_make_the_steps_of_the_first_release():
    points = np.abs(np.random.default_rng(1).normal(size=(9, 4)))
    off, facts = points - [-1, 1, 2, 0.5], {"blocks": ((2,), (2,)), "budget": 100}
    rule = lj.learn.bundle_rule(lj.learn.load_weights())
    found = feed(rule, 2 * off, np.square(off).sum(axis=1), points, lower=np.zeros(4), **facts)[0]
    released = [
        [-0.3455842, 0.3521461, 0.4640282, -0.3484103],
        [-0.0397221, 0.1892977, 0.4422316, 0.6690515],
        [-0.377605, -1.5052695, 0.7519599, 0.1616872],
    ]
    np.testing.assert_allclose(found[::4], released, atol=2e-7)


@each_network
def test_a_network_depends_on_neither_the_unit_of_cost_nor_the_size(make_rule, weights):
    rule = make_rule(weights)
    plain = moves(rule)
    np.testing.assert_allclose(moves(rule, unit=2.0**20), plain, rtol=1e-4, atol=1e-6)
    if "first_step" in weights:  # a length of the whole step
        rule = make_rule(weights | {"first_step": weights["first_step"] + np.log(2) / 4})
    # Two copies of a problem side by side have twice its value, and the same gradients.
    twice = moves(rule, np.tile(GRADIENTS, 2) / 2, unit=2.0)
    np.testing.assert_allclose(twice, np.tile(plain, 2), rtol=1e-3, atol=1e-3)


@each_network
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_network_keeps_its_precision_under_strict_promotion(make_rule, weights, dtype):
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
    ):
        points, *_ = jax.eval_shape(lambda: drive(make_rule(weights), 3, dtype))
    assert points.dtype == dtype


def test_a_longer_budget_stretches_the_schedule():
    weights = lj.learn.initial_schedule() | {"stretch": np.array([0.5, 0.5, 0, 0])}
    first = [moves(lj.learn.schedule_rule(weights), budget=calls)[0] for calls in (100, 400, 10**6)]
    np.testing.assert_allclose(first[0] / first[1], 2, rtol=1e-5)
    np.testing.assert_allclose(first[0] / first[2], 20**0.5, rtol=1e-5)


@each_network
def test_padding_does_not_change_the_moves(make_rule, weights):
    rule, real = make_rule(weights), np.array([1, 1, 1, 0, 0, 1, 1, 0], bool)
    gradients = np.ones((len(GRADIENTS), len(real)))
    gradients[:, real] = GRADIENTS
    box = {"lower": np.where(real, 0, 1.0), "upper": np.where(real, np.inf, 1.0)}
    with jax.enable_x64(True):
        padded = moves(rule, gradients, blocks=((5,), (3,)), **box)
        plain = moves(rule, gradients[:, real], blocks=((3,), (2,)))
    np.testing.assert_allclose(padded[:, real], plain, rtol=1e-7, atol=1e-9)


@each_network
def test_backpropagation_reaches_every_weight_through_a_padded_network(make_rule, weights):
    networks = [lj.generate(5, 7, headroom=4), lj.generate(6, 9)]
    dual = lj.pad_duals([lj.path_relaxation(network) for network in networks])[0]

    def mean_value(weights):
        return lj.unroll(dual, make_rule(weights), max_iterations=101)[:40].mean()

    for name, slope in jax.jit(jax.grad(mean_value))(weights).items():
        assert np.isfinite(slope).all(), name
        assert np.any(np.asarray(slope) != 0), name


@pytest.mark.compilation("some")
def test_the_learned_bundle_beats_the_best_other_at_100_calls_and_goes_on_to_the_lp():
    networks = [lj.generate(12, 30, seed=seed, demands=25, headroom=4) for seed in range(16)]
    duals = lj.pad_duals([lj.path_relaxation(n, floyd_warshall="elimination") for n in networks])
    optima = np.array([lj.lp_value(network) for network in networks])

    def mean_gap(rule, calls):
        bounds = [lj.solve(dual, rule, max_iterations=calls).lower_bound for dual in duals]
        assert np.all(bounds <= optima * (1 + 1e-9))
        return np.exp(np.log(np.maximum(1 - bounds / optima, 1e-6)).mean())

    rule = lj.learn.bundle_rule(lj.learn.load_weights())
    assert mean_gap(rule, 100) < mean_gap(lj.rules.proximal_bundle(first_step=3.0), 100) / 2
    assert mean_gap(rule, 600) < max(mean_gap(rule, 100) / 5, 2e-6)
