"""Tables 4-9 of Bakkar Ennaifer, Bhar Layeb and Mansour Zeghal, beside the published values.

    python experiments/paper_tables.py [--sndlib FOLDER] [--csv FILE]

It also shows how the ranking depends on the upper bound and on inequalities (12), and sets the
default rule against all 36 of the paper's.
"""

import argparse
import dataclasses
import time

import numpy as np
import studies

import lagrangejax as lj

PATIENCE = 100
EQUAL_CALLS = 2000
RULES = list(lj.rules.paper_rules())
WITH_R1 = [f"SG{number}-R1" for number in range(1, 7)]
WITH_SG3, WITH_SG5 = ([f"{name}-R{number}" for number in range(1, 7)] for name in ("SG3", "SG5"))

# Each pair of tables: its rules, the rules that its best bound is taken from, and the published
# gaps and seconds on the random and on the real networks.
TABLES = {
    (4, 5): (
        WITH_R1,
        WITH_R1,
        {
            "Rand.": [13.18, 9.08, 1.60, 9.41, 4.87, 10.26],
            "Real.": [7.26, 7.26, 2.89, 7.26, 0, 7.26],
        },
        {
            "Rand.": [0.86, 0.91, 1.12, 0.88, 1.33, 0.85],
            "Real.": [1.48, 1.34, 1.18, 1.46, 1.33, 1.23],
        },
    ),
    (6, 7): (
        WITH_SG3,
        WITH_SG3 + WITH_SG5,
        {
            "Rand.": [5.91, 8.10, 6.08, 1.57, 5.67, 6.17],
            "Real.": [39.38, 39.38, 38.07, 0.06, 35.27, 39.11],
        },
        {
            "Rand.": [1.19, 1.10, 1.18, 2.13, 1.41, 1.12],
            "Real.": [1.02, 1.03, 1.05, 15.76, 1.23, 0.14],
        },
    ),
    (8, 9): (
        WITH_SG5,
        WITH_SG3 + WITH_SG5,
        {
            "Rand.": [5.49, 6.49, 5.06, 1.74, 4.81, 6.11],
            "Real.": [38.69, 37.75, 37.56, 0.16, 34.75, 39.76],
        },
        {
            "Rand.": [1.35, 1.29, 1.41, 4.72, 1.36, 1.34],
            "Real.": [1.38, 1.35, 1.36, 22.24, 1.37, 0.15],
        },
    ),
}


@dataclasses.dataclass
class Study:
    """The networks by name, the places of the random and the real ones, and every run so far."""

    networks: dict
    groups: dict
    max_iterations: int
    rows: list = dataclasses.field(default_factory=list)

    def gaps_to_lp(self, setting, duals, optima, rules, upper_bounds=None, **limits):
        """(networks, rules) the bounds, and their gaps to the LP."""
        studies.notice(f"running: {setting}")
        if upper_bounds is not None:
            duals = {
                name: dataclasses.replace(dual, upper_bound=dual.upper_bound * 0 + bound)
                for (name, dual), bound in zip(duals.items(), upper_bounds, strict=True)
            }
        result = lj.sweep(duals, rules, **limits)
        gaps = studies.gaps(result.lower_bound, optima)
        for run, gap in zip(result, gaps.ravel(), strict=True):
            self.rows.append([setting, run.network, run.rule, run.lower_bound, gap, run.iterations])
        return result.lower_bound, gaps

    @property
    def paper_limits(self):
        return {"patience": PATIENCE, "max_iterations": self.max_iterations}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sndlib", nargs="+", default=[], metavar="PATH", help="folder or files")
    parser.add_argument("--random", nargs="+", default=studies.PAPER_NETWORKS, metavar="D.N")
    parser.add_argument("--max-iterations", type=int, default=20_000, help="a cap on every run")
    parser.add_argument("--csv", metavar="FILE", help="write every run")
    options = parser.parse_args(arguments)

    model = {"links": "undirected", "capacities": "explicit"}
    random = studies.read_networks(options.random, **model)
    networks = random | studies.read_networks(options.sndlib, **model)
    groups = {"Rand.": slice(len(random))}
    if len(networks) > len(random):
        groups["Real."] = slice(len(random), None)
    study = Study(networks, groups, options.max_iterations)
    for group, places in groups.items():
        print(f"{group}: {', '.join(list(networks)[places])}")

    optima = np.array([lj.lp_value(network) for network in networks.values()])
    raw = studies.build_duals(networks, raw=True)
    setting = "first design"
    bounds, gaps = study.gaps_to_lp(setting, raw, optima, RULES, **study.paper_limits)
    print_tables(study, bounds, gaps, measure_seconds(study))
    print_rankings(study, {setting: gaps} | other_settings(study, raw, optima))
    print_against_default(study, raw, optima)
    if options.csv:
        header = ["setting", "network", "rule", "lower_bound", "gap_to_lp", "iterations"]
        studies.write_csv(options.csv, header, study.rows)


def measure_seconds(study):
    """Each rule's (networks,) seconds, alone, on duals that are not padded, once compiled."""
    studies.notice("timing each rule alone")
    seconds = {rule: [] for rule in WITH_R1 + WITH_SG3 + WITH_SG5}
    for network in study.networks.values():
        dual = lj.path_relaxation(network, raw=True)
        lj.solve(dual, RULES[0], max_iterations=1)
        for rule, times in seconds.items():
            began = time.perf_counter()
            lj.solve(dual, rule, **study.paper_limits)
            times.append(time.perf_counter() - began)
    return seconds


def print_tables(study, bounds, gaps_to_lp, seconds):
    def rows(published, measures, digits):
        for group, places in study.groups.items():
            yield [group, "published", *(f"{value:.2f}" for value in published[group])]
            for label, values in measures.items():
                yield [group, label, *(f"{mean:.{digits}f}" for mean in values[places].mean(0))]

    for (gap_table, time_table), (rules, rivals, gaps, times) in TABLES.items():
        own = [RULES.index(rule) for rule in rules]
        best = bounds[:, [RULES.index(rule) for rule in rivals]].max(axis=1)
        measures = {
            "to the best": 100 * studies.gaps(bounds[:, own], best),
            "to the LP": 100 * gaps_to_lp[:, own],
        }
        header = ["", "", *rules]
        studies.print_table(f"Table {gap_table}: mean gap (%)", header, rows(gaps, measures, 2))
        measures = {"here": np.transpose([seconds[rule] for rule in rules])}
        studies.print_table(f"Table {time_table}: mean seconds", header, rows(times, measures, 3))


def other_settings(study, raw, optima):
    """The gaps under a looser and a tighter upper bound, and without inequalities (12)."""
    networks, limits = study.networks.values(), study.paper_limits
    targets = {
        "largest facilities": [largest_everywhere(network) for network in networks],
        "LP + 5%": 1.05 * optima,
    }
    settings = {
        setting: study.gaps_to_lp(setting, raw, optima, RULES, bounds, **limits)[1]
        for setting, bounds in targets.items()
    }
    setting = "first design, without (12)"
    plain = studies.build_duals(study.networks, raw=True, cover=False)
    optima = np.array([lj.lp_value(network, cover=False) for network in networks])
    return settings | {setting: study.gaps_to_lp(setting, plain, optima, RULES, **limits)[1]}


def largest_everywhere(network):
    """The cost of the dearest facility on every link, or of the first design if that is more."""
    dearest = np.zeros(network.num_links)
    np.maximum.at(dearest, network.facility_link, network.facility_cost)
    return max(dearest.sum() + network.installed_cost.sum(), lj.upper_bound(network))


def print_rankings(study, settings):
    rows = []
    for group, places in study.groups.items():
        for setting, gaps in settings.items():
            means = 100 * gaps[places].mean(axis=0)
            order = np.argsort(means, kind="stable").tolist()
            leaders = [f"{RULES[place]} {means[place]:.2f}" for place in order[:3]]
            chosen = RULES.index("SG3-R4")
            by_direction, by_step = means.reshape(6, 6).mean(1), means.reshape(6, 6).mean(0)
            rows.append(
                [
                    group,
                    setting,
                    ", ".join(leaders),
                    f"{means[chosen]:.2f} (place {order.index(chosen) + 1})",
                    " ".join(f"SG{place + 1}" for place in np.argsort(by_direction)),
                    " ".join(f"R{place + 1}" for place in np.argsort(by_step)),
                ]
            )
    header = ["", "upper bound", "best of the 36", "SG3-R4", "directions", "steps"]
    studies.print_table("Rankings by mean gap to the LP (%), best first", header, rows)


def print_against_default(study, raw, optima):
    scaled = studies.build_duals(study.networks)
    calls = min(EQUAL_CALLS, study.max_iterations)
    contests = {
        "paper's, from zero": (raw, RULES),
        "paper's, warm and scaled": (scaled, RULES),
        "default, from zero": (raw, ["default"]),
        "default": (scaled, ["default"]),
    }
    rows = []
    for setting, (duals, rules) in contests.items():
        gaps = study.gaps_to_lp(setting, duals, optima, rules, max_iterations=calls)[1]
        for group, places in study.groups.items():
            means = studies.geometric_mean(gaps[places])
            best = means.argmin()
            luckiest = studies.geometric_mean(gaps[places].min(axis=1))
            figures = (means[best], gaps[places, best].max(), luckiest)
            rows.append([group, setting, rules[best], *(f"{figure:.1e}" for figure in figures)])
    header = ["", "rules", "best", "geometric mean", "worst", "best for each network"]
    title = f"Gap to the LP within {calls:,} calls, counting {studies.LEAST_GAP:g} at least"
    studies.print_table(title, header, sorted(rows, key=lambda row: row[0]))


if __name__ == "__main__":
    studies.run(main)
