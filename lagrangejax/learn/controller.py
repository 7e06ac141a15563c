"""The network that looks back on a window of calls, and sets each multiplier's next steps."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lagrangejax.learn.schedule import Weights, average, between_knots, squash
from lagrangejax.rules._vectors import like, product, safe_ratio, safe_rsqrt

_OWN_FEATURES, _SHARED_FEATURES = 16, 14
# What the moving averages, and a multiplier's own factor, keep at each review.
_SLOW_KEPT, _CENTRE_KEPT, _PROGRESS_KEPT, _GAIN_KEPT = 0.75, 0.7, 0.6, 0.95
# Logarithms: of the step before any review, of a new cycle's share of it, and of limits.
FIRST_LEVEL, _RESTART, _MOST_GAIN, _MOST_LEVEL = -2.3, -1.5, 5.0, 20.0
# A multiplier that a bound holds counts this much in the run's typical sizes.
_HELD_SHARE = 0.02
# The most extrapolation that the centre's memory leaves stable.
_LEAST_PULL = -0.35


class _OwnControls(NamedTuple):
    """The outputs (N,) for each multiplier."""

    log_rate: Any
    more_gain: Any
    fresh: Any
    direct: Any
    along_slow: Any
    to_centre: Any
    to_anchor: Any


class _SharedControls(NamedTuple):
    more_level: Any
    fresh_square: Any
    log_floor: Any
    caution: Any


_OWN_CONTROLS = len(_OwnControls._fields)


class Window(NamedTuple):
    """The run at a review. Arrays are (N,) from `point` on.

    Attributes:
        reviews: made before this one.
        calls: since the last review, and `length` until the next.
        done: the share of the cycle that is past. `cycle` counts from 0, and `opens` now or not.
        mean: the moving average of the gradient, as `square` is of its square.
    """

    reviews: jax.Array
    calls: jax.Array
    length: jax.Array
    done: jax.Array
    cycle: jax.Array
    opens: jax.Array
    value: jax.Array
    best: jax.Array
    point: jax.Array
    mean: jax.Array
    square: jax.Array


class Averages(NamedTuple):
    """(N,) each. A pull is an average of the gradient over its root mean square.

    Attributes:
        latest: the pull of the last window.
        anchor: the point where the cycle opened.
        centre: a moving average over the reviews of the point, as `slow` is of the gradient,
            `square` of its square, and `activity` of the size of `latest`.
    """

    latest: jax.Array
    anchor: jax.Array
    centre: jax.Array
    slow: jax.Array
    square: jax.Array
    activity: jax.Array


class Steering(NamedTuple):
    """What a review decides. The first five are (N,), and `cycles_step` has their formula.

    Attributes:
        gain: the logarithm of a lasting factor on a multiplier's steps, and `level` on all.
        log_rate: of a typical step.
        first: the best value when the cycle opened, and `best` that at this review.
        progress: a moving average of how much a window gained.
    """

    rate: jax.Array
    fresh: jax.Array
    direct: jax.Array
    push: jax.Array
    gain: jax.Array
    fresh_square: jax.Array
    floor: jax.Array
    caution: jax.Array
    level: jax.Array
    log_rate: jax.Array
    first: jax.Array
    best: jax.Array
    progress: jax.Array


def initial_controller(width: int, knots: int, seed: int) -> Weights:
    random = np.random.default_rng(seed)
    controls = _OWN_CONTROLS + len(_SharedControls._fields)
    weights = {
        "own": random.normal(0, 0.3, (_OWN_FEATURES, width)),
        "shared": random.normal(0, 0.2, (_SHARED_FEATURES, width)),
        "hidden": np.zeros((width, _OWN_CONTROLS)),
        "direct": np.zeros((_OWN_FEATURES, _OWN_CONTROLS)),
        "overall": np.zeros((_SHARED_FEATURES, controls)),
        "course": np.zeros((knots, controls)),
        "restart": np.zeros(2),
    }
    weights["course"][:, 0] = -1.8 * np.linspace(0, 1, knots) ** 2
    # Steps grow while the slopes keep their sign, and are shorter where the slopes are steep.
    weights["direct"][2, 1], weights["overall"][7, 7], weights["direct"][3, 0] = 0.3, 0.5, -0.1
    # A long cycle has shorter steps and longer memories.
    weights["overall"][2, [0, 2, 8]] = -0.15, -0.9, -0.8
    return {name: array.astype(np.float32) for name, array in weights.items()}


def before_any_review(point: jax.Array) -> tuple[Averages, Steering]:
    zero, zeros = like(point, 0), jnp.zeros_like(point)
    steering = Steering(*[zeros] * 5, *[zero] * 8)
    return Averages(*[zeros] * 6), steering._replace(log_rate=zero + FIRST_LEVEL)


def take_in(old: Averages, now: Window, total: jax.Array) -> Averages:
    """`total` (N,) is the sum of the window's gradients."""
    recent, square = total * (1 / now.calls), _blend(old.square, now.square, now)
    latest = _pull(recent, safe_rsqrt(square))
    return Averages(
        latest=latest,
        anchor=jnp.where(now.opens, now.point, old.anchor),
        centre=_blend(old.centre, now.point, now, _CENTRE_KEPT),
        slow=_blend(old.slow, recent, now),
        square=square,
        activity=_blend(old.activity, jnp.abs(latest), now),
    )


def review(
    weights: Weights, old: Steering, seen: Averages, now: Window, box: tuple[jax.Array, jax.Array]
) -> Steering:
    longer = jnp.log(jnp.clip(now.length, 1, 64) / 4)
    old, features, shared, pull, typical_size = _features(old, seen, now, box, longer)
    overall = 0.5 * product(shared, weights["overall"]) + between_knots(weights["course"], now.done)
    both = product(jnp.hstack([0.5 * weights["direct"], weights["own"]]).T, features)
    hidden = squash(both[_OWN_CONTROLS:] + product(shared, weights["shared"])[:, None], 1)
    outputs = [
        sum((factor * unit for factor, unit in zip(column, hidden, strict=True)), both[place])
        for place, column in enumerate(weights["hidden"].T)
    ]
    own = _OwnControls(*(output + overall[place] for place, output in enumerate(outputs)))
    common = _SharedControls(*overall[_OWN_CONTROLS:])

    second, later = weights["restart"]
    restart = _RESTART + 2 * second + jnp.where(now.cycle > 1, later, 0)
    level = old.level + 0.5 * common.more_level + jnp.where(now.opens & (now.cycle > 0), restart, 0)
    level = jnp.clip(level, -_MOST_LEVEL, _MOST_LEVEL)
    gain = jnp.clip(_GAIN_KEPT * old.gain + 0.5 * own.more_gain, -_MOST_GAIN, _MOST_GAIN)
    log_rate = FIRST_LEVEL + level + 2 * jnp.clip(overall[0], -5, 2)
    rate = jnp.exp(log_rate + gain + jnp.clip(outputs[0], -3, 3))
    to_centre, to_anchor = (
        (to - now.point) * (1 / now.length) for to in (seen.centre, seen.anchor)
    )
    return old._replace(
        rate=rate,
        fresh=jax.nn.sigmoid(1.5 * own.fresh - 1.5),
        direct=0.15 * jnp.exp(-0.3 * longer) * (1 + 2 * own.direct),
        push=jnp.clip(0.5 * own.to_centre, _LEAST_PULL, 1) * to_centre
        + 0.3 * own.to_anchor * jnp.clip(to_anchor, -rate, rate)
        - own.along_slow * rate * pull,
        gain=gain,
        fresh_square=jax.nn.sigmoid(2 * common.fresh_square - 3),
        floor=jnp.exp(3 * jnp.clip(common.log_floor, -4, 2) - 5) * typical_size**2 + 1e-30,
        caution=jnp.tanh(common.caution),
        level=level,
        log_rate=log_rate,
    )


def _features(
    old: Steering, seen: Averages, now: Window, box: tuple[jax.Array, jax.Array], longer: jax.Array
) -> tuple[Steering, jax.Array, jax.Array, jax.Array, jax.Array]:
    """`old` brought up to date, the features (16, N) and (14,), the slow pull, and a typical slope.

    The numbers only bring each feature to a mean of about 0 and a spread of about 1.
    """
    (lower, upper), point, begun = box, now.point, now.reviews > 0
    latest, per_size = seen.latest, safe_rsqrt(seen.square)
    slow, fast = _pull(seen.slow, per_size), _pull(now.mean, per_size)
    kept = _blend(like(point, 1), like(point, 0), now)
    agreement = latest * (slow - (1 - kept) * latest) * safe_ratio(like(point, 1), kept)
    held, free = jnp.where(latest > 0, point <= lower, point >= upper), like(point, lower < upper)
    share = free * jnp.where(held, like(point, _HELD_SHARE), 1)
    size, rate = seen.square * per_size, jnp.exp(old.log_rate + old.gain)
    # How far a window's steps wander, and what one of them is worth.
    reach, stake = rate * jnp.sqrt(now.length), share * size * rate
    away = jnp.abs(point - seen.anchor)
    far = squash(away, 3 * reach)

    count, sizes, stakes = product(share, free), product(share, size), product(stake, free)
    typical_size, typical_stake = safe_ratio(sizes, count), safe_ratio(stakes, count)
    mean_gain = safe_ratio(product(share * size, old.gain), sizes)

    def typical(values: jax.Array) -> jax.Array:
        return safe_ratio(product(stake, values), stakes)

    first = jnp.where(now.opens, now.best, old.first)
    gained = jnp.where(begun, squash(old.best - now.best, 0.03 * stakes * now.calls), 0.3)
    progress = _blend(old.progress, gained, now, _PROGRESS_KEPT)
    shared = [
        like(point, 1),
        2 * now.done - 1,
        longer,
        like(point, now.cycle > 0),
        0.5 * jnp.clip(old.level, -4, 4),
        0.4 * jnp.log(jnp.clip(product(free, free), 20, 4000) / 200),
        4 * typical(jnp.abs(latest)) - 1.5,
        jnp.where(begun, 5 * typical(jnp.abs(slow)) - 1.2, 0),
        6 * typical(agreement),
        3 * gained - 1,
        3 * progress - 1,
        3 * squash(now.value - now.best, 0.3 * stakes) - 1,
        2 * squash(first - now.best, stakes) - 1,
        3 * typical(far) - 1,
    ]
    # Up and down differ only for a multiplier with a bound.
    up = jnp.where(lower > -jnp.inf, 1, -like(point, upper < jnp.inf))
    room = jnp.minimum(jnp.minimum(point - lower, upper - point), 1e3 * reach)
    gain = old.gain - mean_gain
    own = [
        2 * jnp.abs(latest) - 0.7,
        3 * jnp.abs(slow) - 0.7,
        4 * squash(agreement, 0.5),
        4 * squash(size, typical_size) - 2,
        3 * squash(size * rate, typical_stake) - 1.5,
        3 * squash(now.square, seen.square) - 1.5,
        3 * far - 1,
        3 * squash(away, typical(away)) - 1.3,
        -2 * squash(slow, 0.2) * squash(point - seen.anchor, reach),
        3 * squash(jnp.abs(point - seen.centre), reach) - 1,
        like(point, held),
        2 - 2 * squash(room, 2 * reach),
        0.7 * gain,
        2 * up * slow,
        3 * squash(latest * fast, 0.5) - 0.5,
        4 * seen.activity - 1.3,
    ]
    # Without the barrier XLA computes them inside the stacking, one entry at a time.
    features = jnp.stack(jax.lax.optimization_barrier(own))
    level = old.level + mean_gain
    new = old._replace(gain=gain, level=level, first=first, best=now.best, progress=progress)
    return new, features, jnp.stack(shared), slow, typical_size


def _blend(old: jax.Array, new: jax.Array, now: Window, kept: float = _SLOW_KEPT) -> jax.Array:
    return average(old, new, kept, now.reviews)


def _pull(mean: jax.Array, per_size: jax.Array) -> jax.Array:
    return jnp.clip(mean * per_size, -1.5, 1.5)
