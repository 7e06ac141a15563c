"""The fields of a network from arrays or from a networkx graph."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagrangejax.errors import InputError
from lagrangejax.network._validation import as_floats
from lagrangejax.network.limits import require_count
from lagrangejax.network.model import Model

LINK_ATTRIBUTES = ("installed_capacity", "installed_cost", "routing_cost", "setup_cost")


def numbered(prefix: str, count: int) -> tuple[str, ...]:
    """Names such as L1, L2, ..."""
    return tuple([f"{prefix}{number}" for number in range(1, count + 1)])


def pairs(values: Any, field: str) -> NDArray[np.float64]:
    array = as_floats(values, field)
    if array.size and (array.ndim != 2 or array.shape[1] != 2):
        raise InputError(f"{field} must be a list of pairs, not of shape {array.shape}")
    return array.reshape(-1, 2)


def one_each(values: Any, field: str, count: int) -> NDArray[np.float64]:
    """(count,) from that many numbers, or from one for all."""
    array = as_floats(values, field)
    return np.full(count, array) if array.ndim == 0 else array


def count_nodes(coordinates: Any, *ends: NDArray[np.float64]) -> int:
    if coordinates is not None:
        return len(pairs(coordinates, "coordinates"))
    count = 1 + int(max(array[np.isfinite(array)].max(initial=0) for array in ends))
    require_count(count, "nodes")
    return count


def facility_fields(facilities: Any, num_links: int) -> dict[str, Any]:
    """The flat arrays, from a list of (capacity, cost) pairs for each link."""
    if not hasattr(facilities, "__len__") or len(facilities) != num_links:
        raise InputError(
            f"facilities must hold a list of (capacity, cost) for each of the {num_links} links"
        )
    menus = [pairs(menu, f"facilities[{link}]") for link, menu in enumerate(facilities)]
    link = np.repeat(np.arange(num_links), np.array([len(menu) for menu in menus], dtype=int))
    capacity, cost = np.concatenate([np.zeros((0, 2)), *menus]).T
    useful = capacity != 0
    return {
        "facility_link": link[useful],
        "facility_capacity": capacity[useful],
        "facility_cost": cost[useful],
    }


def graph_arguments(graph: Any, demands: Any, model: Model | None) -> dict[str, Any]:
    """The arguments of `Network.from_arrays`. Needs no import of networkx."""
    if not all(hasattr(graph, member) for member in ("nodes", "edges", "is_directed")):
        raise InputError(f"graph must be a networkx graph, not {type(graph).__name__}")
    if model is None:
        model = Model(links="directed" if graph.is_directed() else "undirected")
    elif isinstance(model, Model) and model.links == "directed" and not graph.is_directed():
        raise InputError("directed links need a directed graph, such as graph.to_directed()")
    index = {node: number for number, node in enumerate(graph.nodes)}
    edges = list(graph.edges(data=True))
    ends, values = _graph_demands(demands, index)
    return {
        "name": str(graph.name) or "network",
        "model": model,
        "node_names": [str(node) for node in index],
        "coordinates": [data.get("pos", (np.nan, np.nan)) for _, data in graph.nodes(data=True)],
        "link_names": [
            str(data.get("name", f"L{number}")) for number, (_, _, data) in enumerate(edges, 1)
        ],
        "link_ends": [(index[source], index[target]) for source, target, _ in edges],
        "facilities": [_edge_facilities(*edge) for edge in edges],
        "demand_ends": ends,
        "demand_value": values,
        **{key: [data.get(key, 0.0) for _, _, data in edges] for key in LINK_ATTRIBUTES},
    }


def _edge_facilities(source: Any, target: Any, data: Mapping[str, Any]) -> Any:
    edge = f"edge {(source, target)!r}"
    single = [data[key] for key in ("capacity", "cost") if key in data]
    if "facilities" in data:
        return pairs(data["facilities"], f"the facilities of {edge}")
    if len(single) == 2:
        return [single]
    if "installed_capacity" in data and not single:
        return []
    raise InputError(
        f"{edge} needs the attribute 'facilities', a list of (capacity, cost), "
        "or both 'capacity' and 'cost', or 'installed_capacity' alone"
    )


def _graph_demands(demands: Any, index: dict[Any, int]) -> tuple[list[tuple[int, int]], list[Any]]:
    try:
        if isinstance(demands, Mapping):
            demands = [(source, target, size) for (source, target), size in demands.items()]
        rows = [((index[source], index[target]), size) for source, target, size in demands]
    except KeyError as error:
        raise InputError(f"a demand ends at {error.args[0]!r}, which is not in the graph") from None
    except (TypeError, ValueError):
        raise InputError(
            "demands must be {(source, target): size} or a list of (source, target, size)"
        ) from None
    return [ends for ends, _ in rows], [size for _, size in rows]
