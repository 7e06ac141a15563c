"""The seconds that the tree alone takes to prove a known optimum, by its rule at the nodes."""

import argparse
import time

import jax
import jax.numpy as jnp
import numpy as np
import optax

import lagrangejax as lj
from lagrangejax.tree.bounding import Bounder
from lagrangejax.tree.shifts import Shifts
from lagrangejax.tree.state import Options, Tree
from scripts.benchmarks.common import add_network_arguments, load, print_table, sources
from tests.tree_alone import network_problem

GAP, MOST_SECONDS = 1e-4, 40
OPTIMA = {
    "c33": 423_848,
    "r04.6": 74_030,
    "p33": 512_532,
    "pN1_3": 279_354,
    "pdh": 11_114_202,
    "di-yuan": 656_600,
    "c37": 94_213,
}


def lean_adam():
    """The best hand-made rule that we found for the nodes, with nothing that it does not need."""

    def update(slope, state, _, *, budget, depth, pace, **__):
        calls, mean, square = state
        first, fall = jnp.where(depth == 0, 0.1, 0.04 * pace), jnp.where(depth == 0, 0.003, 0.1)
        length = first * fall ** (calls / budget) * jnp.sqrt(1 - 0.9 ** (calls + 1))
        mean, square = mean + 0.1 * (slope - mean), square + 0.1 * (slope * slope - square)
        move = -length.astype(slope.dtype) * mean * jax.lax.rsqrt(square + 0.01)
        return move, (calls + 1, mean, square)

    return optax.GradientTransformationExtraArgs(
        lambda point: (jnp.zeros((), point.dtype), 0 * point, 0 * point), update
    )


class NoShifts(Shifts):
    def record(self, node, multipliers):
        pass


ADAM = lean_adam()
# The rule, its calls at a node, and whether nodes start shifted.
VERSIONS = {
    "Adam, 64 calls": (ADAM, 64, False),
    "Adam with shifts, 32": (ADAM, 32, True),
    "Trained with shifts, 32": (None, 32, True),
}


def close(network, optimum, rule, calls, shifted):
    problem = network_problem(network).problem
    bounder = Bounder(problem, rule)
    bounder.start([problem.start], [problem.allowed], [1], [1], np.inf, [1.0]).result()  # compiles
    began, tree = time.perf_counter(), Tree(bounder, Options(calls=calls, gap=GAP))
    if not shifted:
        tree.shifts = NoShifts(problem.start.size)
    tree.offer(lj.tree.Outcome(optimum))
    while tree.open_nodes:
        tree.step()
        if time.perf_counter() - began > MOST_SECONDS:
            return np.inf, tree.nodes
    if not optimum * (1 - 2 * GAP) <= tree.bound <= optimum:
        raise SystemExit(f"{network.name} ended at {tree.bound}, and its optimum is {optimum}")
    return time.perf_counter() - began, tree.nodes


def main(argv):
    parser = argparse.ArgumentParser(prog="scripts/benchmark nodes", description=__doc__)
    add_network_arguments(parser, list(OPTIMA))
    found = sources(parser.parse_args(argv))
    if unknown := set(found) - set(OPTIMA):
        parser.error(f"no optimum is known for {', '.join(sorted(unknown))}")
    lj.use_all_cores()

    def row(name):
        runs = [close(load(found[name]), OPTIMA[name], *version) for version in VERSIONS.values()]
        cells = [f"{seconds:.2f} ({nodes:,})" for seconds, nodes in runs]
        return name, *cells, f"{runs[-1][0] / runs[0][0]:.2f}"

    header = ("Network", *VERSIONS, "Last over first")
    print_table("Seconds (nodes)", header, map(row, found))
