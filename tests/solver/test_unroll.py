import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import lagrangejax as lj

pytestmark = pytest.mark.compilation("least")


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


def stepping(move):
    """Theta is x, and the rule sets x to `move(x, rate)`."""

    def values(rate, calls):
        rule = optax.stateless(lambda _, x: move(x, rate) - x)
        dual = lj.Dual.from_function(jnp.sum, jnp.full(1, 0.3))
        return lj.unroll(dual, rule, max_iterations=calls)

    return values


@pytest.mark.parametrize("differentiate", [jax.grad, jax.jacfwd])
def test_steep_operations_on_a_vanishing_number_do_not_spoil_the_derivative(differentiate):
    def move(x, rate):
        tiny = jnp.maximum(-rate, 1e-30)
        steep = tiny / tiny + jax.lax.rsqrt(tiny) + tiny**-1 + jnp.sqrt(tiny - 1e-30) ** 0.5
        return x + rate * jnp.minimum(steep, 2)

    assert differentiate(lambda rate: stepping(move)(rate, 4)[-1])(0.5) == pytest.approx(6)


@pytest.mark.parametrize("differentiate", [jax.grad, jax.jacfwd])
def test_the_derivative_of_a_chaotic_run_is_exact_until_it_overflows_and_finite_after(
    differentiate,
):
    values = stepping(lambda x, rate: rate * x * (1 - x))
    slope = jax.jit(differentiate(lambda rate, call: values(rate, 400)[call]))
    x, exact = 0.3, 0.0
    for _ in range(8):
        x, exact = 3.99 * x * (1 - x), x * (1 - x) + 3.99 * (1 - 2 * x) * exact
    assert slope(3.99, 8) == pytest.approx(exact, rel=1e-3)
    late = np.abs([slope(3.99, call) for call in range(50, 400, 50)])
    assert np.isfinite(late).all()
    assert late.max() > 1e20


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
