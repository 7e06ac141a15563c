"""A network design problem."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lagrangejax.network.model import Model

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Network:
    """n nodes, m links with F facilities in all, K demands, and the model that applies.

    Links and demands keep the order and the number that they have in the file.

    Attributes:
        coordinates: (n, 2), NaN where a node has none.
        link_ends: (m, 2) source and target node.
        installed_capacity: (m,) capacity that every design has.
        installed_cost: (m,) a constant in every design's cost.
        routing_cost: (m,) cost of a unit of flow.
        setup_cost: (m,) paid under the fixed-charge model by each link with any capacity.
        facility_link: (F,) the link that offers each facility, in rising order.
        facility_capacity: (F,) infinite for an unlimited one.
        facility_cost: (F,)
        demand_ends: (K, 2) source and target node.
        demand_value: (K,) in routing units.
        routing_unit: (K,)
        max_path_length: (K,) in links, infinite for none.
        admissible_paths: for a demand's index, its named paths as link indices.
        commodity_cost: (m, K) cost of a unit of each demand, on top of `routing_cost`, or None.
        commodity_limit: (m, K) the most of each demand that a link may carry, or None where no
            limit is below both the demand and the link's capacity.
    """

    name: str
    node_names: tuple[str, ...]
    coordinates: Floats
    link_names: tuple[str, ...]
    link_ends: Ints
    installed_capacity: Floats
    installed_cost: Floats
    routing_cost: Floats
    setup_cost: Floats
    facility_link: Ints
    facility_capacity: Floats
    facility_cost: Floats
    demand_names: tuple[str, ...]
    demand_ends: Ints
    demand_value: Floats
    routing_unit: Floats
    max_path_length: Floats
    admissible_paths: dict[int, dict[str, tuple[int, ...]]] = field(default_factory=dict)
    commodity_cost: Floats | None = None
    commodity_limit: Floats | None = None
    model: Model = field(default_factory=Model)

    @property
    def num_nodes(self) -> int:
        return len(self.node_names)

    @property
    def num_links(self) -> int:
        return len(self.link_names)

    @property
    def num_demands(self) -> int:
        return len(self.demand_names)

    @cached_property
    def demand_size(self) -> Floats:
        """(K,) each demand in units of capacity."""
        return self.demand_value * self.routing_unit

    @property
    def total_demand(self) -> float:
        return float(self.demand_size.sum())

    def facilities(self, link: int) -> tuple[Floats, Floats]:
        """The capacities and the costs that a link offers, in the file's order."""
        first, last = np.searchsorted(self.facility_link, [link, link + 1])
        return self.facility_capacity[first:last], self.facility_cost[first:last]

    def __repr__(self) -> str:
        return (
            f"Network({self.name!r}, {self.num_nodes} nodes, {self.num_links} links, "
            f"{self.num_demands} demands, {self.model})"
        )
