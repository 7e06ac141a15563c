"""The compiled program of the tree: a short run on each node of a batch, with its proof."""

import functools
import itertools
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lagrangejax.rules.registry import as_rule
from lagrangejax.solver.dual import Dual
from lagrangejax.solver.step import Limits, Rule, call_rule
from lagrangejax.tree.node_rule import node_rule
from lagrangejax.tree.problem import Problem, bounds_by_option

# A proof costs about two calls. Each one rules out options, which makes later calls cheaper.
_CALLS_BETWEEN_PROOFS = 16
# On a CPU a batch only spreads the host's work, and a larger one would stray from the best bound.
_CPU_NODES, _ACCELERATOR_NODES = 16, 1024
_CPU_MULTIPLIERS, _ACCELERATOR_MULTIPLIERS = 2**19, 2**25  # of all the nodes of a batch
_DEFAULT_RULE = node_rule()


class _Batch(NamedTuple):
    multipliers: Any
    allowed: Any
    calls: Any
    depth: Any
    pace: Any
    shift: Any


class Bounded(NamedTuple):
    """B nodes after their runs, followed by padding.

    Attributes:
        multipliers: (B, N) the last ones.
        bounds: (B, G, L) proven for the node's solutions that take each option, and infinite for
            the options that are not allowed or cannot beat the cutoff.
        share: (B, G, L) the average of the options taken.
    """

    multipliers: Any
    bounds: Any
    share: Any


class Bounder:
    """Starts batches without waiting for them, and runs one for each device at a time.

    Each device would compile the program again. So CPUs all use the first, on which the calls of
    different threads run side by side.
    """

    def __init__(self, problem: Problem, rule: Rule | str | None = None) -> None:
        def cast(leaf: Any, to: Any) -> np.ndarray:
            return np.array(leaf, to if np.asarray(leaf).dtype.kind == "f" else None)

        self.problem, self._dtype, devices = problem, jnp.result_type(float), jax.local_devices()
        box = tuple(
            np.full(problem.start.shape, end, np.float64) for end in (problem.lower, problem.upper)
        )
        whole = (problem.data, box, float(problem.scale))
        both = [
            jax.tree.map(functools.partial(cast, to=to), whole) for to in (self._dtype, np.float64)
        ]
        on_cpu = devices[0].platform == "cpu"
        used = devices[:1] if on_cpu else devices
        with jax.enable_x64(True):
            self._data = itertools.cycle(
                [jax.device_put((*both, problem.proof), one) for one in used]
            )
        self._threads = ThreadPoolExecutor(len(devices))
        self._static = problem.oracle, _DEFAULT_RULE if rule is None else as_rule(rule), on_cpu
        most, room = (
            (_CPU_NODES, _CPU_MULTIPLIERS)
            if on_cpu
            else (_ACCELERATOR_NODES, _ACCELERATOR_MULTIPLIERS)
        )
        self.devices, self.batch_size = (
            len(devices),
            int(np.clip(room // (problem.start.size + 1), 2, most)),
        )

    def start(
        self,
        multipliers: Any,
        allowed: Any,
        calls: Any,
        depth: Any,
        cutoff: float,
        pace: Any,
        shift: Any = None,
    ) -> Future[Bounded]:
        """Up to `batch_size` nodes, as lists of multipliers (N,), masks (G, L) and numbers.

        Each starts from its multipliers plus its `shift` (N,).
        """

        def padded(rows: Any, dtype: Any) -> np.ndarray:
            table = np.zeros((self.batch_size, *np.shape(rows[0])), dtype)
            for place, row in enumerate(rows):
                table[place] = row
            return table

        types = self._dtype, bool, np.int32, np.int32, self._dtype, self._dtype
        shift = [0 * multipliers[0]] if shift is None else shift
        batch = _Batch(*map(padded, (multipliers, allowed, calls, depth, pace, shift), types))
        return self._threads.submit(self._run, next(self._data), batch, np.float64(cutoff))

    def _run(self, *arguments: Any) -> Bounded:
        with jax.enable_x64(True):
            return jax.device_get(_bound(*self._static, *arguments))


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _bound(
    oracle: Any, rule: Rule, in_turn: bool, data: Any, batch: _Batch, cutoff: jax.Array
) -> Bounded:
    (working, (lower, upper), scale), (precise, precise_box, _), proof = data

    def prove(point: jax.Array, allowed: jax.Array) -> jax.Array:
        point = jnp.clip(point.astype(jnp.float64), *precise_box)
        if proof is None:
            bounds = bounds_by_option(oracle(precise, point, allowed))
        else:
            bounds = proof(point, allowed)
        return jnp.where(jnp.isfinite(bounds), bounds, -jnp.inf)  # an overflow proves nothing

    target = jnp.minimum(cutoff, jnp.finfo(scale.dtype).max).astype(scale.dtype)

    def run(node: _Batch) -> Bounded:
        limits = Limits(node.calls, node.calls, target)

        def call(allowed: jax.Array, carry: Any) -> Any:
            made, point, state, share, _ = carry
            dual = Dual(
                oracle=lambda data, point: oracle(data[0], point, data[1]),
                data=(working, allowed),
                start=point,
                lower=lower,
                upper=upper,
                scale=scale,
                facts={"depth": node.depth, "pace": node.pace, "shift": node.shift},
                blocks=(point.shape,),
            )
            value, slope, choices, _ = oracle(working, point, allowed)
            move, after = call_rule(
                dual, rule, state, point, -value / scale, slope * (-1 / scale), limits
            )
            enough = value > cutoff
            moved = point + jnp.where(enough, 0, move).astype(point.dtype)
            moved = jnp.where(moved < lower, lower, jnp.where(moved > upper, upper, moved))
            weight = 2 / (2 + made.astype(share.dtype))  # later calls count for more
            share += weight * (choices.taken.astype(share.dtype) - share)
            state = jax.tree.map(lambda old, new: jnp.asarray(new, old.dtype), state, after)
            return made + 1, moved, state, share, enough

        def stretch(carry: Any) -> Any:
            made, point, state, share, bounds = carry
            allowed, last = bounds < cutoff, jnp.minimum(made + _CALLS_BETWEEN_PROOFS, node.calls)
            made, point, state, share, _ = lax.while_loop(
                lambda carry: (carry[0] < last) & ~carry[-1],
                functools.partial(call, allowed),
                (made, point, state, share, False),
            )
            return made, point, state, share, jnp.maximum(bounds, prove(point, allowed))

        def undecided(carry: Any) -> jax.Array:
            return (carry[0] < node.calls) & (carry[-1] < cutoff).any(axis=1).all()

        first = jnp.clip(node.multipliers + node.shift, lower, upper)
        state = jax.tree.map(jnp.asarray, rule.init(first))
        share = jnp.zeros(node.allowed.shape, scale.dtype)
        bounds = jnp.where(node.allowed, -jnp.inf, jnp.inf)
        _, point, _, share, bounds = lax.while_loop(
            undecided, stretch, (jnp.int32(0), first, state, share, bounds)
        )
        return Bounded(point, jnp.where(bounds < cutoff, bounds, jnp.inf), share)

    # A core runs one node at a time, in its cache and only for as long as that node needs.
    return lax.map(run, batch) if in_turn else jax.vmap(run)(batch)
