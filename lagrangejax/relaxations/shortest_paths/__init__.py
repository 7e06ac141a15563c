"""Send every demand along a shortest path, and sum the flow on each arc."""

import jax
import jax.numpy as jnp

from lagrangejax.errors import InputError
from lagrangejax.network.network import Floats, Ints
from lagrangejax.relaxations.shortest_paths.dense import DensePlan, dense_flow, plan_dense
from lagrangejax.relaxations.shortest_paths.elimination import elimination_flow
from lagrangejax.relaxations.shortest_paths.ordering import EliminationPlan, plan_elimination

Plan = DensePlan | EliminationPlan

METHODS = ("auto", "dense", "elimination")


def plan_routing(
    num_nodes: int, arcs: Ints, ends: Ints, sizes: Floats, *, symmetric: bool, method: str
) -> Plan:
    """The tables, as NumPy arrays, that route `sizes` (C,) between `ends` (C, 2).

    Args:
        arcs: (A, 2) tail and head. An arc whose ends are equal is never used.
        symmetric: whether an arc may be used both ways.
        method: one of `METHODS`.
    """
    if method not in METHODS:
        raise InputError(f"floyd_warshall must be one of {', '.join(METHODS)}, not {method!r}")
    # Elimination takes many small steps in a row, which suits a CPU only. There a triangle costs
    # about as much as 20 entries of the dense version's n^3.
    if method == "elimination" or (method == "auto" and jax.default_backend() == "cpu"):
        most = num_nodes**3 / 20 + 1000 if method == "auto" else float("inf")
        plan = plan_elimination(num_nodes, arcs, ends, sizes, symmetric, most)
        if plan is not None:
            return plan
    return plan_dense(num_nodes, arcs, ends, sizes, symmetric)


def shortest_flow(plan: Plan, lengths: jax.Array, longest: jax.Array) -> jax.Array:
    """(A,) the flow on each arc, for `lengths` (A,) >= 0. It has no derivative.

    `longest` is at least the distance of every demand. An arc too short to change a sum of that
    size counts as just long enough to do so. Then no cycle is free, paths are simple, and at zero
    prices they have the fewest links.
    """
    if not len(lengths):
        return lengths
    precision = jnp.finfo(lengths.dtype)
    shortest = jnp.maximum(longest * (2 * precision.eps), precision.tiny / precision.eps)
    lengths = jax.lax.stop_gradient(jnp.maximum(lengths, shortest))
    plan = jax.lax.stop_gradient(plan)
    if isinstance(plan, DensePlan):
        return dense_flow(plan, lengths)
    return elimination_flow(plan, lengths)
