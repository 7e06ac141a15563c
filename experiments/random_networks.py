"""Wide families of generated networks, for training rules and for testing them."""

import dataclasses

import numpy as np

import lagrangejax as lj


def between(random, low, high):
    """A number whose logarithm is uniform."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def telecom_network(random, link_model, node_range, most_links, demands=None, facilities=None):
    """Sparse or dense, few or all demands, loose or tight, with 1 to 40 facilities on a link."""

    def sometimes(chance, value):
        return value if random.random() < chance else 0.0

    nodes = round(between(random, *node_range))
    fewest = (2 if link_model == "directed" else 1.3) * nodes
    links = round(between(random, fewest, min(nodes * (nodes - 1) // 2, most_links)))
    pairs = nodes * (nodes - 1) // (2 if link_model == "undirected" else 1)
    network = lj.generate(
        nodes,
        links,
        seed=int(random.integers(2**31)),
        demands=demands
        or (pairs if random.random() < 0.4 else round(between(random, nodes, pairs))),
        facilities=facilities
        or round(between(random, *((1, 8) if random.random() < 0.8 else (8, 40)))),
        headroom=between(random, 1, 2) if random.random() < 0.5 else between(random, 2, 100),
        demand_spread=random.uniform(0, 3),
        long_links=random.uniform(0, 0.6),
        installed=0.0 if facilities else sometimes(0.25, random.uniform(0.1, 0.9)),
        routing_cost=sometimes(0.3, between(random, 0.05, 5)),
        model=lj.Model(links=link_model),
    )
    return _with_catalogue(network, random) if random.random() < 0.65 else network


def tree_network(random, nodes, links, demands):
    """Undirected, with three facilities on a link that are large beside the flows."""
    network = lj.generate(
        nodes,
        links,
        seed=int(random.integers(2**31)),
        demands=demands,
        headroom=between(random, 1.5, 30),
        demand_spread=random.uniform(0, 2),
        long_links=random.uniform(0, 0.6),
        routing_cost=between(random, 0.05, 2) * (random.random() < 0.3),
    )
    return _with_catalogue(network, random) if random.random() < 0.65 else network


def freight_network(random, nodes, links, demands):
    """Directed, with one facility on each link, and costs that ignore distance.

    Capacities are loose or tight, and fixed costs small or large beside those of routing. It may be
    infeasible.
    """
    network = lj.generate(
        nodes,
        links,
        seed=int(random.integers(2**31)),
        demands=demands,
        facilities=1,
        demand_spread=random.uniform(0.3, 1),
        long_links=1,
        model=lj.Model(links="directed"),
    )
    sizes = network.demand_value

    def around(mean):
        return np.ceil(mean * (1 + random.uniform(0.3, 0.9) * random.uniform(-1, 1, links)))

    return dataclasses.replace(
        network,
        routing_cost=around(50),
        facility_capacity=around(max(sizes.sum() / between(random, 1, 24), 1.5 * sizes.mean())),
        facility_cost=around(50 * sizes.mean() * between(random, 0.5, 20)),
    )


def _with_catalogue(network, random):
    """Other facilities: often the same sizes on every link, with any economy of scale."""
    shape = (network.num_links, -1)
    largest = network.facility_capacity.reshape(shape)[:, -1:]
    count = len(network.facility_capacity) // network.num_links
    if random.random() < 0.7:
        largest = np.maximum(largest, np.quantile(largest, random.choice([0.7, 1.0])))
    geometric = min(random.uniform(1.5, 4) ** (count - 1), 300) ** np.linspace(-1, 0, count)
    shares = geometric if random.random() < 0.6 else np.arange(1, count + 1) / count
    capacity = largest * shares

    ends = network.coordinates[network.link_ends]
    length = (10 + np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)) ** random.uniform(0.2, 1)
    cost = length[:, None] * capacity ** random.uniform(0.3, 1)
    cost *= random.uniform(0.9, 1.1, count) * random.uniform(0.9, 1.1, (network.num_links, 1))
    cost *= network.facility_cost.reshape(shape)[:, -1].mean() / cost[:, -1].mean()
    return dataclasses.replace(
        network, facility_capacity=capacity.ravel(), facility_cost=cost.ravel()
    )
