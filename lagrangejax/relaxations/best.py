"""The best bound on a network that fits a time, from both relaxations."""

import time
from collections.abc import Callable
from typing import NamedTuple

from lagrangejax.errors import LimitError
from lagrangejax.network.commodities import merge_demands
from lagrangejax.network.network import Network
from lagrangejax.relaxations.knapsack import knapsack_bytes, knapsack_relaxation
from lagrangejax.relaxations.paths import path_relaxation
from lagrangejax.solver.dual import Dual
from lagrangejax.solver.result import Result
from lagrangejax.solver.solve import solve
from lagrangejax.solver.status import Status
from lagrangejax.solver.step import Rule
from lagrangejax.solver.watch import Watch

_SECONDS = 7.0
_KNAPSACK_BYTES = 1.5 * 2**30
# Fewer calls than these take the knapsack relaxation nowhere near its maximum.
_USEFUL_CALLS = 100
# Multipliers and flows that one core treats in a second, and the seconds to build and compile.
_ENTRIES_PER_SECOND = 1e9
_SETUP_SECONDS = 1.5

Progress = Callable[[str, int, int, float], None]


class BestBound(NamedTuple):
    """The name of the relaxation that gave the best bound, its dual, and the run."""

    relaxation: str
    dual: Dual
    result: Result

    @property
    def lower_bound(self) -> float:
        return self.result.lower_bound


def best_bound(
    network: Network,
    rule: Rule | str | None = None,
    *,
    cover: bool = True,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    patience: int | None = None,
    upper_bound: float | None = None,
    history: bool = False,
    average_solutions: bool = False,
    progress: Progress | None = None,
) -> BestBound:
    """Run the path relaxation, then the knapsack relaxation if it fits, and keep the better.

    Without `time_limit` the path relaxation runs to its end, and the knapsack relaxation gets what
    is left of seven seconds. `progress` gets the relaxation's name, the calls made, the most
    that it will make, and its best value. The other arguments are those of `solve`.
    """
    runs: list[BestBound] = []

    def run(name: str, dual: Dual, seconds: float | None) -> None:
        most = max_iterations or dual.budget
        if seconds is not None and max_iterations is None:
            most = calls_within(dual, rule, seconds, upper_bound, average_solutions)
        result = solve(
            dual,
            rule,
            max_iterations=most,
            patience=patience,
            upper_bound=upper_bound,
            time_limit=None if time_limit is None else watch.remaining,
            history=history,
            average_solutions=average_solutions,
            progress=progress and (lambda made, value: progress(name, made, most, value)),
        )
        runs.append(BestBound(name, dual, result))

    with Watch(time_limit) as watch:
        if network.commodity_cost is None:
            dual = path_relaxation(network, cover=cover)
            run("paths", dual, None if time_limit is None else watch.remaining)
        seconds = _SECONDS - watch.elapsed if time_limit is None else watch.remaining
        if not runs or (watch.status == Status.RUNNING and _knapsack_fits(network, seconds)):
            try:
                began = watch.elapsed
                dual = knapsack_relaxation(network)
                run("knapsack", dual, seconds - (watch.elapsed - began))
            except LimitError:
                if not runs:
                    raise
        best = max(runs, key=lambda one: one.lower_bound)
        if watch.status == Status.INTERRUPTED:
            return best._replace(result=best.result._replace(status=Status.INTERRUPTED))
        return best


def calls_within(
    dual: Dual,
    rule: Rule | str | None,
    seconds: float,
    upper_bound: float | None = None,
    average_solutions: bool = False,
) -> int:
    """How much of a dual's budget fits in `seconds`, by a short trial that also compiles the run.

    A rule that shortens its steps over its budget ends far better so than if cut off by the clock.
    """
    began = time.monotonic()
    marks: list[tuple[int, float]] = []
    solve(
        dual,
        rule,
        max_iterations=int(min(max(2e7 // dual.start.size, 6), 40)) if dual.start.size else 1,
        upper_bound=upper_bound,
        time_limit=max(seconds, 0),
        average_solutions=average_solutions,
        progress=lambda made, _: marks.append((made, time.monotonic())),
    )
    (first, compiled), (last, ended) = marks[0], marks[-1]
    if last == first:
        return dual.budget
    proof = time.monotonic() - ended
    left = seconds - (time.monotonic() - began) - proof
    fitting = 0.9 * left * (last - first) / (ended - compiled)
    return int(min(max(fitting, _USEFUL_CALLS), dual.budget))


def _knapsack_fits(network: Network, seconds: float) -> bool:
    commodities = merge_demands(network)
    entries = len(commodities.size) * (4 * network.num_links + 8 * network.num_nodes)
    least = _SETUP_SECONDS + _USEFUL_CALLS * entries / _ENTRIES_PER_SECOND
    return least <= seconds and knapsack_bytes(network, commodities) <= _KNAPSACK_BYTES
