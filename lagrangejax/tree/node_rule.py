"""The default rule at the nodes of the tree, whose numbers were trained on generated networks."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from lagrangejax.errors import InputError

CALLS = 32  # the runs that the numbers were trained for
_MOST_STRETCH = 4  # past so many times that, they do not suit
_SHIPPED = Path(__file__).with_name("node_rule.json")
_ROWS = 32  # the steps in which a schedule is tabulated
# The first rate and its fall over a run: at a node, and at the root.
_RATE, _FALL, _ROOT_RATE, _ROOT_FALL = 0.04, 0.1, 0.1, 0.003
_FAR = 5.0  # a distance, in first rates


class Numbers(NamedTuple):
    """The weights at one knot, or what they stand for at one call. With zeros the rule is Adam.

    Attributes:
        fast: the newest gradient's share in one moving average, as `slow` is in another, and
            `square` in that of its square, which has `floor` added to it.
        direct: how much of the gradient joins the fast average in a step, and `along_slow` of the
            slow one.
        onward: how much of the way from the parent's multipliers joins it.
        steady: this and the rest lengthen a multiplier's step: for the size of its slow average,
            for having moved far, for a large shift, where the gradient agrees with the fast
            average, where that points back to the parent, and for having a lower bound.
    """

    rate: Any
    fast: Any
    slow: Any
    square: Any
    floor: Any
    direct: Any
    along_slow: Any
    onward: Any
    steady: Any
    moved: Any
    shifted: Any
    agrees: Any
    returns: Any
    bounded: Any


class _State(NamedTuple):
    calls: jax.Array
    start: jax.Array
    fast: jax.Array
    slow: jax.Array
    square: jax.Array


def node_rule(weights: Any = None) -> optax.GradientTransformationExtraArgs:
    """Adam with two momenta, whose steps are longer for the multipliers that a split disturbs.

    The tree gives it `pace`, a factor on the rate, and `shift`, the way from the parent's
    multipliers to the start. The root, at `depth` 0, and runs of over 128 calls get plain Adam.

    Args:
        weights: (K, 14) at K evenly spaced knots of a run. By default the trained ones. Zeros give
            Adam with a short memory, at a rate that falls from 0.04 to 0.004.
    """
    weights = np.array(json.loads(_SHIPPED.read_text())) if weights is None else weights
    if np.shape(weights)[1:] != (len(Numbers._fields),) or len(weights) < 2:
        raise InputError(f"weights must be (K, 14) for 2 or more knots, not {np.shape(weights)}")

    def init(point: jax.Array) -> _State:
        return _State(jnp.int32(0), point, *[jnp.zeros_like(point)] * 3)

    def update(
        slope: jax.Array,
        state: _State,
        point: jax.Array,
        *,
        budget: Any,
        lower: Any = -np.inf,
        depth: Any = 0,
        pace: Any = 1.0,
        shift: Any = 0.0,
        **_: Any,
    ) -> tuple[jax.Array, _State]:
        dtype = slope.dtype
        kind = jnp.where(depth == 0, 0, jnp.where(budget > _MOST_STRETCH * CALLS, 1, 2))
        row = kind * _ROWS + jnp.minimum(state.calls * _ROWS // budget, _ROWS - 1)
        # A longer run makes about the same way in shorter steps.
        stretch = jnp.where(kind == 2, CALLS / jnp.maximum(budget, CALLS), 1).astype(dtype)
        pace = jnp.where(depth == 0, 1, pace).astype(dtype)
        numbers = jax.lax.optimization_barrier(_table(jnp.asarray(weights, dtype))[row])
        now = Numbers(*numbers)

        fast = state.fast + now.fast * (slope - state.fast)
        slow = state.slow + now.slow * (slope - state.slow)
        square = state.square + now.square * (slope * slope - state.square)
        per_size, per_far = jax.lax.rsqrt(square + now.floor), 1 / (_FAR * _RATE * pace)
        way = jnp.clip((point - state.start + shift) * per_far, -1, 1)
        boldness = (
            1
            + now.steady * jnp.abs(slow) * per_size
            + now.moved * jnp.abs(way)
            + now.shifted * jnp.minimum(jnp.abs(shift) * per_far, 1)
            + jnp.where(fast * slope > 0, now.agrees, 0)
            + now.returns * jnp.where(fast > 0, way, -way)
            + jnp.where(lower > -np.inf, now.bounded, 0)
        )
        direction = (fast + now.direct * slope + now.along_slow * slow) * per_size
        move = now.onward * way - jnp.maximum(boldness, 0) ** 2 * direction
        return now.rate * pace * stretch * move, _State(
            state.calls + 1, state.start, fast, slow, square
        )

    return optax.GradientTransformationExtraArgs(init, update)


def _table(weights: jax.Array) -> jax.Array:
    """(3 x 32, 14) the numbers over a run: of the root, of a long run, and of a short one."""
    done, knots = np.arange(_ROWS) / _ROWS, np.arange(len(weights))
    shares = np.maximum(1 - abs(done[:, None] * knots[-1] - knots), 0)
    shares = np.vstack([0 * shares, 0 * shares, shares]).astype(weights.dtype)
    rates = np.concatenate([_ROOT_RATE * _ROOT_FALL**done, *[_RATE * _FALL**done] * 2])
    raw = Numbers(*jnp.matmul(shares, weights, precision="highest").T)
    numbers = raw._replace(
        rate=rates.astype(weights.dtype) * jnp.exp(2 * raw.rate),
        fast=jax.nn.sigmoid(1.5 * raw.fast - 2.2),
        slow=jax.nn.sigmoid(1.5 * raw.slow - 3.2),
        square=jax.nn.sigmoid(1.5 * raw.square - 2.2),
        floor=0.01 * jnp.exp(3 * raw.floor),
        direct=0.5 * raw.direct,
        along_slow=2 * raw.along_slow,
        steady=3 * raw.steady,
        agrees=0.5 * raw.agrees,
        bounded=0.5 * raw.bounded,
    )
    return jnp.stack(numbers, axis=1)
