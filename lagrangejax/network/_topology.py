"""The generator's random numbers, graph and hidden routing, all exactly reproducible."""

import numpy as np

from lagrangejax.network.network import Floats, Ints

_SIDE = 1000
_BLOCK_ENTRIES = 2**21  # bounds the memory of routing, whatever the size


class Random:
    """Distributions from raw PCG64 bits, because NumPy's own may change between versions."""

    def __init__(self, seed: int, stream: int) -> None:
        self._bits = np.random.PCG64([stream, seed])

    def uniform(self, low: float, high: float, count: int) -> Floats:
        return low + (high - low) * ((self._bits.random_raw(count) >> np.uint64(11)) / 2**53)

    def integers(self, limit: int, count: int) -> Ints:
        return (self._bits.random_raw(count) % np.uint64(limit)).astype(np.int64)

    def octaves(self, low: float, high: float, count: int) -> Floats:
        """About 2^x for uniform x: exact at whole x, and linear between."""
        exponent = self.uniform(low, high, count)
        whole = np.floor(exponent)
        return np.ldexp(1 + (exponent - whole), whole.astype(np.int32))

    def sample(self, limit: int, count: int) -> Ints:
        """Distinct whole numbers below `limit`, in random order."""
        if 4 * count >= limit:
            return np.argsort(self._bits.random_raw(limit), kind="stable")[:count]
        drawn = np.zeros(0, dtype=np.int64)
        while len(drawn) < count:
            drawn = _distinct(np.concatenate([drawn, self.integers(limit, count)]))
        return drawn[:count]


def nth_pairs(index: Ints, nodes: int, ordered: bool) -> Ints:
    """(P, 2) the pairs of distinct nodes at these places of their lexicographic order."""
    if ordered:
        first, second = np.divmod(index, nodes - 1)
        return np.column_stack([first, second + (second >= first)])
    starts = np.concatenate([[0], np.cumsum(np.arange(nodes - 1, 0, -1))])
    first = np.searchsorted(starts, index, side="right") - 1
    return np.column_stack([first, index - starts[first] + first + 1])


def draw_points(random: Random, nodes: int) -> Ints:
    """(n, 2) points in the order of Sierpinski's closed curve, which is a short tour."""
    points = random.integers(_SIDE, 2 * nodes).reshape(nodes, 2)
    x, y = points.T
    flip = x > y
    place = flip.astype(np.int64)
    x, y = np.where(flip, _SIDE - x, x), np.where(flip, _SIDE - y, y)
    for _ in range(10):  # each round halves the point's triangle twice
        far = x + y > _SIDE
        x, y = 2 * np.where(far, _SIDE - y, x), 2 * np.where(far, x, y)
        high = y > _SIDE
        x, y = np.where(high, y - _SIDE, x), np.where(high, _SIDE - x, y)
        place = 4 * place + 2 * far + high
    return points[np.argsort(place, kind="stable")]


def draw_links(random: Random, points: Ints, links: int, long_share: float, directed: bool) -> Ints:
    """(m, 2) distinct links: the tour, then long ones, then short ones."""
    nodes = len(points)

    def codes(tail: Ints, head: Ints) -> Ints:
        if directed:
            return tail * nodes + head
        return np.minimum(tail, head) * nodes + np.maximum(tail, head)

    tour = np.column_stack([np.arange(nodes), (np.arange(nodes) + 1) % nodes])[:links]
    pairs = nodes * (nodes - 1) // (1 if directed else 2)
    any_pairs = nth_pairs(random.sample(pairs, links), nodes, directed)
    chosen = _distinct(np.concatenate([codes(*tour.T), codes(*any_pairs.T)]))
    chosen = chosen[: len(tour) + round(long_share * (links - len(tour)))]

    count = min(nodes - 1, 2 * links // nodes + 6)
    tail = np.repeat(np.arange(nodes), count)
    head = np.concatenate([_nearest(points, node, count) for node in range(nodes)])
    # By rank and not by distance, so that the links do not all go to a few clusters.
    score = np.tile(np.arange(1, count + 1), nodes) * random.octaves(0, 3, len(tail))
    short = codes(tail, head)[np.argsort(score, kind="stable")]
    chosen = _distinct(np.concatenate([chosen, short]))[len(tour) : links]
    return np.concatenate([tour, np.column_stack(np.divmod(chosen, nodes))])


def _nearest(points: Ints, node: int, count: int) -> Ints:
    nodes = len(points)
    x, y = points[:, 0] - points[node, 0], points[:, 1] - points[node, 1]
    key = (x * x + y * y) * nodes + np.arange(nodes)  # no two are equal
    key[node] = -1
    return np.sort(np.partition(key, count)[: count + 1])[1:] % nodes


def _distinct(values: Ints) -> Ints:
    """The first of each value, in order."""
    return values[np.sort(np.unique(values, return_index=True)[1])]


def path_loads(
    nodes: int, ends: Ints, length: Floats, demand_ends: Ints, sizes: Floats, directed: bool
) -> Ints:
    """(m, 2) the flow along and against each link when whole demands take shortest paths."""
    links = len(ends)
    arcs = ends if directed else np.concatenate([ends, ends[:, ::-1]])
    tail, arc_length = arcs[:, 0], np.resize(length, len(arcs)).astype(np.int32)
    by_head = np.argsort(arcs[:, 1], kind="stable")
    entering = np.split(by_head, np.searchsorted(arcs[by_head, 1], np.arange(1, nodes)))

    load = np.zeros(2 * links, dtype=np.int64)
    sources, row = np.unique(demand_ends[:, 0], return_inverse=True)
    width = max(1, _BLOCK_ENTRIES // nodes)
    for first in range(0, len(sources), width):
        block = sources[first : first + width]
        distance, last_arc = _shortest_trees(block, entering, tail, arc_length)
        flow = np.zeros(distance.shape, dtype=np.int64)
        inside = (row >= first) & (row < first + width)
        flow[demand_ends[inside, 1], row[inside] - first] = sizes[inside]
        column = np.arange(len(block))
        for node in np.argsort(distance, axis=0, kind="stable")[:0:-1]:
            arc, amount = last_arc[node, column], flow[node, column]
            flow[tail[arc], column] += amount
            np.add.at(load, arc, amount)
    return load.reshape(2, links).T


def _shortest_trees(
    sources: Ints, entering: list[Ints], tail: Ints, length: np.ndarray
) -> tuple[np.ndarray, Ints]:
    """(n, S) distances and last arcs, by Bellman-Ford sweeps to and fro along the tour."""
    distance = np.full((len(entering), len(sources)), 2**31 - 2**16, dtype=np.int32)
    distance[sources, np.arange(len(sources))] = 0
    steps = [(node, tail[arcs], length[arcs, None]) for node, arcs in enumerate(entering)]
    before = np.zeros_like(distance)
    while not np.array_equal(before, distance):
        before = distance.copy()
        for node, tails, lengths in steps:
            np.minimum(distance[node], (distance[tails] + lengths).min(axis=0), out=distance[node])
        steps.reverse()
    last_arc = np.zeros(distance.shape, dtype=np.int64)
    for node, tails, lengths in steps:
        last_arc[node] = entering[node][(distance[tails] + lengths).argmin(axis=0)]
    return distance, last_arc
