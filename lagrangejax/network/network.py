"""A network design problem."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lagrangejax.network import _building
from lagrangejax.network._validation import as_names, checked_fields
from lagrangejax.network.model import Model

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Network:
    """n nodes, m links with F facilities in all, K demands, and the model that applies.

    Links and demands keep the order and the number that they have in the file. A network never
    changes: its arrays are checked, read-only copies. `dataclasses.replace` makes a variant.

    Attributes:
        coordinates: (n, 2), NaN where a node has none.
        link_ends: (m, 2) source and target node.
        installed_capacity: (m,) capacity that every design has.
        installed_cost: (m,) a constant in every design's cost.
        routing_cost: (m,) cost of a unit of flow.
        setup_cost: (m,) paid under the fixed-charge model by each link with any capacity.
        facility_link: (F,) the link that offers each facility, in rising order.
        facility_capacity: (F,) positive, and infinite for an unlimited one.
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

    def __post_init__(self) -> None:
        for name, value in checked_fields(self).items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_arrays(
        cls,
        *,
        link_ends: ArrayLike,
        facilities: Sequence[ArrayLike] | NDArray[Any],
        demand_ends: ArrayLike = (),
        demand_value: ArrayLike = (),
        installed_capacity: ArrayLike = 0.0,
        installed_cost: ArrayLike = 0.0,
        routing_cost: ArrayLike = 0.0,
        setup_cost: ArrayLike = 0.0,
        routing_unit: ArrayLike = 1.0,
        max_path_length: ArrayLike = np.inf,
        commodity_cost: ArrayLike | None = None,
        commodity_limit: ArrayLike | None = None,
        coordinates: ArrayLike | None = None,
        node_names: Sequence[str] | None = None,
        link_names: Sequence[str] | None = None,
        demand_names: Sequence[str] | None = None,
        name: str = "network",
        model: Model | None = None,
    ) -> "Network":
        """A network from lists or arrays, with nodes numbered from 0.

        The arguments are the attributes of the same names. One number may stand for all links or
        all demands. Names default to N1, N2, ..., L1, ... and D1, ...

        Args:
            facilities: for each link its list of (capacity, cost), which may be empty, or an array
                (m, L, 2). A facility of capacity 0 is left out, so it can serve as padding.

        Example:
            >>> Network.from_arrays(
            ...     link_ends=[(0, 1), (1, 2)],
            ...     facilities=[[(10, 5), (40, 12)], [(10, 7)]],
            ...     demand_ends=[(0, 2)],
            ...     demand_value=[8],
            ... ).num_nodes
            3
        """
        links = _building.pairs(link_ends, "link_ends")
        demands = _building.pairs(demand_ends, "demand_ends")
        if node_names is None:
            node_names = _building.numbered("N", _building.count_nodes(coordinates, links, demands))
        node_names = as_names(node_names, "node")
        m, k = len(links), len(demands)
        fields: dict[str, Any] = {
            "node_names": node_names,
            "link_names": _building.numbered("L", m) if link_names is None else link_names,
            "demand_names": _building.numbered("D", k) if demand_names is None else demand_names,
            "coordinates": (
                np.full((len(node_names), 2), np.nan) if coordinates is None else coordinates
            ),
            "link_ends": links,
            "demand_ends": demands,
            "commodity_cost": commodity_cost,
            "commodity_limit": commodity_limit,
            **_building.facility_fields(facilities, m),
        }
        for key, values, count in (
            ("installed_capacity", installed_capacity, m),
            ("installed_cost", installed_cost, m),
            ("routing_cost", routing_cost, m),
            ("setup_cost", setup_cost, m),
            ("demand_value", demand_value, k),
            ("routing_unit", routing_unit, k),
            ("max_path_length", max_path_length, k),
        ):
            fields[key] = _building.one_each(values, key, count)
        return cls(name=name, model=Model() if model is None else model, **fields)

    @classmethod
    def from_networkx(
        cls,
        graph: Any,
        demands: Mapping[tuple[Any, Any], float] | Iterable[tuple[Any, Any, float]],
        *,
        model: Model | None = None,
    ) -> "Network":
        """A network from a networkx graph or multigraph.

        An edge has `facilities`, a list of (capacity, cost), or `capacity` and `cost` for a single
        one. It may have `installed_capacity`, `installed_cost`, `routing_cost`, `setup_cost` and
        `name`. A node may have `pos`.

        Args:
            demands: `{(source, target): size}`, or a list of (source, target, size).
            model: by default the paper's, with directed links if the graph is directed.
        """
        return cls.from_arrays(**_building.graph_arguments(graph, demands, model))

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
        size = self.demand_value * self.routing_unit
        size.flags.writeable = False
        return size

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
