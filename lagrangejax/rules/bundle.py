"""A proximal bundle method whose arrays have a fixed size."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jax.typing import ArrayLike

from lagrangejax.errors import InputError
from lagrangejax.rules._vectors import like, norm, on_tangent_cone, product, safe_ratio

# Shares of the promised gain: a step that gets the first is taken, and the second is lengthened.
_SERIOUS, _GOOD = 0.01, 0.5
_NEWTON_STEPS = 14
_CENTERING = 0.25
_TOLERANCE = 1e-7


class BundleState(NamedTuple):
    """K cuts on N multipliers.

    Attributes:
        slopes: (K, N)
        errors: (K,) how far each cut lies below the loss at the centre.
        weights: (K,) of the cuts in the last step.
        trust: the proximal parameter t, and `most_trust` its greatest so far.
        promised: the gain that the model promised for the last step.
        nulls: the null steps since t or the centre last changed.
    """

    slopes: jax.Array
    errors: jax.Array
    weights: jax.Array
    centre: jax.Array
    centre_value: jax.Array
    trust: jax.Array
    most_trust: jax.Array
    promised: jax.Array
    nulls: jax.Array
    converged: jax.Array


def proximal_bundle(
    size: int = 30, first_step: ArrayLike = 1.0
) -> optax.GradientTransformationExtraArgs:
    """Maximise a model of `size` cuts, less |y - centre|^2 / 2t, over the box (Kiwiel 1990).

    The centre moves only when a step gains a share of what the model promised. To make room for a
    new cut, the two of least weight are merged, which keeps the last step's solution in the model.
    A fixed number of interior-point steps solves each quadratic program, so it runs under `vmap`.

    Args:
        size: at least 2. It sets shapes, so it cannot be traced.
        first_step: the length of the first step, which sets the first t.
    """
    cuts = int(size)
    if cuts != size or cuts < 2:
        raise InputError(f"a bundle's size must be a whole number of at least 2, not {size}")

    def init(params: jax.Array) -> BundleState:
        zero, zeros = like(params, 0), jnp.zeros(cuts, params.dtype)
        return BundleState(
            slopes=jnp.zeros((cuts, params.size), params.dtype),
            errors=zeros,
            weights=zeros + 1 / cuts,
            centre=params,
            centre_value=zero,
            trust=zero,
            most_trust=zero,
            promised=zero,
            nulls=jnp.int32(0),
            converged=jnp.bool_(False),
        )

    def update(gradient: jax.Array, state: BundleState, params: Any = None, **extra: Any) -> Any:
        given = (extra[name] for name in ("value", "lower", "upper"))
        return _step(gradient, state, params, *given, first_step)

    return optax.GradientTransformationExtraArgs(init, update)


@jax.jit
def _step(
    gradient: jax.Array,
    state: BundleState,
    params: jax.Array,
    value: jax.Array,
    lower: jax.Array,
    upper: jax.Array,
    first_step: ArrayLike,
) -> tuple[jax.Array, BundleState]:
    steepness = norm(on_tangent_cone(gradient, params, lower, upper))
    opening = state._replace(
        slopes=jnp.broadcast_to(gradient, state.slopes.shape),
        centre=params,
        centre_value=like(params, value),
        trust=safe_ratio(like(params, first_step), steepness),
    )
    state = optax.tree.where(state.trust > 0, _add_cut(state, gradient, params, value), opening)

    room = (lower - state.centre, upper - state.centre)
    weights = _best_weights(state.slopes, state.errors, state.trust, room)
    slope, error = product(weights, state.slopes), product(weights, state.errors)
    step = jnp.clip(-state.trust * slope, *room)
    # A small t promises little anywhere, so the test of optimality uses the largest.
    most_trust = jnp.maximum(state.most_trust, state.trust)
    at_most = error - product(slope, jnp.clip(-most_trust * slope, *room))
    return state.centre + step - params, state._replace(
        weights=weights,
        most_trust=most_trust,
        promised=error - product(slope, step),
        converged=at_most <= _TOLERANCE * jnp.abs(state.centre_value),
    )


def _add_cut(
    state: BundleState, gradient: jax.Array, params: jax.Array, value: jax.Array
) -> BundleState:
    step, gain = params - state.centre, state.centre_value - value
    serious = gain > _SERIOUS * state.promised
    error = gain + product(gradient, step)

    # The two lightest cuts become their weighted mean in one slot, and the new cut takes the other.
    freed, kept = lax.top_k(-state.weights, 2)[1]
    share = safe_ratio(state.weights[freed], state.weights[freed] + state.weights[kept])

    def replaced(rows: jax.Array, new: jax.Array) -> jax.Array:
        return rows.at[kept].add(share * (rows[freed] - rows[kept])).at[freed].set(new)

    slopes, errors = replaced(state.slopes, gradient), replaced(state.errors, error)
    errors = jnp.where(serious, errors - gain - product(slopes, step), errors)

    nulls = jnp.where(serious, 0, state.nulls + 1)
    overshot = (nulls > len(errors)) & (error > state.promised)
    trust = jnp.where(gain > _GOOD * state.promised, 2 * state.trust, state.trust)
    return state._replace(
        slopes=slopes,
        errors=jnp.maximum(errors, 0),
        centre=jnp.where(serious, params, state.centre),
        centre_value=jnp.where(serious, value, state.centre_value),
        trust=jnp.where(overshot, trust / 2, trust),
        nulls=jnp.where(overshot, 0, nulls),
    )


def _best_weights(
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
        free, per_level = jnp.linalg.solve(second + jnp.diag(diagonal), sides).T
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
