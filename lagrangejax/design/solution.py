"""A network to build and how to route on it, by the names of its links and demands."""

from dataclasses import dataclass
from typing import NamedTuple

from lagrangejax.network.network import Floats


class Route(NamedTuple):
    """A flow in routing units, and the links that it takes from the demand's source."""

    flow: float
    links: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """What an SNDlib solution file holds.

    Attributes:
        links: for each link, how many it has of each capacity. Installed capacity is one of them.
        paths: for each demand, its routes.
    """

    links: dict[str, dict[float, float]]
    paths: dict[str, tuple[Route, ...]]

    def __repr__(self) -> str:
        return f"Solution({len(self.links)} links, {len(self.paths)} demands)"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design(Solution):
    """A solution that has passed `check`, with proof of how good it is.

    Attributes:
        upper_bound: its cost.
        lower_bound: no design costs less.
        bound_source: `paths` or `knapsack` for a relaxation, `highs` for HiGHS on the whole model.
        status: `optimal` (the gap is at most 0.001%), `time_limit` or `interrupted`.
        iterations: the oracle calls of the best dual's run, 0 if none was needed or ended in time.
        capacity: (m,) with the installed capacity, infinite on a link with an unlimited facility.
        load: (m,) for bidirected links, that of the fuller direction.
    """

    upper_bound: float
    lower_bound: float
    bound_source: str
    status: str
    iterations: int
    capacity: Floats
    load: Floats

    @property
    def gap(self) -> float:
        """(upper - lower) / upper: the most that any other design could save."""
        return (self.upper_bound - self.lower_bound) / self.upper_bound if self.upper_bound else 0.0

    def __repr__(self) -> str:
        return (
            f"Design(upper_bound={self.upper_bound:.10g}, lower_bound={self.lower_bound:.10g}, "
            f"gap={self.gap:.2%}, status={self.status!r})"
        )
