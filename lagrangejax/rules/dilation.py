"""Shor's r-algorithm, which learns a metric in which narrow ridges are wide."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.typing import ArrayLike

from lagrangejax.rules._vectors import (
    free_count,
    like,
    on_tangent_cone,
    over_pytrees,
    product,
    safe_ratio,
    safe_rsqrt,
    safe_sqrt,
)

DILATION = 7.0
# Beyond this size a dense metric costs more than the oracle, and takes too many calls to learn.
MOST_DILATED = 900
_LONGER, _SHORTER = 1.2, 0.88
# Steps also shrink once the rule has been idle for this share of its patience.
_IDLE_SHARE, _IDLE_SHRINKAGE = 0.03, 0.95
# No step is much longer than the recent ones. Else an axis that is rarely dilated throws the point
# far away, and the steps grow without end on the ways back.
_MOST_GROWTH, _FORGETTING = 1.5, 0.95
# Two gradients at a greater cosine show no kink, and dilating would only shorten the steps.
_SAME_DIRECTION = 0.95
# Keeps the axes that no gradient ever shortens from overflowing.
_LONGEST_AXIS = 1e8


class DilationState(NamedTuple):
    """For N multipliers.

    Attributes:
        basis: (N, N) the matrix B.
        previous: (N,) the last gradient in the dilated space, or zeros before the first.
        overhang: (N,) how far the method's own point lies outside the box.
        length: of the last step, and `longest` of the recent ones.
        first: the first value, and `best` the last that was a real gain.
        idle: rises with each call since `best` changed, and reaches 1 at convergence.
    """

    basis: jax.Array
    previous: jax.Array
    overhang: jax.Array
    length: jax.Array
    longest: jax.Array
    first: jax.Array
    best: jax.Array
    idle: jax.Array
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
        return first_dilation(params, first_step)

    def update(gradient: jax.Array, state: DilationState, params: Any = None, **extra: Any) -> Any:
        box, axes = (extra["lower"], extra["upper"]), jnp.ones_like(params)
        return dilation_step(gradient, state, params, extra["value"], box, axes, dilation)

    return over_pytrees(init, update)


def first_dilation(params: jax.Array, length: ArrayLike) -> DilationState:
    zeros, zero = jnp.zeros_like(params), jnp.zeros((), params.dtype)
    basis, length = jnp.eye(params.size, dtype=params.dtype), jnp.asarray(length, params.dtype)
    unseen, no = zero + jnp.inf, jnp.bool_(False)
    return DilationState(basis, zeros, zeros, length, length, zero, unseen, zero, no)


@jax.jit
def dilation_step(
    gradient: jax.Array,
    state: DilationState,
    params: jax.Array,
    value: jax.Array,
    box: tuple[jax.Array, jax.Array],
    axes: jax.Array,
    dilation: ArrayLike,
) -> tuple[jax.Array, DilationState]:
    """One step in the coordinates whose units are `axes` (N,)."""
    # The method's point may leave the box while the oracle is called at its projection. Without
    # the entries that point outward, the gradient there still separates that point from the optima.
    seen = product(axes * on_tangent_cone(gradient, params, *box), state.basis)
    pair = jnp.stack([seen, state.previous])
    (square, along), (_, square_before) = product(pair, pair.T)

    turned = along * safe_rsqrt(square) * safe_rsqrt(square_before) < _SAME_DIRECTION
    turned &= square_before > 0
    per_change = jnp.where(turned, safe_rsqrt(square - 2 * along + square_before), 0)
    axis, on_axis = per_change * (seen - state.previous), per_change * (square - along)
    shrink = 1 / like(params, dilation) - 1
    seen = seen + shrink * on_axis * axis
    image = shrink * product(state.basis, axis)
    # The descent that the gradient promises along `direction` is |seen|^2.
    direction = product(state.basis, seen) + on_axis * (1 + shrink) * image
    promise = square + shrink * (shrink + 2) * on_axis**2

    # B is rescaled so that it does not shorten `seen`. Else it would underflow in a long run.
    per_size = safe_rsqrt(product(direction, direction))
    rescale = jnp.where(per_size > 0, promise * safe_rsqrt(promise) * per_size, 1)
    basis = rescale * (state.basis + image[:, None] * axis[None])

    started = state.best < jnp.inf
    first = jnp.where(started, state.first, value)
    precision = max(float(jnp.finfo(params.dtype).eps), 1e-10)
    tolerance = precision * (jnp.abs(value) + 1e-3 * jnp.abs(first - value))
    # Where many kinks meet the slope turns at every step, until the dilations find the way out.
    # The step must not vanish meanwhile.
    expected = state.length / rescale * per_size * promise
    change = jnp.where(along > 0, _LONGER, like(params, _SHORTER))
    change = jnp.where(state.idle > _IDLE_SHARE, _IDLE_SHRINKAGE * change, change)
    change = jnp.where(expected < tolerance, _LONGER, change)
    change = jnp.where(state.converged, _SHORTER, change)  # for loops that run on regardless
    length = jnp.where(started & (promise > 0), change, 1) * state.length / rescale
    length = jnp.minimum(length, _MOST_GROWTH * state.longest)
    move = state.overhang - length * per_size * axes * direction

    gained = value < state.best - tolerance
    # A step that promises next to nothing is better evidence than one that merely gains nothing.
    patience = (50 + free_count(*box)) * jnp.where(expected > 10 * tolerance, like(params, 4), 1)
    idle = jnp.where(gained, 0, state.idle + 1 / patience)
    return move, DilationState(
        basis=jnp.clip(basis, -_LONGEST_AXIS, _LONGEST_AXIS),
        previous=rescale * seen,
        overhang=params + move - jnp.clip(params + move, *box),
        length=length,
        longest=jnp.maximum(length, _FORGETTING * state.longest),
        first=first,
        best=jnp.where(gained, value, state.best),
        idle=idle,
        converged=idle >= 1,
    )


def drifting_axes(
    drift: jax.Array, square: jax.Array, movable: jax.Array, free: jax.Array
) -> jax.Array:
    """(N,) long for a coordinate that still drifts, and short for one with steep slopes."""
    slope = jnp.where(movable, safe_sqrt(square), 0)
    pair = jnp.stack([drift, slope])
    typical_drift, typical_slope = safe_sqrt(jnp.diagonal(product(pair, pair.T)) / free)
    unsettled = drift + 0.25 * typical_drift + 1e-5
    return jnp.where(movable, unsettled * jax.lax.rsqrt(safe_ratio(slope, typical_slope) + 0.02), 0)
