import os
import signal
import subprocess
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import lagrangejax as lj
from lagrangejax.solver.solve import _advance

pytestmark = pytest.mark.compilation("some")

PEAK = np.array([2.0, -1.0, 0.5])


def theta(x):
    return 5 - jnp.abs(x - PEAK).sum()


FREE = lj.Dual.from_function(theta, jnp.zeros(3))
BOXED = lj.Dual.from_function(theta, jnp.zeros(3), nonnegative=True)


def test_the_example_of_the_design(tmp_path):
    lj.write(lj.generate(8, 14, seed=1), tmp_path / "net.txt")
    network = lj.read(tmp_path / "net.txt")
    dual, exact = lj.path_relaxation(network), lj.lp_value(network)
    assert exact * (1 - 1e-4) <= lj.solve(dual).lower_bound <= exact
    assert exact * 0.99 <= lj.solve(dual, optax.adam(0.03), max_iterations=500).lower_bound <= exact

    def bound(beta):
        rule = optax.chain(lj.rules.average_direction(), lj.rules.polyak_step(beta))
        return lj.solve(dual, rule, upper_bound=1.2 * exact).lower_bound

    betas = jnp.geomspace(0.001, 2, 256)
    bounds = np.asarray(jax.jit(jax.vmap(bound))(betas), float)
    assert exact * 0.999 <= bounds.max() <= exact
    assert bounds[-1] < bounds[0]
    assert bounds[40] == pytest.approx(bound(betas[40]), rel=2e-4)


def test_any_concave_function_with_and_without_a_box():
    assert 4.999 <= lj.solve(FREE).lower_bound <= 5
    result = lj.solve(BOXED)
    assert 3.999 <= result.lower_bound <= 4
    assert result.multipliers[1] == 0
    assert result.lower_bound == lj.certify(BOXED, result.multipliers)


def test_multipliers_keep_their_shape():
    dual = lj.Dual.from_function(lambda x: -jnp.square(x - jnp.eye(2)).sum(), np.zeros((2, 2), int))
    result = lj.solve(dual, optax.sgd(0.25))
    np.testing.assert_allclose(result.multipliers, np.eye(2), atol=1e-3)
    assert result.status == lj.Status.OPTIMAL


@pytest.mark.parametrize(
    "make",
    [
        lambda: optax.adagrad(0.5),
        lambda: optax.adam(optax.cosine_decay_schedule(0.3, 300)),
        lambda: optax.polyak_sgd(f_min=-5.0),
        lambda: optax.lbfgs(),
        lambda: optax.noisy_sgd(0.05, eta=1e-4, key=jax.random.key(0)),
        lambda: optax.inject_hyperparams(optax.sgd)(learning_rate=0.1),
    ],
    ids=["adagrad", "schedule", "value", "line search", "random key", "injected"],
)
def test_any_optax_optimizer_is_a_rule(make):
    dual = lj.Dual.from_function(lambda x: 5 - jnp.square(x - PEAK).sum(), jnp.zeros(3))
    assert 4.99 <= lj.solve(dual, make(), max_iterations=300).lower_bound <= 5
    assert 4.99 <= lj.sweep(dual, [make()], max_iterations=300).best.lower_bound <= 5


def test_each_stop_has_its_status():
    def run(dual=FREE, rate=0.3, **limits):
        result = lj.solve(dual, optax.sgd(rate), **limits)
        return result.status.label, result.iterations

    assert run(max_iterations=7) == ("max_iterations", 7)
    assert run(rate=10, patience=1) == ("stalled", 2)
    assert run(rate=0, patience=4) == ("stalled", 5)
    assert run(time_limit=0) == ("time_limit", 1)
    assert run(rate=np.inf) == ("diverged", 2)
    assert run(upper_bound=3) == ("reached_upper_bound", 3)
    falling = lj.Dual.from_function(lambda x: -x.sum(), jnp.ones(1), nonnegative=True)
    assert run(falling, 0.5) == ("optimal", 3)


def test_a_diverged_run_keeps_its_best_bound():
    assert lj.solve(FREE, optax.sgd(np.inf)).lower_bound == pytest.approx(1.5)


def test_history_is_theta_at_each_call_with_and_without_jit():
    def run():
        return lj.solve(FREE, optax.sgd(0.25), max_iterations=5, upper_bound=3.5, history=True)

    expected = [1.5, 2.25, 3.0, 3.25, 4.0]
    np.testing.assert_allclose(run().history, expected)
    traced = jax.jit(lambda: lj.solve(FREE, optax.sgd(0.25), patience=9, history=True))()
    np.testing.assert_allclose(traced.history[:3], expected[:3])
    assert np.isnan(traced.history).sum() == FREE.budget - traced.iterations
    assert traced.status == lj.Status.STALLED


def test_init_and_step_make_the_same_run_as_solve_and_then_hold_still():
    rule = optax.adam(0.1)
    state = lj.init(BOXED, rule, max_iterations=20)
    step = jax.jit(lambda state: lj.step(BOXED, rule, state))
    values = []
    for _ in range(25):
        state, info = step(state)
        values.append(info.value)
    result = lj.solve(BOXED, rule, max_iterations=20, history=True)
    np.testing.assert_allclose(values[:20], result.history, rtol=1e-6)
    np.testing.assert_allclose(state.best_multipliers, result.multipliers, rtol=1e-5)
    assert state.iterations == 20
    assert values[-1] == values[19]


def test_changing_a_number_compiles_nothing():
    chex.clear_trace_counter()
    oracle = chex.assert_max_traces(lambda data, x: FREE.oracle(data, x), n=1)
    dual = lj.Dual(**vars(FREE) | {"oracle": oracle})
    first = lj.solve(dual, optax.adam(0.1), max_iterations=3)
    programs = _advance._cache_size()
    second = lj.solve(dual, optax.adam(0.2, b1=0.5), max_iterations=4, patience=7)
    assert _advance._cache_size() == programs
    assert (first.lower_bound, second.lower_bound) == pytest.approx((2.1, 3.1), abs=1e-3)


def test_rules_that_differ_inside_a_nested_trace_are_not_confused():
    def constant_move(size):
        move = jax.jit(lambda gradient: np.array([size, 0, 0], np.float32) + 0 * gradient)
        return optax.stateless(lambda gradient, _: move(gradient))

    bounds = [lj.solve(FREE, constant_move(size), max_iterations=2).lower_bound for size in (1, 2)]
    assert bounds == pytest.approx([2.5, 3.5])


def test_ctrl_c_gives_the_best_so_far_and_restores_the_handler():
    def interrupt(made, _):
        if made > 1:
            os.kill(os.getpid(), signal.SIGINT)

    result = lj.solve(FREE, optax.sgd(0.013), max_iterations=10**9, progress=interrupt)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert result.status == lj.Status.INTERRUPTED
    assert 1.5 < result.lower_bound <= 5


def test_a_proof_is_not_fooled_by_float32():
    top = 1 - 1e-9  # rounds up to 1 in float32
    dual = lj.Dual.from_function(lambda x: np.float64(top) - jnp.abs(x).sum(), jnp.zeros(1))
    assert float(dual(dual.start)) > top
    assert top - 1e-9 < lj.solve(dual).lower_bound <= top
    assert float(jax.jit(lambda: lj.solve(dual).lower_bound)()) <= top


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["plain", "jitted"])
def test_a_function_may_close_over_numpy_data_in_float64(wrap):
    tops = np.array([1 - 1e-9, 2 - 1e-9])
    dual = lj.Dual.from_function(wrap(lambda x: (tops - jnp.abs(x)).sum()), jnp.zeros(2))
    for _ in range(2):
        assert 3 - 1e-4 < lj.solve(dual, optax.sgd(0.1)).lower_bound <= tops.sum()
    assert (jnp.zeros(2) + tops).dtype == jnp.float32


def test_a_function_may_close_over_traced_data():
    def bound(top):
        dual = lj.Dual.from_function(lambda x: top - jnp.abs(x - 1).sum(), jnp.zeros(1))
        return lj.solve(dual, optax.sgd(0.5)).lower_bound

    np.testing.assert_allclose(jax.vmap(bound)(jnp.array([3.0, 4.0])), [3, 4], rtol=1e-5)


def test_certify_moves_multipliers_into_the_box():
    assert lj.certify(BOXED, PEAK) == pytest.approx(4)


def test_the_average_solution_approaches_the_lps():
    network = lj.Network.from_arrays(
        link_ends=[(0, 1), (0, 1)],
        facilities=[[(10, 10)], [(10, 30)]],
        demand_ends=[(0, 1)],
        demand_value=[14],
    )
    result = lj.solve(lj.path_relaxation(network), optax.sgd(0.05), average_solutions=True)
    np.testing.assert_allclose(result.solution.link_flow, [10, 4], atol=0.1)
    np.testing.assert_allclose(result.solution.opened, [1, 0.4], atol=0.02)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: lj.solve("D.1"), "takes a Dual"),
        (lambda: lj.solve(FREE, optax.adam), "optax transformation"),
        (lambda: lj.solve(FREE, "SG7-R1"), "no rule is named"),
        (lambda: lj.solve(FREE, lj.rules.polyak_step()), "upper_bound"),
        (lambda: lj.solve(FREE, max_iterations=0), "max_iterations"),
        (lambda: lj.solve(FREE, upper_bound=float("nan")), "finite"),
        (lambda: jax.jit(lambda: lj.solve(FREE, time_limit=1))(), "clock"),
        (lambda: lj.certify(FREE, [1, 2]), "shape"),
        (lambda: lj.certify(FREE, [1, 2, np.nan]), "finite"),
        (lambda: lj.certify(jax.device_put(FREE), PEAK), "as it was built"),
        (lambda: lj.Dual.from_function(lambda x: x, jnp.zeros(2)), "scalar"),
        (lambda: lj.path_relaxation(lj.read("D.1"), dtype="float64"), "jax_enable_x64"),
        (
            lambda: lj.solve(
                FREE, optax.GradientTransformation(lambda _: 0, lambda g, *_: (g, 0.5))
            ),
            "must agree",
        ),
    ],
)
def test_misuse_names_the_cause(call, cause):
    with pytest.raises(lj.LagrangeJaxError, match=cause):
        call()


def test_importing_loads_no_jax_for_networks_and_changes_no_setting():
    code = """
import os, sys
import lagrangejax as lj
lj.read("D.1")
assert "jax" not in sys.modules
import jax
environment, settings = dict(os.environ), dict(jax.config.values)
for name in lj.__all__:
    getattr(lj, name)
assert dict(os.environ) == environment
assert all(jax.config.values[name] == value for name, value in settings.items())
jax.config.update("jax_num_cpu_devices", 3)  # refused once a back end has started
"""
    subprocess.run([sys.executable, "-c", code], check=True)
