"""The paper's step length, which covers R1-R6."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.typing import ArrayLike

from lagrangejax.errors import InputError
from lagrangejax.rules._vectors import dot, like, safe_ratio


class PolyakState(NamedTuple):
    shrinkage: jax.Array
    last_value: jax.Array
    calls: jax.Array


def polyak_step(
    beta: ArrayLike = 1.0, *, halve_every: ArrayLike = 0, halve_on_failure: ArrayLike = False
) -> optax.GradientTransformationExtraArgs:
    """Step along d by beta (UB - theta) / |d|^2 (Polyak 1969). It ends a chain.

    Args:
        beta: its first value, in (0, 2]. R4, R5 and R6 keep it at 0.01, 0.1 and 1.99.
        halve_every: halve beta after each so many steps, or never if 0. R2 and R3 start at 2 and
            take twice the number of nodes and of links (Held and Karp 1971).
        halve_on_failure: halve beta whenever theta is no greater than at the call before. R1
            does so from 2 (Legendre and Minoux 1977).

    >>> rule, slope = polyak_step(0.5), jnp.array([2.0])
    >>> rule.update(slope, rule.init(slope), value=0.0, target=-8.0)[0].tolist()
    [-2.0]
    """

    def init(params: optax.Params) -> PolyakState:
        dtype = jax.tree.leaves(params)[0].dtype
        return PolyakState(jnp.ones((), dtype), jnp.full((), jnp.inf, dtype), jnp.int32(0))

    def update(
        direction: Any, state: PolyakState, params: Any = None, *, value: Any, target: Any, **_: Any
    ) -> Any:
        if target is None:
            raise InputError("polyak_step needs the cost of a known solution: pass upper_bound")
        return _step(direction, state, value, target, beta, halve_every, halve_on_failure)

    return optax.GradientTransformationExtraArgs(init, update)


@jax.jit
def _step(
    direction: Any,
    state: PolyakState,
    value: jax.Array,
    target: jax.Array,
    beta: ArrayLike,
    halve_every: ArrayLike,
    halve_on_failure: ArrayLike,
) -> tuple[Any, PolyakState]:
    period = jnp.asarray(halve_every).astype(jnp.int32)
    due = (period > 0) & (state.calls >= period)
    failed = jnp.logical_and(halve_on_failure, value >= state.last_value)
    shrinkage = jnp.where(due | failed, state.shrinkage / 2, state.shrinkage)
    gap = jnp.maximum(value - target, 0)
    length = like(direction, beta) * shrinkage * safe_ratio(gap, dot(direction, direction))
    count = jnp.where(due, 1, state.calls + 1)
    return optax.tree.scale(-length, direction), PolyakState(
        shrinkage, like(direction, value), count
    )
