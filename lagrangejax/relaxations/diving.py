"""Links to open, from rounding the knapsack relaxation a few links at a time."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np
from numpy.typing import NDArray

from lagrangejax.relaxations.best import BestBound
from lagrangejax.solver.solve import solve

_CALLS = 600
_UNUSED, _SURE = 0.03, 0.9


def can_dive(bound: BestBound) -> bool:
    """Only where each link is a choice between closed and open."""
    return bound.relaxation == "knapsack" and len(bound.dual.data.cost) == 1


def dive(
    bound: BestBound,
    kept: NDArray[np.bool_],
    random: np.random.Generator,
    going: Callable[[], bool],
) -> NDArray[np.bool_]:
    """(m,) the links that end up open, those that are `kept` (m,) among them.

    Each round makes the most open links free and the least open ones dearer, and solves again. No
    link is forbidden, so the demands can always be routed. The values are no bounds on the network.
    """
    dual, result = bound.dual, bound.result
    cost, factor = np.asarray(dual.data.cost), np.where(kept, 0.0, 1.0)
    noise, share = random.uniform(0.05, 0.3), random.uniform(0.03, 0.1)
    again = bool(kept.any())
    while going():
        if again:
            data = dual.data._replace(cost=jax.device_put((cost * factor).astype(cost.dtype)))
            changed = dataclasses.replace(dual, data=data, start=result.multipliers, proof=None)
            result = solve(changed, max_iterations=_CALLS, average_solutions=True)
        opened = np.asarray(result.solution.opened)
        undecided = np.flatnonzero((opened > _UNUSED) & (factor > 0))
        if not len(undecided):
            break
        score = opened[undecided] * random.lognormal(0, noise, len(undecided))
        ranked = undecided[np.argsort(-score)]
        factor[(factor > 0) & (opened < np.quantile(opened[undecided], 0.3))] *= 1.5
        factor[ranked[: 1 + int(share * len(ranked))]] = 0
        factor[opened > _SURE], again = 0, True
    return factor == 0
