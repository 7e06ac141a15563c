"""Seeded random networks, and the paper's instances D.1 to D.20.

A seed gives the same network everywhere. Random bits come straight from PCG64, whose stream NumPy
guarantees. Sums are of whole numbers, sorts are stable, and all other arithmetic is of the kind
that IEEE 754 rounds exactly: no exp, log or power.
"""

import math
from numbers import Integral, Real

import numpy as np

from lagrangejax.errors import InputError
from lagrangejax.network._building import numbered
from lagrangejax.network._topology import Random, draw_links, draw_points, nth_pairs, path_loads
from lagrangejax.network.limits import require_count, require_memory
from lagrangejax.network.model import Model
from lagrangejax.network.network import Floats, Ints, Network

# Nodes and links, from Table 2 of the paper. Its demands are all pairs of nodes, except that it
# gives D.15 595 of them for 561 pairs.
_TABLE_2 = (
    (10, 15), (15, 20), (15, 25), (15, 30), (20, 35), (20, 40), (20, 45), (21, 40), (22, 45),
    (23, 50), (24, 55), (25, 60), (25, 50), (30, 60), (34, 70), (40, 75), (40, 75), (45, 80),
    (50, 90), (50, 100),
)  # fmt: skip
PAPER_NETWORKS = {f"D.{number}": size for number, size in enumerate(_TABLE_2, 1)}

_SMALLEST_DEMAND = 10
_LOG2_OF_10 = 3.321928094887362


def paper_network(name: str) -> Network:
    """One of "D.1" to "D.20": the paper's size, with generated numbers, as it published none."""
    if not isinstance(name, str) or name not in PAPER_NETWORKS:
        raise InputError(f"the paper's networks are D.1 to D.20, not {name!r}")
    demands = 595 if name == "D.15" else None
    return generate(*PAPER_NETWORKS[name], seed=int(name[2:]), demands=demands, name=name)


def generate(
    nodes: int,
    links: int,
    *,
    seed: int = 0,
    demands: int | None = None,
    facilities: int = 3,
    headroom: float = 1.2,
    demand_spread: float = 1.0,
    long_links: float = 0.1,
    installed: float = 0.0,
    routing_cost: float = 0.0,
    setup_cost: float = 0.0,
    model: Model | None = None,
    name: str | None = None,
) -> Network:
    """A random network that can be routed under its model.

    Nodes are points in a square, joined by a short tour and further, mostly short links. Capacities
    are sized for a hidden routing that differs from the cheapest one, so they bind. A facility
    costs about length x capacity^0.75.

    Args:
        links: from nodes - 1 (directed: nodes) up to the complete graph.
        demands: up to one for each ordered pair of nodes. That is the default, except with
            undirected links, where it is one for each unordered pair.
        facilities: how many each link offers. Number l of L has (l / L)^2 of the largest capacity.
        headroom: a link's largest capacity over its hidden load, at least 1. From about 1,000 the
            smallest facility dwarfs the flows.
        demand_spread: the orders of magnitude that demands span, from 0 (all equal) to 8.
        long_links: the share of the links beyond the tour that join any two nodes.
        installed: the share of links with installed capacity.
        routing_cost: a link's cost of a unit of flow, as a typical multiple of the cost of a unit
            of its largest facility.
        setup_cost: as a typical multiple of the cost of the link's smallest facility. It counts
            only if the model has a fixed charge.
    """
    model = Model() if model is None else model
    if not isinstance(model, Model):
        raise InputError(f"model must be a Model, not {model!r}")
    directed, ordered = model.links == "directed", model.links != "undirected"
    nodes = _whole("nodes", nodes, 2)
    require_count(nodes, "nodes")
    pairs = nodes * (nodes - 1) // 2
    links = _whole("links", links, nodes - 1 + directed, pairs * (1 + directed))
    demands = _whole("demands", pairs * (1 + ordered) if demands is None else demands, 0, 2 * pairs)
    facilities = _whole("facilities", facilities, 1)
    seed = _whole("seed", seed, 0)
    require_count(links, "links")
    require_count(demands, "demands")
    require_count(links * facilities, "facilities")
    require_memory(300 * (nodes + links + demands) + 64 * links * facilities, "this network")
    headroom = _real("headroom", headroom, 1, 1e9)
    demand_spread = _real("demand_spread", demand_spread, 0, 8)
    long_links = _real("long_links", long_links, 0, 1)
    installed = _real("installed", installed, 0, 1)
    routing_cost = _real("routing_cost", routing_cost, 0, 1e9)
    setup_cost = _real("setup_cost", setup_cost, 0, 1e9)

    # Separate streams, so that an option changes only what it is about.
    layout, traffic, sizing, pricing, extras = (Random(seed, stream) for stream in range(5))
    points = draw_points(layout, nodes)
    ends = draw_links(layout, points, links, long_links, directed)
    length = 10 + np.sqrt(np.square(points[ends[:, 0]] - points[ends[:, 1]]).sum(axis=1))

    demand_ends = _demand_ends(traffic, nodes, demands, ordered)
    sizes = np.rint(_SMALLEST_DEMAND * traffic.octaves(0, demand_spread * _LOG2_OF_10, demands))

    detours = np.ceil(length * sizing.octaves(0, 3, links))
    load = path_loads(nodes, ends, detours, demand_ends, sizes, directed)
    load = load.max(axis=1) if model.links == "bidirected" else load.sum(axis=1)
    capacity = _capacities(sizing, load, headroom, facilities)
    cost = _costs(pricing, length, capacity)

    has_installed = np.zeros(links)
    has_installed[extras.sample(links, round(installed * links))] = 1
    share = has_installed * extras.uniform(0.1, 0.5, links)
    unit_cost = cost[:, -1] / capacity[:, -1]
    return Network(
        name=f"random-{nodes}-{links}-{seed}" if name is None else name,
        node_names=numbered("N", nodes),
        coordinates=points.astype(np.float64),
        link_names=numbered("L", links),
        link_ends=ends,
        installed_capacity=np.ceil(share * capacity[:, -1]),
        installed_cost=np.rint(0.1 * share * cost[:, -1]),
        routing_cost=routing_cost * unit_cost * extras.octaves(-1, 1, links),
        setup_cost=np.ceil(setup_cost * cost[:, 0] * extras.octaves(-1, 1, links)),
        facility_link=np.repeat(np.arange(links), facilities),
        facility_capacity=capacity.ravel(),
        facility_cost=cost.ravel(),
        demand_names=numbered("D", demands),
        demand_ends=demand_ends,
        demand_value=sizes,
        routing_unit=np.ones(demands),
        max_path_length=np.full(demands, np.inf),
        model=model,
    )


def _demand_ends(random: Random, nodes: int, count: int, ordered: bool) -> Ints:
    """(K, 2) distinct pairs. Unordered ones come both ways only once all are taken."""
    pairs = nodes * (nodes - 1) // (1 if ordered else 2)
    forth, back = (
        nth_pairs(np.sort(random.sample(pairs, part)), nodes, ordered)
        for part in (min(count, pairs), max(count - pairs, 0))
    )
    return np.concatenate([forth, back[:, ::-1]])


def _capacities(random: Random, load: Ints, headroom: float, facilities: int) -> Floats:
    """(m, L) rising whole capacities, the largest of which holds the (m,) load."""
    used = np.sort(load[load > 0])
    typical = used[len(used) // 2] if len(used) else _SMALLEST_DEMAND
    largest = headroom * np.maximum(load, typical * random.uniform(0.3, 0.8, len(load)))
    step = np.arange(1, facilities + 1)
    return np.maximum(np.ceil(largest[:, None] * (step * step / facilities**2)), step)


def _costs(random: Random, length: Floats, capacity: Floats) -> Floats:
    """(m, L) rising whole costs with economies of scale."""
    root = np.sqrt(capacity)
    smooth = (length * random.uniform(0.8, 1.25, len(length)))[:, None] * root * np.sqrt(root)
    noise = random.uniform(0.9, 1.1, capacity.size).reshape(capacity.shape)
    return np.cumsum(np.ceil(np.diff(smooth, axis=1, prepend=0) * noise), axis=1)


def _whole(name: str, value: int, low: int, high: float = math.inf) -> int:
    if not isinstance(value, Integral) or not low <= value <= high:
        span = f"of at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}")
    return int(value)


def _real(name: str, value: float, low: float, high: float) -> float:
    if not isinstance(value, Real) or not low <= value <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)
