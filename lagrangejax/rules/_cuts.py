"""A cutting-plane model of fixed size, and the quadratic program of a proximal step on it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax

from lagrangejax.errors import InputError
from lagrangejax.rules._vectors import like, product, safe_ratio
from lagrangejax.tracing.lapack import solve_symmetric

# Shares of the promised gain: a step that gets the first is taken, and the second is lengthened.
SERIOUS, GOOD = 0.01, 0.5
_NEWTON_STEPS = 14
_CENTERING = 0.25


class Cuts(NamedTuple):
    """K cuts on N multipliers.

    Attributes:
        slopes: (K, N)
        errors: (K,) how far each cut lies below the loss at the centre.
        weights: (K,) of the cuts in the last step.
    """

    slopes: jax.Array
    errors: jax.Array
    weights: jax.Array
    centre: jax.Array
    centre_value: jax.Array


def require_size(size: int) -> int:
    if int(size) != size or size < 2:
        raise InputError(f"a bundle's size must be a whole number of at least 2, not {size}")
    return int(size)


def first_cuts(size: int, gradient: jax.Array, point: jax.Array, value: jax.Array) -> Cuts:
    """A model whose every slot holds the cut at `point`."""
    zeros = jnp.zeros(size, point.dtype)
    slopes = jnp.broadcast_to(gradient, (size, point.size))
    return Cuts(slopes, zeros, zeros + 1 / size, point, like(point, value))


def add_cut(
    cuts: Cuts, gradient: jax.Array, point: jax.Array, value: jax.Array, serious: jax.Array
) -> tuple[Cuts, jax.Array]:
    """The model with the cut at `point`, and its error at the old centre.

    The two lightest cuts become their weighted mean, which keeps the last step's solution in the
    model, and the new cut takes the freed slot with no weight. A `serious` step moves the centre.
    """
    step, gain = point - cuts.centre, cuts.centre_value - value
    error = gain + product(gradient, step)
    freed, kept = lax.top_k(-cuts.weights, 2)[1]
    merged = cuts.weights[freed] + cuts.weights[kept]
    share = safe_ratio(cuts.weights[freed], merged)

    def replaced(rows: jax.Array, new: jax.Array) -> jax.Array:
        return rows.at[kept].add(share * (rows[freed] - rows[kept])).at[freed].set(new)

    slopes, errors = replaced(cuts.slopes, gradient), replaced(cuts.errors, error)
    moved = (errors - gain - product(slopes, step), point, like(point, value))
    errors, *centre = optax.tree.where(serious, moved, (errors, cuts.centre, cuts.centre_value))
    weights = cuts.weights.at[kept].set(merged).at[freed].set(0)
    return Cuts(slopes, jnp.maximum(errors, 0), weights, *centre), error


def best_weights(
    slopes: jax.Array, errors: jax.Array, trust: jax.Array, room: tuple[jax.Array, jax.Array]
) -> jax.Array:
    """(K,) on the simplex: the dual of the step's quadratic program, by primal-dual Newton steps.

    Any weights give a valid cut, so an inexact answer costs progress and nothing else.
    """
    cuts, tiny = len(errors), 1e-20
    ones = jnp.ones_like(errors)

    def derivatives(weights: jax.Array) -> tuple[jax.Array, jax.Array]:
        wanted = -trust * product(weights, slopes)
        inside = jnp.where(((wanted > room[0]) & (wanted < room[1]))[None], slopes, 0)
        return errors - product(slopes, jnp.clip(wanted, *room)), trust * product(inside, inside.T)

    def newton(pair: tuple[jax.Array, jax.Array], _: None) -> Any:
        weights, slack = pair
        first, second = derivatives(weights)
        barrier = _CENTERING * product(weights, slack) / cuts
        # Cuts repeat, so the matrix needs more than the barrier to stay regular in float32.
        diagonal = slack / weights + 1e-6 * jnp.diagonal(second) + tiny
        sides = jnp.stack([barrier / weights - first + product(weights, first), ones], axis=1)
        free, per_level = solve_symmetric(second + jnp.diag(diagonal), sides).T
        change = free - free.sum() / per_level.sum() * per_level
        slack_change = (barrier - slack * change) / weights - slack
        moved = _stay_positive(weights, change)
        return (moved / moved.sum(), _stay_positive(slack, slack_change) + tiny), None

    even = ones / cuts
    first = derivatives(even)[0]
    slack = first - first.min() + jnp.abs(first).mean() + tiny
    weights = lax.scan(newton, (even, slack), length=_NEWTON_STEPS)[0][0]
    return jnp.where(jnp.isfinite(weights).all(), weights, even)


def _stay_positive(point: jax.Array, change: jax.Array) -> jax.Array:
    return point + change / jnp.maximum((-change / point).max() / 0.99, 1)
