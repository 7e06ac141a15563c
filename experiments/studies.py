"""What the studies of rules share: batches of duals, gaps, and tables."""

import csv
import functools
import sys
from pathlib import Path

import jax
import numpy as np

import lagrangejax as lj

PAPER_NETWORKS = [f"D.{number}" for number in range(1, 21)]
# Smaller gaps are rounding, and would swamp a geometric mean.
LEAST_GAP = 1e-6
_MOST_PADDING = 2.5


def read_networks(sources, **model):
    """Networks by name. In a folder, files that are no feasible network are skipped."""
    networks = {}
    for source in map(Path, sources):
        paths = sorted(filter(Path.is_file, source.iterdir())) if source.is_dir() else [source]
        for path in paths:
            try:
                network = lj.read(str(path), **model)
                lj.upper_bound(network)
            except lj.LagrangeJaxError as error:
                if path == source:
                    raise
                notice(f"skipped {path.name}: {str(error).splitlines()[0]}")
            else:
                networks[str(path) if path.name in networks else path.name] = network
    return networks


def build_duals(networks, relaxation="paths", **options):
    """The duals by name, padded in groups of like size. A group compiles only once."""
    build = lj.knapsack_relaxation
    if relaxation == "paths":
        build = functools.partial(lj.path_relaxation, floyd_warshall="elimination")
    duals = {name: build(network, **options) for name, network in networks.items()}
    groups = []
    for name, dual in sorted(duals.items(), key=lambda item: item[1].start.size):
        kind = jax.tree.structure(dual.data), networks[name].model.links
        for other, smallest, members in groups:
            if other == kind and dual.start.size <= _MOST_PADDING * smallest:
                members.append(name)
                break
        else:
            groups.append((kind, dual.start.size, [name]))
    padded = {}
    for _, _, members in groups:
        padded.update(zip(members, lj.pad_duals([duals[name] for name in members]), strict=True))
    return {name: padded[name] for name in duals}


def gaps(bounds, best):
    """How far `bounds` (networks, ...) lie below `best` (networks,), as a share of it."""
    best = np.reshape(best, (-1,) + (1,) * (np.ndim(bounds) - 1))
    return np.maximum(best - bounds, 0) / np.where(best == 0, 1, np.abs(best))


def geometric_mean(gap):
    """Over the first axis."""
    return np.exp(np.log(np.maximum(gap, LEAST_GAP)).mean(axis=0))


def print_table(title, header, rows):
    """As Markdown, in aligned columns."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for row in cells:
        print("|", " | ".join(map(str.ljust, row, widths)), "|", flush=True)


def write_csv(path, header, rows):
    def as_text(cell):
        formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if formula else cell

    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(as_text, row) for row in (header, *rows))


def notice(text):
    print(text, file=sys.stderr, flush=True)


def run(main):
    try:
        main()
    except (lj.LagrangeJaxError, OSError) as error:
        notice(f"error: {error}")
        sys.exit(2)
