"""What every rule promises. A new name is tested here without a change to this file."""

import functools
import inspect

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import lagrangejax as lj
from tests.rules.driving import LEAST, START, WEIGHTS, drive

pytestmark = pytest.mark.compilation("least")

rules = lj.rules
STEPS = 800
# The 36 of the paper are one program with different numbers, so one stands for all.
NAMES = [name for name in rules.names() if name not in rules.paper_rules()]
NAMES += ["SG3-R5"]
# A number of each rule to trace, and a sound value of it.
NUMBERS = {"beta": 0.5, "first_step": 0.5, "first_rate": 0.1, "sigma": 0.5, "approach": 0.2}


def make(name, factor=1.0):
    """The rule with one of its numbers multiplied by `factor`."""
    if name == "scheduled":
        schedule = optax.cosine_decay_schedule(0.1 * factor, STEPS)
        return optax.chain(rules.tangent_cone(), rules.scheduled_step(schedule))
    for argument, value in NUMBERS.items():
        try:
            return rules.named(name, **{argument: factor * value})
        except lj.InputError:
            continue
    return rules.named(name)


every_rule = pytest.mark.parametrize("name", [*NAMES, "scheduled"])


@functools.cache
def batch(name):
    """Three runs under jit, vmap and grad, each with its own traced number."""

    def run(factor):
        points, values, *_ = drive(make(name, factor), STEPS, stretch=factor)
        return values[:70].mean(), (points, values)

    lanes = jax.vmap(jax.grad(run, has_aux=True))
    return jax.device_get(jax.jit(lanes)(jnp.array([1.0, 0.9, 1.0])))


@every_rule
def test_it_nears_the_minimum_under_jit_and_vmap(name):
    _, (points, values) = batch(name)
    assert np.isfinite(points).all()
    assert (values.min(axis=1) - LEAST < 0.03 * (values[:, 0] - LEAST)).all()
    np.testing.assert_array_equal(points[0], points[2])
    assert not np.array_equal(points[0], points[1])


@every_rule
def test_its_derivative_is_finite_and_not_zero(name):
    derivative, _ = batch(name)
    assert np.isfinite(derivative).all()
    assert derivative.all()


@every_rule
def test_fixed_coordinates_change_nothing(name):
    size = np.count_nonzero(WEIGHTS)
    run = jax.jit(lambda: drive(make(name), STEPS, size=size)[0])
    padded = batch(name)[1][0][0]
    assert (padded[:, size:] == START[size:]).all()
    np.testing.assert_allclose(padded[:6, :size], run()[:6], atol=2e-3)


@every_rule
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_it_keeps_its_precision_under_strict_promotion(name, dtype):
    with (
        jax.enable_x64(True),
        # optax's own Adam raises a float to an integer power.
        jax.numpy_dtype_promotion("standard" if name == "adam" else "strict"),
        jax.numpy_rank_promotion("raise"),
    ):
        points, _, first, last = jax.eval_shape(lambda: drive(make(name), 3, dtype))
    assert points.dtype == dtype
    for before, after in zip(jax.tree.leaves(first), jax.tree.leaves(last), strict=True):
        assert before.dtype == after.dtype
        assert before.dtype in (dtype, np.int32, bool)


def test_every_public_part_explains_itself():
    assert all(inspect.getdoc(getattr(rules, name)) for name in rules.__all__)


def test_a_wrong_name_or_number_is_refused_with_the_right_ones():
    with pytest.raises(lj.InputError, match="volume"):
        rules.named("volumes")
    with pytest.raises(lj.InputError, match="takes beta, gamma"):
        rules.named("sg2-r4", sigma=0.5)
    with pytest.raises(lj.InputError, match="takes none"):
        rules.named("cycles", beta=1)
    with pytest.raises(lj.InputError, match="at least 2"):
        rules.named("bundle", size=1)
