"""Compare the learned rule with the default and with tuned hand-made rules, on real files.

    python experiments/tune_baselines.py --output results
    python experiments/train_learned.py --output results --short --seeds 0 1 2 --without FAMILY ...
    python experiments/compare_learned.py --output results --data FOLDER

It prints geometric means of the gaps that proven bounds leave to the best bound known, and writes
every gap to gaps.csv. It takes in whichever of those results it finds.
"""

import argparse
import collections
import functools
import json
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import learning_plots
import numpy as np
import studies
from real_problems import real_duals
from tune_baselines import LEAST_GAP, RULES, applies

import lagrangejax as lj

BUDGETS = (50, 100, 500, 2000)
TARGET, TIMINGS = 1e-3, 5


def contenders(folder, family, dual):
    """For each rule's name, the rule and the budgets that it is run with."""
    found = {"default": (None, BUDGETS), "learned": (lj.learn.learned(), BUDGETS)}
    if (path := folder / "tuned.json").exists():
        for name, numbers in json.loads(path.read_text())[family].items():
            if applies(name, dual):
                found[f"tuned {name}"] = RULES[name][0](**numbers), [100]
    for path in sorted(folder.glob("learned-*.json")):
        found[path.stem] = lj.learn.load(path), [100, 500]
    alone = {path.stem: lj.learn.load_weights(path) for path in sorted(folder.glob("short-*.json"))}
    alone = {"cycles alone": lj.learn.learned_weights()} | alone if alone else {}
    for name, weights in alone.items():
        found[name] = lj.learn.cycles_rule(weights, finish=False), [100]
    return found


def measure(folder, family, dual):
    """The best bound known, and the gap of each rule and budget."""
    bounds = {
        (name, calls): lj.solve(dual, rule, max_iterations=calls).lower_bound
        for name, (rule, budgets) in contenders(folder, family, dual).items()
        for calls in budgets
    }
    best = max(lj.solve(dual).lower_bound, *bounds.values())
    return best, {key: (best - bound) / abs(best) for key, bound in bounds.items()}


def time_to_target(dual, rule, best):
    """The calls and the seconds of a whole `solve` with no budget given, stopped within 0.1%."""
    run = functools.partial(lj.solve, dual, rule, upper_bound=best - TARGET * abs(best))
    calls, seconds = run().iterations, []
    for _ in range(TIMINGS):
        began = time.perf_counter()
        run()
        seconds.append(time.perf_counter() - began)
    return calls, min(seconds)


def print_gaps(gaps):
    """A rule that cannot run on all of a family is left out of it."""
    for calls in BUDGETS:
        rows = collections.defaultdict(lambda: dict.fromkeys(gaps, ""))
        for family, files in gaps.items():
            for key in next(iter(files.values())):
                own = [one.get(key) for one in files.values()]
                if key[1] == calls and None not in own:
                    mean = studies.geometric_mean(np.maximum(own, LEAST_GAP))
                    rows[key[0]][family] = f"{mean:.2e}"
        table = [(name, *row.values()) for name, row in rows.items()]
        studies.print_table(f"At {calls} calls", ("Rule", *gaps), table)


def print_times(duals, bests):
    rows, rules = [], (None, lj.learn.learned())
    for family, files in duals.items():
        found = np.array(
            [
                [time_to_target(dual, rule, bests[family, name]) for rule in rules]
                for name, dual in files.items()
            ]
        )
        (calls, seconds), (own_calls, own_seconds) = studies.geometric_mean(found)
        sooner = f"{(found[:, 1, 1] < found[:, 0, 1]).sum()} of {len(found)}"
        figures = (calls, own_calls, 1e3 * seconds, 1e3 * own_seconds, own_seconds / seconds)
        rows.append((family, *(f"{figure:.3g}" for figure in figures), sooner))
    header = ("Family", "Default's calls", "Learned", "Default's ms", "Learned", "Ratio", "Sooner")
    studies.print_table("To 0.1%", header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("results"), help="a folder")
    parser.add_argument("--data", type=Path, required=True, help="with sndlib/, canad/, classic/")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    duals, bests, gaps = real_duals(options.data), {}, collections.defaultdict(dict)
    files = [(family, name) for family in duals for name in duals[family]]

    def measure_file(family, name):
        return measure(options.output, family, duals[family][name])

    with ThreadPoolExecutor(2) as threads:
        measured = threads.map(measure_file, *zip(*files, strict=True))
        for (family, name), found in zip(files, measured, strict=True):
            bests[family, name], gaps[family][name] = found
            studies.notice(f"measured {family}: {name}")
    rows = [(*file, *key, gap) for file in files for key, gap in gaps[file[0]][file[1]].items()]
    studies.write_csv(options.output / "gaps.csv", ("family", "file", "rule", "calls", "gap"), rows)
    print_gaps(gaps)
    print_times(duals, bests)
    learning_plots.plot_schedules(duals, options.output / "learned-schedule.png")


if __name__ == "__main__":
    studies.run(main)
