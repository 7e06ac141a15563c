"""Generated duals of five families, wide in size and kind, for training rules and tuning them."""

import dataclasses
import functools
import itertools
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np
from random_networks import between, freight_network, telecom_network

import lagrangejax as lj

# A stream of problems. No other shares a member with it.
TRAINING = 0
_REFERENCE_CALLS = 4000


def covering(random, rows, columns, most_entries):
    """Columns of random rows or, as in crew scheduling, of rows that lie near each other."""
    mean = random.uniform(0.3, 0.8) * most_entries
    sizes = random.binomial(most_entries, mean / most_entries, columns).clip(1)
    keys = random.random((columns, rows)) ** np.exp(random.normal(0, random.uniform(0, 0.7), rows))
    if random.random() < 0.4:
        places = np.linspace(0, 1, rows)
        keys += between(random, 2, 10) * abs(places - random.random((columns, 1)))
    covers = keys.argsort(axis=1).argsort(axis=1) < sizes[:, None]
    covers[sizes.argsort()[:rows], np.arange(rows)] |= ~covers.any(axis=0)
    costs = [
        random.integers(1, 101, columns),
        random.integers(1, 101, columns),
        random.integers(1, 3, columns),
        np.ceil(10 * sizes ** random.uniform(0, 1) * random.uniform(0.5, 1.5, columns)),
    ][random.integers(4)]
    return lj.problems.Covering(covers.T, costs).relaxation()


def assignment(random, agents, jobs):
    """Costs that ignore the weights, or fall with them, evenly or steeply."""
    kind, shape = random.integers(4), (agents, jobs)
    weights = random.integers(5, 26, shape) if kind < 2 else random.integers(1, 51, shape)
    if kind == 3:
        weights = np.ceil(random.exponential(10, shape))
    costs = [
        random.integers(10, 51, shape),
        random.integers(15, 26, shape),
        111 - 2 * weights + random.integers(-10, 11, shape),
        np.rint(1000 / weights - random.uniform(0, 10, shape)),
    ][kind]
    capacities = np.floor(random.uniform(0.75, 0.95) * weights.sum(axis=1) / agents)
    return lj.problems.Assignment(costs, weights, capacities).relaxation()


def tour(random, cities):
    """Cities that are spread evenly, lie in clusters or on a grid, or thin out from a centre."""
    kind, points = random.integers(5), random.uniform(0, 1000, (cities, 2))
    if kind == 1:
        centres = points[: round(between(random, 3, cities / 3))]
        spread = between(random, 0.1, 0.6) * 1000 / len(centres) ** 0.5
        points = random.normal(centres[random.integers(len(centres), size=cities)], spread)
    elif kind == 2:
        side = round((between(random, 1.5, 6) * cities) ** 0.5)
        odds = np.outer(*random.gamma(random.uniform(1, 4), size=(2, side))).ravel()
        cells = random.choice(side**2, cities, replace=False, p=odds / odds.sum())
        points = 100.0 * np.column_stack(np.divmod(cells, side))
    elif kind == 3:
        points = 300 * random.standard_t(random.uniform(2, 8), (cities, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    if kind == 4:  # roads
        detours = random.uniform(0.5, 0.5 + between(random, 0.02, 0.5), distances.shape)
        distances *= detours + detours.T
    return lj.problems.Tour(distances.round()).relaxation()


def paths(random, make_network, *size):
    return lj.path_relaxation(make_network(random, *size), floyd_warshall="elimination")


def knapsack(random, make_network, *size):
    return lj.knapsack_relaxation(make_network(random, *size))


# How many duals, their family, and their size. Those of one entry are padded to one shape, and
# compile once. There are fewer where the oracle is slow.
SHAPES = [
    (48, paths, telecom_network, "undirected", (8, 20), 50),
    (48, paths, telecom_network, "undirected", (20, 45), 90),
    (48, paths, telecom_network, "bidirected", (10, 36), 64),
    (24, paths, freight_network, 20, 200, 100),
    (40, knapsack, telecom_network, "undirected", (11, 11), 44, 32, 3),
    (24, knapsack, telecom_network, "undirected", (16, 16), 44, 96, 3),
    (10, knapsack, telecom_network, "undirected", (26, 26), 52, 224, 2),
    (40, knapsack, freight_network, 20, 180, 32),
    (24, knapsack, freight_network, 16, 140, 128),
    (64, covering, 150, 1500, 10),
    (64, covering, 400, 2500, 12),
    (32, covering, 300, 2400, 32),
    (56, assignment, 5, 45),
    (12, assignment, 5, 100),
    (64, tour, 60),
    (64, tour, 130),
    (12, tour, 280),
]
FAMILIES = ("paths", "knapsack", "covering", "assignment", "tour")


class Example(NamedTuple):
    """`start` says how the dual's own was changed, and `best` is the best bound known."""

    family: str
    start: str
    dual: lj.Dual
    best: float


def examples(stream, share=1.0, shapes=SHAPES):
    """A share of the duals of each shape, from their own starts, and half of them from another."""

    def of_shape(index):
        count, make, *size = shapes[index]
        random = np.random.default_rng([stream, index])
        feasible = _feasible(functools.partial(make, random, *size))
        drawn = itertools.islice(feasible, round(share * count))
        return [
            Example(make.__name__, *example)
            for dual in lj.pad_duals(list(drawn))
            for example in _from_two_starts(dual, random)
        ]

    with ThreadPoolExecutor(2) as threads:
        return [example for some in threads.map(of_shape, range(len(shapes))) for example in some]


def _feasible(draw):
    while True:
        try:
            yield draw()
        except lj.InfeasibleError:
            continue


def _from_two_starts(dual, random):
    """Nothing if the start is already optimal."""
    result = lj.solve(dual, max_iterations=_REFERENCE_CALLS)
    best, own, optimum = result.lower_bound, np.asarray(dual.start), np.asarray(result.multipliers)
    if best - lj.certify(dual, own) < 1e-4 * abs(best):
        return
    yield "own", _in_units(dual, own, 1.0), best
    if random.random() < 0.5:
        return
    kind = random.choice(["warm", "cold", "unscaled"], p=[0.5, 0.2, 0.3])
    off = between(random, 0.01, 0.3) * (own - optimum) * random.normal(0.5, 1, own.shape)
    start = {"warm": optimum + off, "cold": 0 * own, "unscaled": own}[kind]
    unit = between(random, 0.01, 30) if kind == "unscaled" else 1.0
    yield str(kind), _in_units(dual, np.clip(start, dual.lower, dual.upper), unit), best


def _in_units(dual, start, unit):
    """The same dual, in which a multiplier of 1 stands for `unit` of its own."""
    unit = np.float32(unit)
    box = {"start": start.astype(np.float32), "lower": dual.lower, "upper": dual.upper}
    return dataclasses.replace(
        dual,
        oracle=_oracle_in_units(dual.oracle),
        data=(dual.data, jax.device_put(unit)),
        **{name: jax.device_put(np.asarray(side) / unit) for name, side in box.items()},
        **dict.fromkeys(("proof", "rebuild", "naming", "source")),
    )


@functools.cache
def _oracle_in_units(oracle):
    def evaluate(data, multipliers):
        found = oracle(data[0], data[1] * multipliers)
        return found._replace(subgradient=data[1] * found.subgradient)

    return evaluate
