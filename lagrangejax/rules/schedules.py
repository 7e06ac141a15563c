"""Step lengths that depend on the call's number alone. Each ends a chain."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.typing import ArrayLike

from lagrangejax.rules._vectors import dot, like, safe_rsqrt


class ScheduleState(NamedTuple):
    calls: jax.Array


def scheduled_step(schedule: optax.Schedule) -> optax.GradientTransformationExtraArgs:
    """Move the distance `schedule(q)` along d at call q = 0, 1, ..., for any optax schedule.

    For a multiple of d and not a distance, there is `optax.scale_by_learning_rate(schedule)`.

    >>> rule, slope = scheduled_step(optax.linear_schedule(10.0, 0.0, 5)), jnp.array([3.0, 4.0])
    >>> [round(entry, 3) for entry in rule.update(slope, rule.init(slope))[0].tolist()]
    [-6.0, -8.0]
    """

    def update(direction: Any, state: ScheduleState, params: Any = None, **_: Any) -> Any:
        distance = like(direction, schedule(like(direction, state.calls)))
        factor = -distance * safe_rsqrt(dot(direction, direction))
        return optax.tree.scale(factor, direction), ScheduleState(state.calls + 1)

    return optax.GradientTransformationExtraArgs(_init, update)


def diminishing_step(
    first_step: ArrayLike = 1.0, power: ArrayLike = 0.5
) -> optax.GradientTransformationExtraArgs:
    """Move the distance first_step / (q + 1)^power. It converges for 0 < power <= 1, slowly."""
    return scheduled_step(lambda count: like(count, first_step) / (count + 1) ** like(count, power))


def decaying_rate(
    first_rate: ArrayLike = 0.1, last_rate: ArrayLike = 1e-4
) -> optax.GradientTransformationExtraArgs:
    """Move by a multiple of d that falls geometrically over the run's budget, whatever that is."""

    def update(
        direction: Any, state: ScheduleState, params: Any = None, *, budget: Any, **_: Any
    ) -> Any:
        done = like(direction, state.calls) / like(direction, budget)
        rate = like(direction, first_rate) ** (1 - done) * like(direction, last_rate) ** done
        return optax.tree.scale(-rate, direction), ScheduleState(state.calls + 1)

    return optax.GradientTransformationExtraArgs(_init, update)


def _init(_: optax.Params) -> ScheduleState:
    return ScheduleState(jnp.int32(0))
