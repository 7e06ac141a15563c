"""A wide family of generated networks, for training rules and for testing them."""

import dataclasses
import itertools

import numpy as np

import lagrangejax as lj

# Streams of networks that share no member. Only the first may train or choose a rule.
TRAINING, UNSEEN, LARGE = range(3)
LINK_MODELS = ("undirected", "bidirected", "undirected", "bidirected", "undirected", "directed")


def random_network(stream, index, *, growth=1):
    """Sparse or dense, few or all demands, loose or tight, with 1 to 40 facilities on a link.

    It has 8 to 24 nodes and up to 56 links, or `growth` times as many of both.
    """
    random = np.random.default_rng([stream, index])

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    def sometimes(chance, value):
        return value if random.random() < chance else 0.0

    model = lj.Model(links=LINK_MODELS[index % len(LINK_MODELS)])
    nodes = round(between(8, 24))
    most = min(nodes * (nodes - 1) // 2, 40 if model.links == "bidirected" else 56)
    links = round(between((2 if model.links == "directed" else 1.3) * nodes, most))
    nodes, links = growth * nodes, growth * links
    pairs = nodes * (nodes - 1) // (2 if model.links == "undirected" else 1)
    network = lj.generate(
        nodes,
        links,
        seed=int(random.integers(2**31)),
        demands=pairs if random.random() < 0.4 else round(between(nodes, pairs)),
        facilities=round(between(1, 8) if random.random() < 0.8 else between(8, 40)),
        headroom=between(1, 2) if random.random() < 0.5 else between(2, 100),
        demand_spread=random.uniform(0, 3),
        long_links=random.uniform(0, 0.6),
        installed=sometimes(0.25, random.uniform(0.1, 0.9)),
        routing_cost=sometimes(0.3, between(0.05, 5)),
        model=model,
    )
    return _with_catalogue(network, random) if random.random() < 0.65 else network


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


def training_split(quick):
    """How many networks of the training stream train, and how many after them validate."""
    return (8, 4) if quick else (400, 100)


def path_examples(stream, count, *, growth=1, undirected_only=False):
    """Path duals and their exact maxima, leaving out those whose start is already optimal."""
    duals, optima = [], []
    for network in _networks(stream, growth, undirected_only):
        dual = lj.path_relaxation(network, floyd_warshall="elimination")
        optimum = lj.lp_value(network)
        if lj.certify(dual, dual.start) < optimum * (1 - 1e-5):
            duals.append(dual)
            optima.append(optimum)
        if len(duals) == count:
            return duals, np.array(optima)


def knapsack_examples(stream, count):
    """Knapsack duals of undirected networks, and their maxima.

    They are small enough for HiGHS, and so large that padding does not change the default rule.
    """
    networks = (
        network
        for network in _networks(stream, 1, undirected_only=True)
        if network.num_demands * network.num_nodes > 900
        and network.num_demands * len(network.facility_cost) < 12_000
    )
    chosen = list(itertools.islice(networks, count))
    optima = [lj.lp_value(network, strong=True) for network in chosen]
    return [lj.knapsack_relaxation(network) for network in chosen], np.array(optima)


def _networks(stream, growth, undirected_only):
    for index in itertools.count():
        if not undirected_only or LINK_MODELS[index % len(LINK_MODELS)] == "undirected":
            yield random_network(stream, index, growth=growth)
