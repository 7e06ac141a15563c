"""Demands cut into legs at the nodes that each of their paths must pass.

Access networks hang many trees on a small core. A demand has one way through those trees, up to
parallel links, so the problem with its legs as the demands has the same designs and is far smaller.
"""

import bisect
import dataclasses
import itertools
from collections import defaultdict

import numpy as np

from lagrangejax.design.solution import Route
from lagrangejax.network.network import Network

_LEAST_HANGING = 0.1  # share of the nodes, below which too few demands would merge

Paths = dict[str, tuple[Route, ...]]


class Legs:
    """`network` has the links of `whole`, and its legs as demands. It is `whole` where none pay."""

    def __init__(self, whole: Network) -> None:
        self.network = self.whole = whole
        self._of_demand: list[list[str]] = []
        if whole.commodity_cost is None and whole.commodity_limit is None:
            parent = _hanging_nodes(whole)
            if parent and len(parent) >= _LEAST_HANGING * whole.num_nodes:
                self.network = self._with_legs(parent)

    @property
    def sharing(self) -> float:
        """How many demands take a leg, on average."""
        return max(sum(map(len, self._of_demand)) / max(self.network.num_demands, 1), 1.0)

    def joined(self, paths: Paths) -> Paths:
        """The routes of the whole network's demands, from those of the legs."""
        if self.network is self.whole:
            return paths
        # Where each of a leg's routes but the last ends, when they lie end to end on 0 to 1.
        ends = {}
        for leg, routes in paths.items():
            flows = list(itertools.accumulate(route.flow for route in routes))
            ends[leg] = [flow / flows[-1] for flow in flows[:-1]]

        def routes_over(legs: list[str], value: float) -> tuple[Route, ...]:
            marks = sorted({0.0, 1.0}.union(*(ends[leg] for leg in legs))) if legs else []
            return tuple(
                Route(value * (last - first), sum((links_at(leg, first) for leg in legs), ()))
                for first, last in itertools.pairwise(marks)
            )

        def links_at(leg: str, mark: float) -> tuple[str, ...]:
            return paths[leg][bisect.bisect_right(ends[leg], mark)].links

        joined = map(routes_over, self._of_demand, self.whole.demand_value.tolist())
        return dict(zip(self.whole.demand_names, joined, strict=True))

    def _with_legs(self, parent: dict[int, int]) -> Network:
        whole = self.whole
        # Undirected demands are grouped by their lower end, so parents come before their children.
        order = [node for node in range(whole.num_nodes) if node not in parent] + [*parent][::-1]
        to_core: dict[int, list[int]] = {}
        for node in order:
            to_core[node] = [node, *(to_core[parent[node]] if node in parent else ())]

        sizes: dict[tuple[int, int], float] = defaultdict(float)
        demands = zip(whole.demand_ends.tolist(), whole.demand_size.tolist(), strict=True)
        for (source, target), size in demands:
            legs = _legs(to_core[source], to_core[target]) if size > 0 else []
            for leg in legs:
                sizes[leg] += size
            self._of_demand.append([f"{tail}-{head}" for tail, head in legs])

        place = np.argsort(order)
        return dataclasses.replace(
            whole,
            node_names=tuple(whole.node_names[node] for node in order),
            coordinates=whole.coordinates[order],
            link_ends=place[whole.link_ends],
            demand_names=tuple(f"{tail}-{head}" for tail, head in sizes),
            demand_ends=place[np.array([*sizes], np.int64).reshape(-1, 2)],
            demand_value=np.array([*sizes.values()]),
            routing_unit=np.ones(len(sizes)),
            max_path_length=np.full(len(sizes), np.inf),
            admissible_paths={},
        )


def _hanging_nodes(network: Network) -> dict[int, int]:
    """The parent of each node outside the core, children before their parents."""
    neighbours: list[set[int]] = [set() for _ in range(network.num_nodes)]
    for one, other in network.link_ends.tolist():
        if one != other:
            neighbours[one].add(other)
            neighbours[other].add(one)
    parent, candidates = {}, list(range(network.num_nodes))
    while candidates:
        if len(neighbours[node := candidates.pop()]) == 1:
            parent[node] = above = neighbours[node].pop()
            neighbours[above].remove(node)
            candidates.append(above)
    return parent


def _legs(up: list[int], down: list[int]) -> list[tuple[int, int]]:
    """From the first node of `up` to that of `down`, which are their ways to the core."""
    shared = len(set(up) & set(down))
    stops = up[: len(up) - max(shared - 1, 0)] + down[: len(down) - shared][::-1]
    return list(itertools.pairwise(stops))
