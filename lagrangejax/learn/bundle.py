"""A proximal bundle step whose length and momentum a small network sets for each multiplier."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from lagrangejax.learn.schedule import (
    SHORT_BUDGET,
    Weights,
    average,
    between_knots,
    first_block,
    in_precision,
    progress,
    squash,
)
from lagrangejax.rules._cuts import (
    GOOD,
    SERIOUS,
    Cuts,
    add_cut,
    best_weights,
    first_cuts,
    require_size,
)
from lagrangejax.rules._vectors import (
    like,
    norm,
    on_tangent_cone,
    over_pytrees,
    product,
    safe_ratio,
    safe_sqrt,
)

_OWN_FEATURES, _SHARED_FEATURES, _OUTCOMES, _CONTROLS = 12, 3, 6, 3
_GAIN_KEPT, _GAIN_STEP, _MOST_GAIN = 0.95, 0.2, 4.0
# Limits on logarithms, which keep a run of any length within float32.
_MOST_METRIC, _MOST_TRUST = 8.0, 20.0
# A short run does best with a t that may vanish. A long one converges only if t has a floor.
_LEAST_LATE_TRUST = -1.0
_NEWEST_SHARE, _OBSERVED_SHARE = 1 / 6, 0.1
# A multiplier that a bound holds counts this much in the run's typical sizes.
_HELD_SHARE = 0.02


class SteeredState(NamedTuple):
    """Arrays are (N,) from `start` on.

    Attributes:
        promised: the gain that the model promised for the last step.
        first_trust: the proximal parameter t of the first step, and `log_trust` its change since.
        nulls: the null steps since the centre last moved.
        success: a moving average of whether it moved.
        slope: the cuts' slopes under the weights of the last step.
        square: a moving average of the gradient's square, as `drift` is of the centre's move and
            `travel` of the trial step's size.
        gain: the logarithm of a multiplier's lasting factor on t.
    """

    calls: jax.Array
    cuts: Cuts
    promised: jax.Array
    first_trust: jax.Array
    log_trust: jax.Array
    nulls: jax.Array
    success: jax.Array
    start: jax.Array
    slope: jax.Array
    square: jax.Array
    drift: jax.Array
    travel: jax.Array
    gain: jax.Array


def initial_bundle(*, width: int = 4, knots: int = 4, seed: int = 0) -> Weights:
    """Weights for `bundle_rule`: no momentum, and a t that doubles after a good step.

    Multipliers with steep slopes get a smaller t.
    """
    random = np.random.default_rng(seed)
    weights = {
        "direct": np.zeros((_OWN_FEATURES, _CONTROLS)),
        "hidden": random.normal(0, 0.3, (_OWN_FEATURES + _SHARED_FEATURES, width)),
        "controls": np.zeros((width, _CONTROLS)),
        "schedule": np.zeros((knots, 2)),
        "trust": np.zeros(_OUTCOMES),
        "first_step": np.array(0.5),
        "memories": np.zeros(3),
    }
    weights["direct"][0, 0], weights["trust"][1] = -0.3, np.log(2)
    return {name: array.astype(np.float32) for name, array in weights.items()}


def bundle_rule(weights: Weights, *, size: int = 30) -> optax.GradientTransformationExtraArgs:
    """Maximise a model of `size` cuts, less sum (y - centre - momentum)^2 / 2t, over the box.

    One hidden layer sets t and the momentum for each multiplier at each call. It reads ratios and
    signs that depend on neither the unit of cost nor the number of multipliers. The schedule
    spans at most 100 calls, and after them t stays above about a third of its first value.

    Args:
        weights: for H hidden units `hidden` (15, H) and `controls` (H, 3), beside the linear map
            `direct` (12, 3). At K knots, `schedule` (K, 2) adds to half the
            logarithm of t and to the momentum. `trust` (6,) changes the logarithm of t by how a
            step turned out, `first_step` () is half the logarithm of the first step's length, and
            `memories` (3,) lengthens the moving averages.
        size: at least 2. It sets shapes, so it cannot be traced.

    >>> from lagrangejax import Dual, solve
    >>> dual = Dual.from_function(lambda x: 5 - jnp.abs(x - 2).sum(), jnp.zeros(3))
    >>> round(solve(dual, bundle_rule(initial_bundle()), max_iterations=30).lower_bound, 2)
    5.0
    """
    size = require_size(size)

    def update(
        gradient: jax.Array,
        state: SteeredState,
        params: jax.Array,
        *,
        value: Any,
        budget: Any,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        blocks: Any = None,
        **_: Any,
    ) -> tuple[jax.Array, SteeredState]:
        first = first_block(gradient, blocks)
        return bundle_step(weights, gradient, state, params, value, budget, (lower, upper), first)

    return over_pytrees(lambda params: first_steered(params, size), update)


def first_steered(params: jax.Array, size: int) -> SteeredState:
    zero, zeros = like(params, 0), jnp.zeros_like(params)
    cuts = first_cuts(size, zeros, params, zero)
    return SteeredState._make([jnp.int32(0), cuts, *[zero] * 5, params, *[zeros] * 5])


def observe(
    weights: Weights, gradient: jax.Array, state: SteeredState, point: jax.Array, value: jax.Array
) -> SteeredState:
    """Take in a call that another rule chose. The newest cuts weigh the most."""
    state = _after_call(in_precision(weights, gradient), state, gradient, point, value)
    cuts = state.cuts
    shares = jnp.where(cuts.weights > 0, (1 - _OBSERVED_SHARE) * cuts.weights, _OBSERVED_SHARE)
    return state._replace(
        calls=state.calls + 1,
        cuts=cuts._replace(weights=shares),
        log_trust=like(point, 0),
        slope=product(shares, cuts.slopes),
    )


@jax.jit
def bundle_step(
    weights: Weights,
    gradient: jax.Array,
    state: SteeredState,
    params: jax.Array,
    value: jax.Array,
    budget: jax.Array,
    box: tuple[Any, Any],
    first: jax.Array,
) -> tuple[jax.Array, SteeredState]:
    own = in_precision(weights, gradient)
    done = progress(state.calls, jnp.minimum(budget, SHORT_BUDGET), gradient.dtype)
    lower, upper = (jnp.broadcast_to(like(params, side), params.shape) for side in box)
    gradient, tried = jnp.where(lower < upper, gradient, 0), params - state.cuts.centre
    state = _after_call(own, state, gradient, params, value)
    cuts = state.cuts

    held = jnp.where(state.slope > 0, cuts.centre <= lower, cuts.centre >= upper)
    share = jnp.where(lower < upper, like(params, ~held) + _HELD_SHARE, 0)
    share = safe_ratio(share, share.sum())
    later = jnp.arange(params.size) >= first
    features = _features(state, gradient, tried, cuts.centre - lower, held, later, share)
    shared = jnp.stack([jnp.ones_like(done), 2 * done - 1, 3 * state.success - 1])
    log_rate, more_gain, momentum = _controls(own, features, shared)

    gain = _GAIN_KEPT * state.gain + _GAIN_STEP * (more_gain - product(share, more_gain))
    gain = jnp.clip(gain, -_MOST_GAIN, _MOST_GAIN)
    log_metric = 2 * (log_rate - product(share, log_rate)) + gain
    unit = jnp.exp(jnp.clip(log_metric, -_MOST_METRIC, _MOST_METRIC) / 2)
    steepness = norm(unit**2 * on_tangent_cone(gradient, params, lower, upper))
    opening = safe_ratio(jnp.exp(2 * own["first_step"]), steepness)
    first_trust = jnp.where(state.first_trust > 0, state.first_trust, opening)
    more_trust, more_momentum = between_knots(own["schedule"], done)
    trust = first_trust * jnp.exp(state.log_trust + 2 * more_trust)

    shift = 3 * (momentum + more_momentum) * state.drift
    cut_weights, step = _proximal_step(cuts, trust, unit, shift, (lower, upper))
    return cuts.centre + step - params, state._replace(
        calls=state.calls + 1,
        cuts=cuts._replace(weights=cut_weights),
        promised=jnp.maximum((cuts.errors - product(cuts.slopes, step)).min(), 0),
        first_trust=first_trust,
        slope=product(cut_weights, cuts.slopes),
        gain=gain,
    )


def _after_call(
    weights: Weights, state: SteeredState, gradient: jax.Array, point: jax.Array, value: jax.Array
) -> SteeredState:
    """Take in the new cut, and change t by how the step turned out."""
    begun, opening = state.calls > 0, first_cuts(len(state.cuts.errors), gradient, point, value)
    before = optax.tree.where(begun, state.cuts, opening)
    gain = before.centre_value - value
    serious = gain > SERIOUS * state.promised
    cuts, error = add_cut(before, gradient, point, value, serious)
    nulls = jnp.where(serious, 0, state.nulls + 1)
    outcome = [
        0.3,
        gain > GOOD * state.promised,
        serious,
        0.5 * safe_ratio(jnp.clip(gain, -state.promised, state.promised), state.promised),
        jnp.where(serious, 0, squash(jnp.maximum(error, 0), 3 * state.promised)),
        squash(nulls, 5),
    ]
    change = product(jnp.stack([like(point, part) for part in outcome]), weights["trust"])
    least = like(point, jnp.where(state.calls > SHORT_BUDGET, _LEAST_LATE_TRUST, -_MOST_TRUST))
    keep = jax.nn.sigmoid(2 + 2 * weights["memories"])
    return state._replace(
        cuts=cuts,
        log_trust=jnp.clip(state.log_trust + jnp.where(begun, change, 0), least, _MOST_TRUST),
        nulls=nulls,
        success=average(state.success, like(point, serious), 0.8, state.calls),
        square=average(state.square, gradient**2, keep[0], state.calls),
        drift=average(state.drift, cuts.centre - before.centre, keep[1], state.calls),
        travel=average(state.travel, jnp.abs(point - before.centre), keep[2], state.calls),
    )


def _features(
    state: SteeredState,
    gradient: jax.Array,
    tried: jax.Array,
    height: jax.Array,
    held: jax.Array,
    later: jax.Array,
    share: jax.Array,
) -> jax.Array:
    """(12, N). `height` is the centre's above its floor, and `share` weighs means over the N."""

    def beside_others(size: jax.Array) -> jax.Array:
        logarithm = jnp.log(safe_ratio(size, product(share, size)) + 0.02)
        return logarithm - product(share, logarithm)

    cuts, root = state.cuts, safe_sqrt(state.square)
    mean = state.slope + _NEWEST_SHARE * (gradient - state.slope)
    variance = product(cuts.weights, (cuts.slopes - mean[None]) ** 2)
    variance += _NEWEST_SHARE * ((gradient - mean) ** 2 - variance)
    return jnp.stack(
        [
            beside_others(root),
            beside_others(safe_sqrt(variance)),
            beside_others(state.travel),
            beside_others(jnp.abs(state.drift)),
            0.7 * jnp.log(jnp.abs(cuts.centre - state.start) + 0.1) + 0.7,
            2 * squash(jnp.abs(state.slope), 0.3 * root) - 0.5,
            2 * squash(jnp.abs(mean), root) - 0.5,
            2 * squash(jnp.minimum(height, 1e3), 0.2) - 1,
            -jnp.sign(gradient) * jnp.sign(tried),
            0.5 * state.gain,
            like(gradient, held),
            like(gradient, later),
        ]
    )


def _controls(weights: Weights, features: jax.Array, shared: jax.Array) -> jax.Array:
    """(3, N) half the logarithm of t, the change of its lasting factor, and the momentum."""
    bias = product(shared, weights["hidden"][_OWN_FEATURES:])
    hidden = squash(product(weights["hidden"][:_OWN_FEATURES].T, features) + bias[:, None], 1)
    return product(weights["direct"].T, features) + product(weights["controls"].T, hidden)


def _proximal_step(
    cuts: Cuts, trust: jax.Array, unit: jax.Array, shift: jax.Array, box: tuple[Any, Any]
) -> tuple[jax.Array, jax.Array]:
    """The cuts' weights (K,) and the step from the centre (N,), for a t of `trust` x `unit`^2."""
    lower, upper = (side - cuts.centre - shift for side in box)
    # An infinite side would make the derivative in `unit` NaN.
    room = jnp.maximum(lower, -1e20) / unit, jnp.minimum(upper, 1e20) / unit
    errors = cuts.errors - product(cuts.slopes, shift)
    weights = best_weights(cuts.slopes * unit[None], errors, trust, room)
    return weights, shift + jnp.clip(-trust * unit**2 * product(weights, cuts.slopes), lower, upper)
