"""The demands that need routing, with interchangeable ones merged."""

from typing import NamedTuple

import numpy as np

from lagrangejax.network.network import Floats, Ints, Network


class Commodities(NamedTuple):
    """C commodities.

    Attributes:
        ends: (C, 2) source and target, never equal.
        size: (C,) positive.
        cost: (m, C) of a unit on each link, or (m, 1) where all cost the same.
        limit: (m, C) the most that each link may carry, or None.
        of_demand: (K,) the commodity of each demand, -1 for one that needs no routing. With
            undirected links a demand may run against its commodity.
    """

    ends: Ints
    size: Floats
    cost: Floats
    limit: Floats | None
    of_demand: Ints


def merge_demands(network: Network) -> Commodities:
    """Merge demands of the same ends and costs, and drop those of size zero or with one end."""
    ends = network.demand_ends
    routed = np.flatnonzero((network.demand_size > 0) & (ends[:, 0] != ends[:, 1]))
    ends = ends[routed]
    if network.model.links == "undirected":
        ends = np.sort(ends, axis=1)

    key = ends[:, 0] * network.num_nodes + ends[:, 1]
    if network.commodity_limit is not None:
        key = np.arange(len(routed))  # a limit holds for one demand, not for a sum
    elif network.commodity_cost is not None:
        key = np.column_stack([key, network.commodity_cost[:, routed].T])
    _, first, group = np.unique(key, axis=0, return_index=True, return_inverse=True)
    group = group.reshape(-1)

    of_demand = np.full(network.num_demands, -1)
    of_demand[routed] = group
    cost = network.routing_cost[:, None]
    if network.commodity_cost is not None:
        cost = cost + network.commodity_cost[:, routed[first]]
    limit = network.commodity_limit
    return Commodities(
        ends=ends[first],
        size=np.bincount(group, network.demand_size[routed], len(first)).astype(np.float64),
        cost=cost,
        limit=None if limit is None else limit[:, routed[first]],
        of_demand=of_demand,
    )
