"""Train the tree's rule on generated networks: python -m scripts.train_node_rule FILE

It grows a tree on each network, draws dives from it, and fits the rule to raise the bounds along
them. Then it does all that again with the new rule. lagrangejax/tree/node_rule.json is its result.
"""

import dataclasses
import functools
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

import lagrangejax as lj
from experiments.random_networks import freight_network, tree_network
from lagrangejax.learn.estimators import by_evolution
from lagrangejax.planning.branching.oracle import evaluate_node
from lagrangejax.tree import Outcome, node_rule
from lagrangejax.tree.bounding import Bounder
from lagrangejax.tree.node_rule import CALLS, Numbers
from lagrangejax.tree.state import Options, Tree
from tests.tree_alone import network_problem

SHAPES = [
    (tree_network, 11, 36, 28),
    (tree_network, 15, 36, 90),
    (freight_network, 18, 140, 32),
    (freight_network, 15, 100, 96),
]
NETWORKS, NODES, DIVES, DEPTH = 8, 1200, 40, 4  # of each shape, in a tree, from it, and in a dive
KNOTS, BATCH, POPULATION, NOISE = 4, 8, 8, 0.08
ROUNDS = [(300, 0.04), (700, 0.02)]  # steps and their first rate
# Later nodes count for more, since they also show what the earlier ones left to their children.
DEPTH_SHARES = np.array([0.5, 1, 1, 1.5], np.float32)
HALF_WAY_SHARE = 0.15  # a node that passes the cutoff early saves the rest of its calls


class Dive(NamedTuple):
    """`rise` is how far the tree's bound rose, and `steps` has each node's mask and shift."""

    problem: Any
    cutoff: Any
    rise: Any
    pace: Any
    start: Any
    steps: Any


class Recorder(Bounder):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.batches = []

    def start(self, multipliers, allowed, calls, depth, cutoff, pace, shift):
        found = super().start(multipliers, allowed, calls, depth, cutoff, pace, shift)
        self.batches.append((multipliers, allowed, shift, found))
        return found


def grow(problem, rule, cutoff, nodes):
    tree = Tree(Recorder(problem, rule), Options())
    tree.offer(Outcome(cutoff))
    while tree.open_nodes and tree.nodes < nodes:
        tree.step()
    return tree


def problems(index):
    """Problems of one shape whose bound rises in a tree, each with a cutoff above that."""
    (make, *size), random = SHAPES[index], np.random.default_rng([7, index])
    rule, found = node_rule(np.zeros((KNOTS, len(Numbers._fields)))), []
    while len(found) < NETWORKS:
        try:
            problem = network_problem(make(random, *size)).problem
        except lj.InfeasibleError:
            continue
        problem = dataclasses.replace(problem, settle=lambda *_: Outcome())
        tree = grow(problem, rule, np.inf, NODES // 2)
        if tree.open_nodes and (rise := tree.bound - tree.root.bound) > 0.002 * tree.bound:
            found.append((problem, tree.root.bound + random.uniform(1.3, 2.2) * rise))
    return found


def dives(rule, problem, cutoff):
    tree = grow(problem, rule, cutoff, NODES)
    ways = {}  # from the root, by the multipliers that they end at
    for *given, found in tree.bounder.batches[1:]:
        for *node, last in zip(*given, found.result().multipliers, strict=False):
            ways[last.tobytes()] = [*ways.get(node[0].tobytes(), []), node]
    long = [way[-DEPTH:] for way in ways.values() if len(way) > DEPTH]
    arrays = problem.data, problem.lower, problem.upper, float(problem.scale)
    whole = jax.device_put((arrays, cutoff, tree.bound - tree.root.bound, tree.pace.value))
    return [
        Dive(*whole, way[0][0], tuple(map(np.array, list(zip(*way, strict=True))[1:])))
        for way in long[len(long) // 3 :: max(2 * len(long) // (3 * DIVES), 1)]
    ]


def loss(weights, dive):
    (data, lower, upper, scale), rule = dive.problem, node_rule(weights)

    def node(parent, step):
        allowed, shift = step
        facts = {"budget": CALLS, "lower": lower, "depth": 1, "pace": dive.pace, "shift": shift}

        def call(carry, _):
            point, state = carry
            value, slope, *_ = evaluate_node(data, point, allowed)
            move, state = rule.update(-slope / scale, state, point, **facts)
            return (jnp.clip(point + move, lower, upper), state), value

        first = jnp.clip(parent + shift, lower, upper)
        (last, _), values = jax.lax.scan(call, (first, rule.init(first)), length=CALLS)
        proven = jnp.stack([values[CALLS // 2], evaluate_node(data, last, allowed).value])
        shortfall = jnp.maximum((dive.cutoff - proven) / dive.rise, -0.3)
        return last, shortfall.min() + HALF_WAY_SHARE * shortfall[0]

    return jax.lax.scan(node, dive.start, dive.steps)[1] @ DEPTH_SHARES


@jax.jit
def estimate(weights, dive, seed):
    """The tree's pace is only roughly right, so it is stirred here."""
    for_pace, for_noise = jax.random.split(jax.random.key(seed))
    dive = dive._replace(pace=dive.pace * jnp.exp(0.3 * jax.random.normal(for_pace)))
    one_run = jax.custom_batching.sequential_vmap(lambda w: loss(w.reshape(weights.shape), dive))
    value, gradient = by_evolution(one_run, weights.ravel(), for_noise, POPULATION, NOISE)
    return value, (gradient / (jnp.linalg.norm(gradient) + 0.2)).reshape(weights.shape)


def fit(weights, drawn, steps, rate, threads):
    random = np.random.default_rng(steps)
    optimizer = optax.adam(optax.cosine_decay_schedule(rate, steps, alpha=0.05), b2=0.99)
    state, update, losses = optimizer.init(weights), jax.jit(optimizer.update), []

    def finished(index, seed):
        return jax.device_get(estimate(weights, drawn[index], seed))

    for step in range(1, steps + 1):
        batch = threads.map(finished, *random.integers([[len(drawn)], [2**31]], size=(2, BATCH)))
        values, gradients = zip(*batch, strict=True)
        change, state = update(np.nanmean(gradients, axis=0), state)
        weights, losses = weights + np.asarray(change), [*losses, *values]
        if step % 100 == 0:
            print(f"step {step} of {steps}, loss {np.mean(losses[-100 * BATCH :]):.3f}", flush=True)
    return weights


def main(path):
    weights = np.zeros((KNOTS, len(Numbers._fields)), np.float32)
    with ThreadPoolExecutor(2) as threads:
        chosen = [one for some in threads.map(problems, range(len(SHAPES))) for one in some]
        for steps, rate in ROUNDS:
            draw = functools.partial(dives, node_rule(weights))
            drawn = [
                dive for some in threads.map(draw, *zip(*chosen, strict=True)) for dive in some
            ]
            weights = fit(weights, drawn, steps, rate, threads)
            rows = ",\n".join(json.dumps(row) for row in weights.astype(float).round(3).tolist())
            Path(path).write_text(f"[\n{rows}\n]\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
