"""The learned rule for any dual: steered cycles, and on a small dual a costlier finish."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax

from lagrangejax.learn.bundle import (
    SteeredState,
    bundle_step,
    first_steered,
    initial_bundle,
    observe,
)
from lagrangejax.learn.controller import FIRST_LEVEL, initial_controller
from lagrangejax.learn.cycles import (
    FIRST_LENGTH,
    STRETCH,
    SteeredCycles,
    cycles_step,
    first_cycles,
    when,
)
from lagrangejax.learn.schedule import Weights
from lagrangejax.rules._vectors import free_count, like, over_pytrees
from lagrangejax.rules.dilation import (
    DILATION,
    MOST_DILATED,
    DilationState,
    dilation_step,
    drifting_axes,
    first_dilation,
)

BUNDLE = "bundle_"  # begins the names of its weights
# The bundle makes the last calls but none of the first, and starts with the cuts of those before.
_BUNDLE_CALLS, CALLS_BEFORE_BUNDLE, _CUTS = 40, 60, 40
# Calls for each multiplier: the fewest that a dilation needs, those that it should have before a
# second cycle gets any, and the most for the cycles.
_DILATING, _AMPLE, _APPROACH = 1.1, 2.0, 1.25
_DRIFT = 0.4  # how far a multiplier is taken to be from its optimum, in first steps of a cycle


class Phases(NamedTuple):
    calls: jax.Array
    cycles: SteeredCycles
    bundle: SteeredState
    dilation: DilationState
    solution_weight: jax.Array


def initial_cycles(*, width: int = 6, knots: int = 6, seed: int = 0) -> Weights:
    """Weights for `cycles_rule`, under which it is about as good as the default rule."""
    bundle = {BUNDLE + name: array for name, array in initial_bundle(seed=seed).items()}
    return initial_controller(width, knots, seed) | bundle


def cycles_rule(weights: Weights, *, finish: bool = True) -> optax.GradientTransformationExtraArgs:
    """Adam-like steps in cycles of 100, 400, 1,600, ... calls, which a network steers.

    It reviews the run 20 times in a cycle, and sets each multiplier's step length, momentum and
    drift. The steps in between cost about as much as Adam's.

    Args:
        weights: for H hidden units `own` (16, H), `shared` (14, H) and `hidden` (H, 7), beside the
            linear maps `direct` (16, 7) and `overall` (14, 11). At K knots of a cycle, `course`
            (K, 11) adds to the outputs, and `restart` (2,) lengthens the steps of later cycles.
            Those of `bundle_rule` follow, with names that begin with `bundle_`.
        finish: with up to 900 multipliers, hand over to `space_dilation` if the budget allows for
            it, and else to `bundle_rule` for the last 40 calls. It cannot be traced.

    >>> from lagrangejax import Dual, solve
    >>> dual = Dual.from_function(lambda x: 5 - jnp.abs(x - 2).sum(), jnp.zeros(3))
    >>> round(solve(dual, cycles_rule(initial_cycles(), finish=False)).lower_bound, 2)
    5.0
    """

    def finishes(params: jax.Array) -> bool:
        return finish and params.size <= MOST_DILATED

    def init(params: jax.Array) -> Any:
        return _first_phases(params) if finishes(params) else first_cycles(params)

    def update(
        gradient: jax.Array,
        state: Any,
        params: jax.Array,
        *,
        value: Any,
        budget: Any,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        **_: Any,
    ) -> tuple[jax.Array, Any]:
        box = tuple(jnp.broadcast_to(like(params, side), params.shape) for side in (lower, upper))
        step: Any = _step if finishes(params) else cycles_step
        given = like(params, value), jnp.asarray(budget, jnp.int32), box
        return step(weights, gradient, state, params, *given)

    return over_pytrees(init, update)


@jax.jit
def _first_phases(params: jax.Array) -> Phases:
    finishers = first_steered(params, _CUTS), first_dilation(params, 1.0)
    return Phases(jnp.int32(0), first_cycles(params), *finishers, like(params, -1))


@jax.jit
def _step(
    weights: Weights,
    gradient: jax.Array,
    state: Phases,
    point: jax.Array,
    value: jax.Array,
    budget: jax.Array,
    box: tuple[jax.Array, jax.Array],
) -> tuple[jax.Array, Phases]:
    calls, free = state.calls, free_count(*box)
    spare = jnp.minimum(_APPROACH * free, like(point, budget) - _AMPLE * free)
    approach = jnp.where(spare >= STRETCH * FIRST_LENGTH, spare, FIRST_LENGTH).astype(calls.dtype)
    dilates = like(point, budget - approach) >= jnp.maximum(_DILATING * free, FIRST_LENGTH)
    handover = jnp.where(
        dilates, approach, jnp.maximum(budget - _BUNDLE_CALLS, CALLS_BEFORE_BUNDLE)
    )
    cycling = calls < handover

    def cycle(both: tuple[jax.Array, SteeredCycles]) -> Any:
        planned = jnp.where(dilates, approach, budget)
        return cycles_step(weights, gradient, both[1], point, value, planned, box)

    move, cycles = when(cycling, cycle, (jnp.zeros_like(point), state.cycles))
    log_rate = FIRST_LEVEL + cycles.steering.level

    def with_cuts(both: tuple[jax.Array, SteeredState]) -> Any:
        steered = {name.removeprefix(BUNDLE): weights[name] for name in weights if BUNDLE in name}
        # The first step is measured by those of the cycles.
        log_length = log_rate + jnp.log(free) / 2
        steered["first_step"] = like(point, steered["first_step"]) + log_length / 2
        given = steered, gradient, both[1], point, value
        return lax.cond(
            cycling,
            lambda: (both[0], observe(*given)),
            lambda: bundle_step(*given, _CUTS + _BUNDLE_CALLS, box, point.size),
        )

    def dilate(both: tuple[jax.Array, DilationState]) -> Any:
        drift = _DRIFT * jnp.exp(log_rate + cycles.steering.gain)
        axes = drifting_axes(drift, cycles.seen.square, box[0] < box[1], free)
        return dilation_step(gradient, both[1], point, value, box, axes, DILATION)

    gathers = ~dilates & (calls >= handover - _CUTS) & (budget > handover)
    move, bundle = when(gathers, with_cuts, (move, state.bundle))
    move, dilation = when(dilates & ~cycling, dilate, (move, state.dilation))
    # Only the cycles' solutions average to the LP's. A negative weight leaves it to the solver.
    return move, Phases(calls + 1, cycles, bundle, dilation, -like(point, cycling))
