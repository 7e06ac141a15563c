"""Turning what a caller passed into the checked, read-only fields of a network."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lagrangejax.errors import InputError
from lagrangejax.network.limits import MAX_NUMBER, MIN_CAPACITY, require_count
from lagrangejax.network.model import Model

if TYPE_CHECKING:
    from lagrangejax.network.network import Network

Owner = Callable[[int], str]


def checked_fields(network: "Network") -> dict[str, Any]:
    """Copies of the fields, or an `InputError` that names the first wrong entry."""
    if not isinstance(network.name, str):
        raise InputError(f"name must be a string, not {network.name!r}")
    if not isinstance(network.model, Model):
        raise InputError(f"model must be a Model, not {network.model!r}")
    nodes = as_names(network.node_names, "node")
    links = as_names(network.link_names, "link")
    demands = as_names(network.demand_names, "demand")
    n, m, k = len(nodes), len(links), len(demands)
    if not n:
        raise InputError("a network needs at least one node")
    fields: dict[str, Any] = {"node_names": nodes, "link_names": links, "demand_names": demands}

    def check(field: str, shape: tuple[int, ...], owner: Owner, **rules: Any) -> None:
        fields[field] = _amounts(getattr(network, field), field, shape, owner, **rules)

    def link(index: int) -> str:
        return f"link {links[index]!r}"

    def demand(index: int) -> str:
        return f"demand {demands[index]!r}"

    fields["coordinates"] = as_floats(network.coordinates, "coordinates", (n, 2))
    absent = np.isnan(fields["coordinates"]).all(axis=1, keepdims=True)
    if not (absent | (np.abs(fields["coordinates"]) <= MAX_NUMBER)).all():
        raise InputError("coordinates must be finite, or both NaN where a node has none")
    fields["link_ends"] = as_indices(network.link_ends, "link_ends", (m, 2), n)
    fields["demand_ends"] = as_indices(network.demand_ends, "demand_ends", (k, 2), n)
    for field in ("installed_capacity", "installed_cost", "routing_cost", "setup_cost"):
        check(field, (m,), link)

    count = as_floats(network.facility_link, "facility_link").size
    require_count(count, "facilities")
    offered_by = as_indices(network.facility_link, "facility_link", (count,), m)
    if (np.diff(offered_by) < 0).any():
        raise InputError("facility_link must be in rising order")
    fields["facility_link"] = offered_by

    def facility(index: int) -> str:
        return link(offered_by[index])

    check("facility_capacity", (count,), facility, least=MIN_CAPACITY, unlimited=True)
    check("facility_cost", (count,), facility)
    check("demand_value", (k,), demand)
    check("routing_unit", (k,), demand, least=MIN_CAPACITY)
    check("max_path_length", (k,), demand, unlimited=True)
    if network.commodity_cost is not None:
        check("commodity_cost", (m, k), link)
    if network.commodity_limit is not None:
        check("commodity_limit", (m, k), link, unlimited=True)

    for value in fields.values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
    return fields | {"admissible_paths": _paths(network.admissible_paths, m, k)}


def as_floats(values: Any, field: str, shape: tuple[int, ...] | None = None) -> NDArray[np.float64]:
    """A float64 copy of the given shape."""
    try:
        if values is None or np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{field} must be an array of real numbers") from None
    if shape is None or array.shape == shape:
        return array
    if array.size == 0 and 0 in shape:
        return np.zeros(shape)
    raise InputError(f"{field} must have shape {shape}, not {array.shape}")


def as_indices(values: Any, field: str, shape: tuple[int, ...], count: int) -> NDArray[np.int64]:
    """An int64 copy of the given shape, with entries from 0 to `count` - 1."""
    array = as_floats(values, field, shape)
    wrong = ~((array >= 0) & (array < count) & (array == np.floor(array)))
    if wrong.any():
        raise InputError(
            f"{field} must hold whole numbers from 0 to {count - 1}, not {array[wrong][0]:g}"
        )
    return array.astype(np.int64)


def _amounts(
    values: Any,
    field: str,
    shape: tuple[int, ...],
    owner: Owner,
    least: float = 0.0,
    unlimited: bool = False,
) -> NDArray[np.float64]:
    array = as_floats(values, field, shape)
    right = (array >= least) & ((array <= MAX_NUMBER) | (unlimited & (array == np.inf)))
    if not right.all():
        place = tuple(np.argwhere(~right)[0])
        raise InputError(f"{field} of {owner(place[0])} {fault(array[place])}: {array[place]:g}")
    return array


def fault(value: float) -> str:
    """Why a number that was refused is out of range."""
    if not np.isfinite(value):
        return "is not finite"
    if abs(value) > MAX_NUMBER:
        return f"is past the limit of {MAX_NUMBER:g}"
    if value < 0:
        return "is negative"
    return "must be positive" if value == 0 else f"is below the limit of {MIN_CAPACITY:g}"


def as_names(values: Any, kind: str) -> tuple[str, ...]:
    if isinstance(values, str | set) or not hasattr(values, "__len__"):
        raise InputError(f"{kind}_names must be a sequence of strings")
    require_count(len(values), f"{kind}s")
    names = tuple(values)
    if set(map(type, names)) - {str}:
        if not all(isinstance(name, str) for name in names):
            raise InputError(f"{kind}_names must be a sequence of strings")
        names = tuple(map(str, names))
    if len(set(names)) < len(names):
        raise InputError(f"two {kind}s are named {Counter(names).most_common(1)[0][0]!r}")
    return names


def _paths(paths: Any, num_links: int, num_demands: int) -> dict[int, dict[str, tuple[int, ...]]]:
    def index(value: Any, count: int, kind: str) -> int:
        if not (isinstance(value, int | np.integer) and 0 <= value < count):
            raise InputError(f"admissible_paths: {value!r} is not the index of a {kind}")
        return int(value)

    if not isinstance(paths, Mapping) or not all(isinstance(p, Mapping) for p in paths.values()):
        raise InputError("admissible_paths must map a demand's index to its paths by name")
    return {
        index(demand, num_demands, "demand"): {
            str(name): tuple(index(link, num_links, "link") for link in links)
            for name, links in named.items()
        }
        for demand, named in paths.items()
        if named
    }
