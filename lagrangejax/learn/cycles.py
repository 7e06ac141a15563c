"""Cheap steps in cycles of growing length, which a network steers from time to time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from lagrangejax.learn.controller import (
    Averages,
    Steering,
    Window,
    before_any_review,
    review,
    take_in,
)
from lagrangejax.learn.schedule import Weights, in_precision
from lagrangejax.rules._vectors import like

FIRST_LENGTH, _GROWTH, _LONGEST = 100, 4, 2**27
STRETCH = 2.5  # a cycle takes what is left of the budget, if that is less than so many of it
_REVIEWS, _SHORTEST_WINDOW = 20, 2  # in a cycle
_FASTEST = 3.0  # a step over its rate
# The run has converged when a cycle after the first two gains less than this share.
_TOLERANCE, _SHORT_CYCLES = 1e-5, 2


class Clock(NamedTuple):
    """`began` and `reviewed` are the calls made before this cycle and before the last review."""

    calls: jax.Array
    cycle: jax.Array
    began: jax.Array
    length: jax.Array
    reviews: jax.Array
    reviewed: jax.Array


class SteeredCycles(NamedTuple):
    """`total` (N,) sums the gradients of a window. `mean` and `square` are as in `Window`."""

    clock: Clock
    best: jax.Array
    converged: jax.Array
    total: jax.Array
    mean: jax.Array
    square: jax.Array
    seen: Averages
    steering: Steering


def first_cycles(point: jax.Array) -> SteeredCycles:
    zero, zeros = like(point, 0), jnp.zeros_like(point)
    clock = Clock(*map(jnp.int32, (0, -1, 0, 0, 0, -1)))
    seen, steering = before_any_review(point)
    return SteeredCycles(
        clock, zero + jnp.inf, jnp.bool_(False), zeros, zeros, zeros, seen, steering
    )


@jax.jit
def cycles_step(
    weights: Weights,
    gradient: jax.Array,
    state: SteeredCycles,
    point: jax.Array,
    value: jax.Array,
    budget: jax.Array,
    box: tuple[jax.Array, jax.Array],
) -> tuple[jax.Array, SteeredCycles]:
    calls, cycle, began, length, reviews, reviewed = state.clock
    opens = calls - began >= length
    planned = jnp.where(calls == 0, FIRST_LENGTH, _GROWTH * jnp.minimum(length, _LONGEST))
    left = jnp.maximum(budget - calls, 1)
    stretched = like(point, left) < STRETCH * like(point, planned)
    length = jnp.where(opens, jnp.where(stretched, left, planned), length)
    began, cycle = jnp.where(opens, calls, began), cycle + opens.astype(cycle.dtype)
    made, whole = like(point, calls - began), like(point, length)
    window = jnp.maximum(whole / _REVIEWS, _SHORTEST_WINDOW)
    due = jnp.floor(made / window) > jnp.floor((made - 1) / window)

    fresh = jnp.maximum(state.steering.fresh_square, 1 / like(point, calls + 1))
    square = state.square + fresh * (gradient * gradient - state.square)
    best = jnp.minimum(state.best, value)

    done = jnp.minimum(made / jnp.maximum(whole - window, 1), 1)
    timing = like(point, reviews), like(point, calls - reviewed), window, done, cycle, opens
    now = Window(*timing, value, best, point, state.mean, square)
    total = jnp.where(reviewed == calls - 1, 0, state.total) + gradient

    # With one branch for both, XLA would copy the averages at every call.
    seen = when(due, lambda old: take_in(old, now, total), state.seen)
    steering = when(
        due, lambda old: review(in_precision(weights, point), old, seen, now, box), state.steering
    )
    mean = state.mean + steering.fresh * (gradient - state.mean)
    direction = (mean + steering.direct * (gradient - mean)) * lax.rsqrt(square + steering.floor)
    boldness = jnp.where(gradient * mean > 0, 1 + steering.caution, 1 - steering.caution)
    move = steering.push - steering.rate * boldness * jnp.clip(direction, -_FASTEST, _FASTEST)

    ends = (calls + 1 - began >= length) & (cycle >= _SHORT_CYCLES)
    converged = ends & (steering.first - best <= _TOLERANCE * jnp.abs(best))
    reviews, reviewed = jnp.where(due, reviews + 1, reviews), jnp.where(due, calls, reviewed)
    clock = Clock(calls + 1, cycle, began, length, reviews, reviewed)
    return move, SteeredCycles(clock, best, converged, total, mean, square, seen, steering)


def when(due: jax.Array, change: Callable[..., Any], state: Any) -> Any:
    return lax.cond(due, change, lambda same: same, state)
