"""Rank rules on networks, after tuning each on other networks.

    python experiments/compare_rules.py [NETWORK ...] [--rule RULE ...] [--output FOLDER]

A RULE is a name from `lj.rules.names()`, or FILE.py:FUNCTION for a function that makes a rule,
followed by the values to try for any of its numbers:

    --rule default --rule "volume alpha=0.03,0.1 reds=5,10,20" --rule "mine.py:sign rate=0.1,1"
"""

import argparse
import functools
import itertools
import runpy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rule_plots
import studies
from random_networks import telecom_network

import lagrangejax as lj

FIELD = (
    "default",
    "bundle",
    "adam first_rate=0.01,0.03,0.1,0.3,1 last_rate=1e-6,1e-5,1e-4,1e-3",
    "volume alpha=0.01,0.03,0.1,0.3 reds=2,5,10,20,50",
    "color-tv sigma=0,0.5,0.8,0.95 reds=5,10,20,50,100",
    "fumero-tv half_life=1,2,5,10 patience=10,20,50,100,200",
    "restarted first_step=0.03,0.1,0.3,1 patience=10,25,50,100,200",
    "diminishing first_step=0.1,0.3,1,3,10 power=0.5,0.7,0.85,1",
    "SG5-R2",
    "SG3-R4",
)
_TUNING_STREAM = 4242
_LINK_MODELS = ("undirected", "bidirected", "undirected", "bidirected", "undirected", "directed")


class Entry(NamedTuple):
    """A rule's label, the function that makes it, and the values to try for its numbers."""

    label: str
    make: Any
    grid: dict


def main(arguments=None):
    options = parse_options(arguments)
    entries = [parse_rule(text) for text in options.rule or FIELD]
    model = {"links": options.links, "capacities": options.capacities}
    networks = studies.read_networks(options.networks, **model)
    if not networks:
        raise lj.InputError("there is no network to score the rules on")
    options.output.mkdir(parents=True, exist_ok=True)

    chosen, surfaces = tune(entries, networks, options)
    duals, optima = duals_and_optima(networks, options)
    results = {}
    for label, rule in chosen.items():
        studies.notice(f"scoring {label}")
        solve = functools.partial(lj.solve, max_iterations=options.calls, history=True)
        results[label] = [solve(dual, rule) for dual in duals.values()]
    report(list(networks), results, optima, options)
    if surfaces:
        report_tuning(surfaces, options.output)


def parse_options(arguments):
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    add = parser.add_argument
    add("networks", nargs="*", default=studies.PAPER_NETWORKS, help="files, folders or D.1 to D.20")
    add("--rule", action="append", help="by default the field's rules")
    add("--relaxation", choices=("paths", "knapsack"), default="paths")
    add("--links", choices=("undirected", "bidirected", "directed"))
    add("--capacities", choices=("explicit", "modular", "single-modular", "linear"))
    add("--calls", type=int, default=2000, help="the oracle calls of each run")
    add("--tuning-networks", type=int, default=8, help="how many to generate")
    add("--tolerance", type=float, default=1e-3, help="the gap that the profiles count calls to")
    add("--output", type=Path, default=Path("comparison"), help="the folder for pictures and CSV")
    options = parser.parse_args(arguments)
    if min(options.calls, options.tuning_networks, options.tolerance) <= 0:
        parser.error("--calls, --tuning-networks and --tolerance must be positive")
    return options


def parse_rule(text):
    name, *settings = text.split() or [""]
    grid = {}
    for setting in settings:
        argument, _, values = setting.partition("=")
        try:
            grid[argument] = [float(value) for value in values.split(",")]
        except ValueError:
            raise lj.InputError(f"write a rule's numbers as NAME=1,2,3, not {setting!r}") from None
    path, _, function = name.rpartition(":")
    make = runpy.run_path(path).get(function) if path else functools.partial(lj.rules.named, name)
    if not callable(make):
        raise lj.InputError(f"{path} has no function {function!r}")
    try:
        make(**{argument: values[0] for argument, values in grid.items()})
    except TypeError as error:
        raise lj.InputError(f"{name} does not take these numbers: {error}") from None
    return Entry(function, make, grid)


def duals_and_optima(networks, options):
    strong = options.relaxation == "knapsack"
    optima = np.array([lj.lp_value(network, strong=strong) for network in networks.values()])
    return studies.build_duals(networks, options.relaxation), optima


def tune(entries, scored, options):
    """The best rule of each entry by its label, and the (entry, mean gap at each grid point)."""
    chosen, surfaces = {}, []
    tuning = functools.cache(lambda: duals_and_optima(tuning_networks(scored, options), options))
    for entry in entries:
        best = [0] * len(entry.grid)
        if any(len(values) > 1 for values in entry.grid.values()):
            studies.notice(f"tuning {entry.label}")
            duals, optima = tuning()
            result = lj.sweep(duals, entry.make, entry.grid, max_iterations=options.calls)
            means = studies.geometric_mean(studies.gaps(result.lower_bound, optima))
            best = np.unravel_index(means.argmin(), means.shape)
            surfaces.append((entry, means))
        numbers = {name: entry.grid[name][at] for name, at in zip(entry.grid, best, strict=True)}
        label = " ".join([entry.label, *(f"{name}={value:g}" for name, value in numbers.items())])
        chosen[label] = entry.make(**numbers)
    return chosen, surfaces


def tuning_network(index):
    links = _LINK_MODELS[index % len(_LINK_MODELS)]
    random = np.random.default_rng([_TUNING_STREAM, index])
    return telecom_network(random, links, (8, 24), 40 if links == "bidirected" else 56)


def tuning_networks(scored, options):
    """Generated networks of the same link models as the scored ones, and none of them."""
    models = {network.model.links for network in scored.values()}
    generated = map(tuning_network, itertools.count())
    alike = (network for network in generated if network.model.links in models)
    return dict(enumerate(itertools.islice(alike, options.tuning_networks)))


def best_so_far(history, calls):
    """(calls,) a run that stopped early keeps its best value."""
    return np.pad(np.fmax.accumulate(history), (0, calls - len(history)), mode="edge")


def report(names, results, optima, options):
    final = {
        label: studies.gaps(np.array([run.lower_bound for run in runs]), optima)
        for label, runs in results.items()
    }
    ranking, runs, curves, needed = [], [], {}, {}
    for label in sorted(final, key=lambda label: studies.geometric_mean(final[label])):
        values = np.array([best_so_far(run.history, options.calls) for run in results[label]])
        gaps = studies.gaps(values, optima)
        reached = gaps <= options.tolerance
        curves[label] = studies.geometric_mean(gaps)
        needed[label] = np.where(reached.any(axis=1), reached.argmax(axis=1) + 1, np.inf)
        outcomes = zip(names, results[label], final[label], needed[label], strict=True)
        for name, run, gap, calls in outcomes:
            runs.append(
                [name, label, run.lower_bound, gap, run.iterations, run.status.label, calls]
            )
        figures = (studies.geometric_mean(final[label]), final[label].max())
        counts = (reached.any(axis=1).sum(), f"{np.median(needed[label]):g}")
        ranking.append([label, *(f"{figure:.1e}" for figure in figures), *counts])

    within = f"within {options.tolerance:g}"
    header = ["rule", "geometric mean gap", "worst gap", f"networks {within}", "median calls to it"]
    title = f"Gap to the LP on {len(names)} networks within {options.calls:,} calls"
    studies.print_table(title, header, ranking)
    folder = options.output
    studies.write_csv(folder / "ranking.csv", header, ranking)
    header = ["network", "rule", "lower_bound", "gap", "iterations", "status", "calls_to_tolerance"]
    studies.write_csv(folder / "runs.csv", header, runs)
    rows = zip(range(1, options.calls + 1), *curves.values(), strict=True)
    studies.write_csv(folder / "convergence.csv", ["calls", *curves], rows)
    rule_plots.convergence(folder / "convergence.png", curves, len(names))
    rule_plots.profiles(folder / "profiles.png", needed, options.tolerance)


def report_tuning(surfaces, folder):
    rows = []
    for entry, means in surfaces:
        for point, mean in zip(itertools.product(*entry.grid.values()), means.flat, strict=True):
            numbers = " ".join(f"{n}={value:g}" for n, value in zip(entry.grid, point, strict=True))
            rows.append([entry.label, numbers, mean])
    studies.write_csv(folder / "tuning.csv", ["rule", "numbers", "geometric_mean_gap"], rows)
    flat = [(entry.label, entry.grid, means) for entry, means in surfaces if means.ndim == 2]
    if flat:
        rule_plots.heat_maps(folder / "heat_map.png", flat)


if __name__ == "__main__":
    studies.run(main)
