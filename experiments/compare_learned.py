"""Compare trained rules with tuned hand-made ones, on networks that neither has seen.

    python experiments/learn_schedule.py --output results --seeds 0 1 2
    python experiments/compare_learned.py --output results --sndlib FOLDER

It prints geometric means of the gaps that proven bounds leave to the exact LP, and writes every
gap to gaps.csv. The baselines' settings are kept in tuned.json: delete it to tune them again.
"""

import argparse
import csv
import functools
import itertools
import json
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import optax
from learning_plots import plot_convergence
from random_networks import (
    LARGE,
    TRAINING,
    UNSEEN,
    knapsack_examples,
    path_examples,
    training_split,
)

import lagrangejax as lj

# The SNDlib networks with explicit capacities, under each link model that they are run with.
BOTH_WAYS = "brain cost266 dfn-gwin di-yuan newyork nobel-germany nobel-us pdh ta1 ta2"
SNDLIB = [(name, links) for name in BOTH_WAYS.split() for links in ("undirected", "bidirected")]
SNDLIB.append(("giul39", "directed"))
# The paper's rules are far behind the others, so fewer networks choose among them.
PAPER_NETWORKS = 40


def adam(first_rate, last_rate, b1, b2):
    return optax.chain(optax.scale_by_adam(b1, b2), lj.rules.decaying_rate(first_rate, last_rate))


GRIDS = {
    "Adam with decay": (
        adam,
        {
            "first_rate": [0.1, 0.3, 1.0, 3.0],
            "last_rate": [1e-6, 1e-5, 1e-4, 1e-3],
            "b1": [0.2, 0.5, 0.7, 0.9],
            "b2": [0.3, 0.7, 0.9, 0.99],
        },
    ),
    "volume": (
        lj.rules.volume,
        {"beta": [0.003, 0.03, 0.1, 0.5], "alpha": [0.03, 0.1, 0.3, 0.6], "reds": [1, 2, 4, 10]},
    ),
    "bundle": (lj.rules.proximal_bundle, {"first_step": [0.1, 0.3, 1.0, 3.0, 10.0, 30.0]}),
    "dilation": (lj.rules.space_dilation, {"first_step": [0.1, 0.5, 2.0], "dilation": [2, 4, 7]}),
}


class Column(NamedTuple):
    """Test networks, the oracle calls that they get, and the tuning that the baselines take."""

    examples: str
    calls: int
    tuning: str


COLUMNS = [
    Column("generated", 100, "paths 100"),
    Column("SNDlib", 100, "paths 100"),
    Column("large", 100, "paths 100"),
    Column("generated", 500, "paths 500"),
    Column("SNDlib", 500, "paths 500"),
    Column("knapsack", 100, "knapsack 100"),
    Column("knapsack", 500, "knapsack 500"),
]


def geometric_mean(gaps):
    return np.exp(np.log(np.maximum(gaps, 1e-6)).mean(axis=0))


@functools.partial(jax.jit, static_argnums=0)
def grid_bounds(make_rule, points, dual, calls):
    def bound(numbers):
        return lj.solve(dual, make_rule(**numbers), max_iterations=calls).lower_bound

    return jax.vmap(bound)(points)


def tune(duals, optima, calls, families):
    """For the paper's 36 and each family, the choice of least mean gap on these duals."""

    def best(bounds):
        return geometric_mean(1 - np.array(bounds) / optima[: len(bounds), None]).argmin()

    paper = lj.sweep(duals[:PAPER_NETWORKS], lj.rules.paper_rules(), max_iterations=calls)
    settings = {"paper": paper.runs[best(paper.lower_bound)].rule}
    for name in families:
        make_rule, grid = GRIDS[name]
        table = np.array(list(itertools.product(*grid.values())))
        points = dict(zip(grid, table.T, strict=True))
        chosen = best([grid_bounds(make_rule, points, dual, calls) for dual in duals])
        settings[name] = dict(zip(grid, table[chosen].tolist(), strict=True))
    return settings


def tuned_settings(path):
    """All tuning is on the training stream. At 500 calls it takes the first tenth, to save time."""
    if not path.exists():
        duals, optima = path_examples(TRAINING, training_split(quick=False)[0])
        duals, tenth = lj.learn.bucket_duals(duals, 1), len(duals) // 10
        knapsacks, strong = knapsack_examples(TRAINING, 6)
        knapsacks = lj.pad_duals(knapsacks)
        # A matrix for the thousands of multipliers of a knapsack dual would be too slow.
        light = [name for name in GRIDS if name != "dilation"]
        settings = {
            "paths 100": tune(duals, optima, 100, GRIDS),
            "paths 500": tune(duals[:tenth], optima[:tenth], 500, GRIDS),
            "knapsack 100": tune(knapsacks, strong, 100, light),
            "knapsack 500": tune(knapsacks, strong, 500, light),
        }
        path.write_text(json.dumps(settings, indent=1))
    return json.loads(path.read_text())


def baselines(settings):
    tuned = {name: GRIDS[name][0](**settings[name]) for name in GRIDS if name in settings}
    paper = lj.rules.named(settings["paper"])
    return {"best of the paper's 36": paper, **tuned, "default": lj.rules.default()}


def unseen_examples(sndlib):
    """For each set of test networks, a list of (name, dual, optimum)."""
    paths = {
        "generated": list(zip(range(120), *path_examples(UNSEEN, 120), strict=True)),
        "large": list(zip(range(24), *path_examples(LARGE, 24, growth=3), strict=True)),
    }
    for name, links in SNDLIB if sndlib else []:
        network = lj.read(sndlib / f"{name}.txt", links=links, capacities="explicit")
        dual = lj.path_relaxation(network, floyd_warshall="elimination")
        paths.setdefault("SNDlib", []).append((f"{name} {links}", dual, lj.lp_value(network)))
    sets = paths | {"knapsack": list(zip(range(16), *knapsack_examples(UNSEEN, 16), strict=True))}
    # Padding everything together leaves one shape to compile for each kind of dual.
    padded = iter(lj.learn.bucket_duals([row[1] for rows in sets.values() for row in rows], 1))
    return {key: [(row[0], next(padded), row[2]) for row in rows] for key, rows in sets.items()}


def measure(rule, examples, calls):
    """The proven gaps (networks,), and the unproven ones at each call (networks, calls)."""
    gaps, curves = [], np.full((len(examples), calls), np.nan)
    for curve, (_, dual, optimum) in zip(curves, examples, strict=True):
        result = lj.solve(dual, rule, max_iterations=calls, history=True)
        gaps.append(1 - result.lower_bound / optimum)
        curve[: result.iterations] = 1 - result.history / optimum
    return np.array(gaps), curves


def print_table(means):
    print("| Rule |", " | ".join(f"{column.examples}, {column.calls}" for column in means), "|")
    print("| --- " * (len(means) + 1) + "|")
    for name in next(iter(means.values())):
        cells = [f"{column[name]:.1e}" if name in column else "" for column in means.values()]
        print(f"| {name} |", " | ".join(cells), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("results"), help="the trained rules")
    parser.add_argument("--sndlib", type=Path, help="a folder of SNDlib's native files")
    options = parser.parse_args()
    learned = {
        f"learned {kind}, seed {path.stem.split('-')[1]}": lj.learn.load(path)
        for kind in ("schedule", "network", "bundle")
        for path in sorted(options.output.glob(f"{kind}-*.json"))
    }
    if not learned:
        parser.error(f"{options.output} holds no trained rule: run learn_schedule.py first")
    settings, sets = tuned_settings(options.output / "tuned.json"), unseen_examples(options.sndlib)

    means, panels, rows = {}, {}, [("set", "calls", "rule", "network", "gap")]
    for column in (column for column in COLUMNS if column.examples in sets):
        examples = sets[column.examples]
        for name, rule in (baselines(settings[column.tuning]) | learned).items():
            gaps, curves = measure(rule, examples, column.calls)
            means.setdefault(column, {})[name] = geometric_mean(gaps)
            for (network, _, _), gap in zip(examples, gaps, strict=True):
                rows.append((column.examples, column.calls, name, network, gap))
            if column in COLUMNS[:2] and (name not in learned or name.endswith("seed 0")):
                panels.setdefault(column.examples, {})[name.removesuffix(", seed 0")] = curves
    with (options.output / "gaps.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    plot_convergence(panels, options.output / "comparison.png")
    print_table(means)


if __name__ == "__main__":
    main()
