"""Shor's r-algorithm, which learns a metric in which narrow ridges are wide."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.typing import ArrayLike

from lagrangejax.rules._vectors import dot, free_count, norm, on_tangent_cone, safe_ratio

DILATION = 7.0
_LONGER, _SHORTER = 1.2, 0.9
# Two gradients at a greater cosine show no kink, and dilating would only shorten the steps.
_SAME_DIRECTION = 0.95
# Keeps the axes that no gradient ever shortens from overflowing.
_LONGEST_AXIS = 1e8


class DilationState(NamedTuple):
    """For N multipliers.

    Attributes:
        basis: (N, N) the matrix B.
        previous: (N,) the last gradient in the dilated space, in units of `slope_unit`.
        overhang: (N,) how far the method's own point lies outside the box.
        length: of the last step.
        slope_unit: the length of the first gradient, or 0 before it.
        first: the first value, and `best` the last that was a real gain.
        stalled: the calls since `best` changed.
        negligible: how many steps in a row promised no real gain.
    """

    basis: jax.Array
    previous: jax.Array
    overhang: jax.Array
    length: jax.Array
    slope_unit: jax.Array
    first: jax.Array
    best: jax.Array
    stalled: jax.Array
    negligible: jax.Array
    converged: jax.Array


def space_dilation(
    first_step: ArrayLike = 0.1, *, dilation: ArrayLike = DILATION
) -> optax.GradientTransformationExtraArgs:
    """Shor's r-algorithm (Shor and Zhurbenko 1971), with one oracle call for each dilation.

    It steps along B B'g, and shrinks B by `dilation` along the difference of the last two
    gradients. The step grows while the slope keeps its sign, and shrinks when it turns. Memory and
    time grow with the square of the number of multipliers.

    Args:
        first_step: the length of the first step.
        dilation: greater than 1.
    """

    def init(params: jax.Array) -> DilationState:
        return first_dilation(jnp.ones_like(params), first_step)

    def update(gradient: jax.Array, state: DilationState, params: Any = None, **extra: Any) -> Any:
        given = (extra[name] for name in ("value", "lower", "upper"))
        return dilation_step(gradient, state, params, *given, dilation)

    return optax.GradientTransformationExtraArgs(init, update)


def first_dilation(axes: jax.Array, length: ArrayLike) -> DilationState:
    """The state whose B is the diagonal `axes` (N,)."""
    zeros, zero, count = jnp.zeros_like(axes), jnp.zeros((), axes.dtype), jnp.int32(0)
    length = jnp.asarray(length, axes.dtype)
    return DilationState(
        jnp.diag(axes), zeros, zeros, length, zero, zero, zero, count, count, jnp.bool_(False)
    )


@jax.jit
def dilation_step(
    gradient: jax.Array,
    state: DilationState,
    params: jax.Array,
    value: jax.Array,
    lower: jax.Array,
    upper: jax.Array,
    dilation: ArrayLike,
) -> tuple[jax.Array, DilationState]:
    # The method's point may leave the box while the oracle is called at its projection. Without
    # the entries that point outward, the gradient there still separates that point from the optima.
    gradient = on_tangent_cone(gradient, params, lower, upper)
    started = state.slope_unit > 0
    slope_unit = jnp.where(started, state.slope_unit, norm(gradient))
    seen = _product(safe_ratio(gradient, slope_unit), state.basis)

    along = dot(seen, state.previous)
    turned = started & (along < _SAME_DIRECTION * norm(seen) * norm(state.previous))
    change = seen - state.previous
    axis = jnp.where(turned, safe_ratio(change, norm(change)), 0)
    shrink = 1 / dilation - 1
    seen = seen + shrink * dot(axis, seen) * axis
    image = shrink * _product(state.basis, axis)
    direction = safe_ratio(_product(state.basis, seen) + dot(axis, seen) * image, norm(seen))

    # B is rescaled so that the direction has length 1, or it would underflow in a long run.
    size = norm(direction)
    rescale = jnp.where(size > 0, safe_ratio(jnp.ones_like(size), size), 1)
    basis = rescale * (state.basis + image[:, None] * axis[None])
    length = jnp.where(along > 0, _LONGER * state.length, _SHORTER * state.length)
    length = jnp.where(started, length, state.length) / rescale
    step = -length * rescale * direction
    move = state.overhang + step

    first = jnp.where(started, state.first, value)
    precision = max(float(jnp.finfo(params.dtype).eps), 1e-10)
    tolerance = precision * (jnp.abs(value) + 1e-3 * jnp.abs(first - value))
    gained = ~started | (value < state.best - tolerance)
    stalled = jnp.where(gained, 0, state.stalled + 1)
    negligible = jnp.where(gained | (-dot(gradient, step) > tolerance), 0, state.negligible + 1)
    free = free_count(lower, upper).astype(jnp.int32)
    return move, DilationState(
        basis=jnp.clip(basis, -_LONGEST_AXIS, _LONGEST_AXIS),
        previous=rescale * seen,
        overhang=params + move - jnp.clip(params + move, lower, upper),
        length=length,
        slope_unit=slope_unit,
        first=first,
        best=jnp.where(gained, value, state.best),
        stalled=stalled,
        negligible=negligible,
        converged=(negligible > 30 + free // 4) | (stalled > 200 + 4 * free),
    )


def _product(left: jax.Array, right: jax.Array) -> jax.Array:
    return jnp.matmul(left, right, precision="highest")
