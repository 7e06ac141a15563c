import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import lagrangejax as lj


def bowl():
    """Smooth, with a last multiplier whose subgradient is always zero."""

    def theta(x):
        return -jnp.log(jnp.cosh(jnp.stack([x[0] - 1, 0.3 * (x[1] + 2), 2 * x[2] - 1]))).sum()

    return lj.Dual.from_function(theta, jnp.zeros(4), upper_bound=0.5)


def adam(numbers):
    return optax.adam(numbers[0], b1=numbers[1], b2=numbers[2])


def deflected_polyak(numbers):
    return optax.chain(
        lj.rules.crowder_direction(numbers[1]),
        lj.rules.average_direction(),
        lj.rules.polyak_step(numbers[0] * numbers[2]),
    )


def adam_in_a_branch(numbers):
    return optax.conditionally_transform(adam(numbers), lambda count: count != 2)


@pytest.mark.parametrize("make_rule", [adam, deflected_polyak, adam_in_a_branch])
def test_the_gradient_is_that_of_finite_differences(make_rule):
    with jax.enable_x64(True):
        dual, numbers = bowl(), np.array([0.1, 0.6, 0.9])
        both = jax.jit(
            jax.value_and_grad(lambda n: lj.unroll(dual, make_rule(n), max_iterations=8).sum())
        )
        nudges = 1e-6 * np.eye(3)
        slopes = [(both(numbers + h)[0] - both(numbers - h)[0]) / 2e-6 for h in nudges]
        assert np.abs(slopes).min() > 1e-3
        np.testing.assert_allclose(both(numbers)[1], slopes, rtol=1e-5)


def test_the_values_are_those_of_solve():
    dual, rule = bowl(), optax.adam(0.2)
    history = lj.solve(dual, rule, max_iterations=12, history=True).history
    np.testing.assert_allclose(lj.unroll(dual, rule, max_iterations=12), history, rtol=1e-5)


def test_a_run_that_ends_repeats_its_value_and_keeps_its_gradient():
    dual = lj.Dual.from_function(lambda x: jnp.minimum(x, 1).sum(), jnp.zeros(1))

    def values(rate):
        return lj.unroll(dual, optax.sgd(rate), max_iterations=6)

    run, slopes = jax.jvp(values, (0.4,), (1.0,))
    np.testing.assert_allclose(run, [0, 0.4, 0.8, 1, 1, 1])
    np.testing.assert_allclose(slopes, [0, 1, 2, 0, 0, 0])


def test_the_backward_pass_keeps_little_more_than_the_multipliers():
    def theta(x):
        return -jnp.cosh(x[:, None] - x[None] + 1).sum()

    dual = lj.Dual.from_function(theta, jnp.zeros(50))

    def run(rate):
        return lj.unroll(dual, optax.sgd(rate), max_iterations=20)

    kept = jax.eval_shape(lambda rate: jax.vjp(run, rate)[1], 0.1)
    assert 20 * 50 <= sum(leaf.size for leaf in jax.tree.leaves(kept)) < 20 * 50 * 10


def test_bad_arguments_are_named():
    with pytest.raises(lj.InputError, match="takes a Dual"):
        lj.unroll("D.1")
    with pytest.raises(lj.InputError, match="at least 1"):
        lj.unroll(bowl(), max_iterations=0)
    with pytest.raises(lj.InputError, match="not traced"):
        jax.jit(lambda calls: lj.unroll(bowl(), max_iterations=calls))(5)
