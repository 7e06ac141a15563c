"""An iteration of the learned rule beside one of Adam, on a large dual with a cheap oracle."""

import argparse

import jax.numpy as jnp
import numpy as np
import optax

import lagrangejax as lj
from scripts.benchmarks.common import print_table, timed

CASES, REPEATS = ((10**5, 2000), (10**5, 100), (10**6, 100)), 3  # multipliers and calls


def row(size, calls):
    peak = np.random.default_rng(0).random(size, np.float32)
    dual = lj.Dual.from_function(
        lambda x, peak: -jnp.abs(x - peak).sum(), jnp.zeros(size), data=peak, nonnegative=True
    )
    costs = []
    for rule in (optax.adam(0.01), None, lj.learn.learned()):
        lj.solve(dual, rule, max_iterations=1)
        # Less a run of one call, which leaves out the tracing and the proof.
        once, whole = (
            min(
                (timed(lj.solve, dual, rule, max_iterations=budget) for _ in range(REPEATS)),
                key=lambda run: run[0],
            )
            for budget in (1, calls)
        )
        costs.append((whole[0] - once[0]) / (whole[1].iterations - 1) / size * 1e9)
    left = whole[1].lower_bound / once[1].lower_bound
    ratio = f"{costs[2] / costs[0]:.1f}"
    return f"{size:,}", f"{calls:,}", *(f"{cost:.1f}" for cost in costs), ratio, f"{left:.0e}"


def main(argv):
    argparse.ArgumentParser(prog="scripts/benchmark step", description=__doc__).parse_args(argv)
    header = ("Multipliers", "Calls", "Adam", "Default", "Learned", "Over Adam", "Its gap / first")
    rows = (row(size, calls) for size, calls in CASES)
    print_table("Nanoseconds for each multiplier and call", header, rows)
