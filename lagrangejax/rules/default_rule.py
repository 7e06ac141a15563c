"""The rule that runs when none is given."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jax.typing import ArrayLike

from lagrangejax.rules._vectors import (
    free_count,
    like,
    over_pytrees,
)
from lagrangejax.rules.bundle import BundleState, proximal_bundle
from lagrangejax.rules.cycles import CyclesState, Moments, adam_cycles, cycle_step, first_moments
from lagrangejax.rules.dilation import (
    DILATION,
    MOST_DILATED,
    DilationState,
    dilation_step,
    drifting_axes,
    first_dilation,
)
from lagrangejax.rules.targets import LevelState, level_step

_LEAST_APPROACH, _MOST_APPROACH = 60, 2500
_APPROACH_PER_MULTIPLIER = 0.6
# How far each coordinate moves after this share of the approach says whether it has settled.
_MARK = 0.65
# A start is cold if the multipliers move this far on average, where warm ones move 1 or less.
# Their unit then becomes a multiple of that distance. It is measured every so many calls.
_COLD_DISTANCE, _COLD_UNIT, _COLD_PERIOD = 3.0, 2.0, 32
# The level rule takes over if most of so many first subgradients have so few entries.
_TRIAL_CALLS, _FEW_ENTRIES = 16, 8
_BUNDLE_SIZE, _BUNDLE_STEP, _BUNDLE_CALLS = 64, 0.5, 500


class DefaultState(NamedTuple):
    """`start` and `mark` are the multipliers at the first call and late in the approach, and `axes`
    the units in which the dilation works."""

    calls: jax.Array
    moments: Moments
    start: jax.Array
    mark: jax.Array
    axes: jax.Array
    dilation: DilationState
    solution_weight: jax.Array


class LargeState(NamedTuple):
    """`narrow` counts the calls of the trial whose subgradient had few entries."""

    cycles: CyclesState
    narrow: jax.Array
    level: LevelState


class CostlyState(NamedTuple):
    """`left` counts the bundle's calls down. Its state is a list, which hides its `converged`."""

    left: jax.Array
    bundle: list[Any]
    later: Any
    converged: jax.Array


def default(
    approach: ArrayLike = 0.0, *, costly: bool = False
) -> optax.GradientTransformationExtraArgs:
    """The rule that needs no setting and no upper bound, and stops by itself.

    With up to 900 multipliers it approaches the optimum by one short cycle of `adam_cycles`, which
    tunes all the coordinates at once, and finishes by `space_dilation`, which follows the ridges
    that are left. With more it is `adam_cycles`, whose unit of length follows a cold start, or
    `level_step` where the subgradients have only a few entries.

    Args:
        approach: lengthen that cycle to this share of the budget, up to 2,500 calls. Only its
            solutions are averaged, because those of the dilation do not approach the LP's. So
            `solve` takes a half when it is asked for the average.
        costly: the oracle is slow, so begin with up to 500 calls of `proximal_bundle`, whose steps
            take longer but are fewer. It sets shapes, so it cannot be traced.
    """

    def init(params: jax.Array) -> Any:
        return _init_large(params) if params.size > MOST_DILATED else _init(params)

    def update(gradient: jax.Array, state: Any, params: Any = None, **extra: Any) -> Any:
        given = {name: extra[name] for name in ("value", "lower", "upper", "budget")}
        if gradient.size > MOST_DILATED:
            return _step_large(gradient, state, params, given)
        return _step(gradient, state, params, *given.values(), approach, extra.get("approach"))

    rule = over_pytrees(init, update)
    return _after_bundle(rule, approach) if costly else rule


def _after_bundle(rule: Any, approach: ArrayLike) -> optax.GradientTransformationExtraArgs:
    bundle = proximal_bundle(_BUNDLE_SIZE, _BUNDLE_STEP)

    def init(params: jax.Array) -> CostlyState:
        first = list(bundle.init(params))
        return CostlyState(jnp.int32(_BUNDLE_CALLS), first, rule.init(params), jnp.bool_(False))

    def update(gradient: jax.Array, state: CostlyState, params: Any, **extra: Any) -> Any:
        def early() -> tuple[jax.Array, CostlyState]:
            move, own = bundle.update(gradient, BundleState(*state.bundle), params, **extra)
            done = own.converged & (state.left < _BUNDLE_CALLS - _TRIAL_CALLS)
            left = jnp.where(done, 0, state.left - 1)
            move = jnp.where(left > 0, move, own.cuts.centre - params)
            # The bundle's solutions do not average to the LP's, so a run that wants them goes on.
            return move, CostlyState(left, list(own), state.later, done & (approach == 0))

        def late() -> tuple[jax.Array, CostlyState]:
            rest = extra | {"budget": jnp.maximum(extra["budget"] - _BUNDLE_CALLS, 1)}
            move, later = rule.update(gradient, state.later, params, **rest)
            return move, state._replace(later=later)

        return lax.cond(state.left > 0, early, late)

    return over_pytrees(init, update)


def _init_large(params: jax.Array) -> LargeState:
    return LargeState(adam_cycles().init(params), jnp.int32(0), level_step().init(params))


@jax.jit
def _step_large(
    gradient: jax.Array, state: LargeState, params: jax.Array, given: dict[str, Any]
) -> tuple[jax.Array, LargeState]:
    cycles, narrow, level = state
    trial = cycles.calls < _TRIAL_CALLS

    def measured() -> tuple[jax.Array, jax.Array]:
        few = trial & (jnp.count_nonzero(gradient) <= _FEW_ENTRIES)
        distance = jnp.abs(params - cycles.anchor).sum() / free_count(
            given["lower"], given["upper"]
        )
        cold = (cycles.began == 0) & (distance > jnp.maximum(_COLD_DISTANCE, cycles.unit))
        return narrow + few.astype(narrow.dtype), jnp.where(
            cold, _COLD_UNIT * distance, cycles.unit
        )

    due = trial | (cycles.calls % _COLD_PERIOD == 0)
    narrow, unit = lax.cond(due, measured, lambda: (narrow, cycles.unit))
    levels = 2 * narrow > _TRIAL_CALLS
    move, cycles = adam_cycles().update(gradient, cycles._replace(unit=unit), params, **given)
    move, level = lax.cond(
        levels,
        lambda _, level: level_step().update(gradient, level, params, **given),
        lambda *unchanged: unchanged,
        move,
        level,
    )
    return move, LargeState(cycles, narrow, level)


@jax.jit
def _init(params: jax.Array) -> DefaultState:
    dilation = first_dilation(params, 1.0)
    moments, weight = first_moments(params), like(params, -1)
    return DefaultState(jnp.int32(0), moments, params, params, params, dilation, weight)


@jax.jit
def _step(
    gradient: jax.Array,
    state: DefaultState,
    params: jax.Array,
    value: jax.Array,
    lower: jax.Array,
    upper: jax.Array,
    budget: jax.Array,
    share: ArrayLike,
    advised: ArrayLike | None,
) -> tuple[jax.Array, DefaultState]:
    free = free_count(lower, upper)
    budget = like(params, budget)
    asked = jnp.minimum(like(params, share) * budget, _MOST_APPROACH)
    needed = jnp.maximum(_APPROACH_PER_MULTIPLIER * free, _LEAST_APPROACH)
    needed = needed if advised is None else jnp.maximum(needed, like(params, advised))
    length = jnp.minimum(jnp.maximum(asked, needed), budget)
    count = state.calls.astype(length.dtype)

    def approach(state: DefaultState) -> tuple[jax.Array, DefaultState]:
        reach = jnp.maximum(1, jnp.abs(params - state.start))
        move, moments = cycle_step(gradient, state.moments, reach, count, length)
        mark = jnp.where(count <= _MARK * length, params, state.mark)
        axes = drifting_axes(jnp.abs(params - mark), moments.square, lower < upper, free)
        return move, state._replace(moments=moments, mark=mark, axes=axes)

    def finish(state: DefaultState) -> tuple[jax.Array, DefaultState]:
        move, dilation = dilation_step(
            gradient, state.dilation, params, value, (lower, upper), state.axes, DILATION
        )
        return move, state._replace(dilation=dilation)

    move, state = lax.cond(count < length, approach, finish, state)
    weight = -like(params, count < length)  # a negative one leaves the choice to the solver
    return move, state._replace(calls=state.calls + 1, solution_weight=weight)
