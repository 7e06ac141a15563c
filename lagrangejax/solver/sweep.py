"""Many rules on many duals, as one vmapped program on every device."""

import collections
import hashlib
import json
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from lagrangejax._files import PathLike
from lagrangejax.errors import InputError
from lagrangejax.rules.paper import PAPER_MAX_ITERATIONS, PAPER_NAMES, PAPER_PATIENCE
from lagrangejax.solver.batch import BUSY, FRESH, IDLE, Batch
from lagrangejax.solver.candidates import Candidates, Grid, Rules, RuleTable
from lagrangejax.solver.devices import agreed
from lagrangejax.solver.dual import Dual, certify
from lagrangejax.solver.ledger import Ledger
from lagrangejax.solver.lifting import Lifted
from lagrangejax.solver.result import proven_bound
from lagrangejax.solver.status import Status
from lagrangejax.solver.step import Limits, make_limits
from lagrangejax.solver.sweep_result import Run, SweepResult, plain
from lagrangejax.solver.watch import Watch, next_steps

# While runs wait for a lane, a call lasts this share of a typical run, and no fewer steps than so.
_SHARE_OF_RUN = 0.25
_FEWEST_STEPS = 48


def sweep(
    duals: Dual | Sequence[Dual] | Mapping[str, Dual],
    rules: Rules | None = None,
    grid: Grid | None = None,
    *,
    max_iterations: int | None = None,
    patience: int | None = None,
    upper_bound: float | None = None,
    time_limit: float | None = None,
    history: bool = False,
    checkpoint: PathLike | None = None,
    memory_limit: float = 2**31,
    progress: Callable[[int, int], None] | None = None,
) -> SweepResult:
    """Run each rule on each dual. Ctrl-C gives every run's best bound so far.

    Args:
        duals: one, a list, or a dict by name.
        rules: a dict of rules by name, a list of rules or names, or a function that makes a rule
            from keyword arguments. By default the paper's 36, with its patience of 100.
        grid: the values of each argument of that function. Every combination runs.
        checkpoint: a file that is kept up to date. The same call resumes from it.
        memory_limit: in bytes. Runs wait their turn rather than pass it.
        progress: called now and then with the number of runs that have ended, and of all.

    The other arguments are those of `solve`, and `time_limit` is for the whole sweep.

    >>> import jax.numpy as jnp, optax
    >>> dual = Dual.from_function(lambda x: -jnp.abs(x - 2).sum(), jnp.zeros(3))
    >>> sweep(dual, optax.sgd, {"learning_rate": [0.1, 1.0]}, max_iterations=3).best.parameters
    {'learning_rate': 1.0}
    """
    if rules is None:
        rules, patience = PAPER_NAMES, PAPER_PATIENCE if patience is None else patience
        max_iterations = PAPER_MAX_ITERATIONS if max_iterations is None else max_iterations
    with Watch(time_limit) as watch:
        named, candidates = _by_name(duals), Candidates(rules, grid)
        tables: dict[Any, RuleTable] = {}
        jobs = []
        for dual in named.values():
            limits = make_limits(dual, max_iterations, patience, upper_bound)
            if (shape := _shape(dual)) not in tables:
                tables[shape] = candidates.lift(dual, limits)
            jobs.append((dual, tables[shape], limits))

        planned = _plan(named, candidates, history, single=isinstance(duals, Dual))
        ledger = Ledger(planned, checkpoint, _fingerprint(planned, jobs) if checkpoint else "")
        count = len(candidates.names)
        keep = count * sum(dual.start.nbytes for dual in named.values()) <= memory_limit / 2
        stop = Status.RUNNING
        for place, (dual, table, limits) in enumerate(jobs):
            runner = _Runner(ledger, range(place * count, (place + 1) * count), dual, keep)
            if runner.waiting and stop == Status.RUNNING:
                batch = Batch(dual, table, limits, memory_limit)
                stop = runner.work(batch, int(limits.max_iterations), watch, progress)
            runner.settle_unstarted()
        ledger.save()
    ended = [run._replace(status=run.status or stop) for run in ledger.runs]
    return SweepResult(tuple(ended), planned.shape)


class _Runner:
    """Feeds one dual's runs through the lanes of a batch. A run that ends frees its lane."""

    def __init__(self, ledger: Ledger, indices: range, dual: Dual, keep_multipliers: bool) -> None:
        self._ledger, self._indices, self._dual = ledger, indices, dual
        self._keep_multipliers = keep_multipliers
        unfinished = [index for index in indices if ledger.runs[index].status == Status.RUNNING]
        self.waiting = collections.deque(unfinished)
        self._lengths: collections.deque[int] = collections.deque(maxlen=64)

    def work(
        self, batch: Batch, longest: int, watch: Watch, progress: Callable[[int, int], None] | None
    ) -> Status:
        """Gives RUNNING once all runs have ended, or else the reason to stop the sweep."""
        ledger = self._ledger
        ended = sum(run.status != Status.RUNNING for run in ledger.runs)
        affordable = 1
        while self._fill(batch):
            steps = min(affordable, self._worthwhile_steps(batch, longest))
            began = time.monotonic()
            values = batch.advance(steps)
            seconds, stop = agreed(time.monotonic() - began, watch.status)
            affordable = next_steps(steps, seconds)
            ended += self._record(batch, values, stopping=bool(stop))
            ledger.save(if_due=True)
            if progress is not None:
                progress(ended, len(ledger.runs))
            if stop:
                return Status(int(stop))
        return Status.RUNNING

    def settle_unstarted(self) -> None:
        """A sweep that stopped early still gives each run a bound: that of the start."""
        unstarted = [index for index in self.waiting if not self._ledger.runs[index].iterations]
        if unstarted and self._dual.proof is not None:
            bound = certify(self._dual, self._dual.start)
            for index in unstarted:
                self._ledger.update(
                    index, lower_bound=bound, multipliers=np.asarray(self._dual.start)
                )

    def _fill(self, batch: Batch) -> bool:
        for lane in np.flatnonzero(batch.mode == IDLE)[: len(self.waiting)]:
            index = self.waiting.popleft()
            state = self._ledger.under_way.get(index)
            batch.run[lane] = index - self._indices.start
            batch.mode[lane] = FRESH if state is None else BUSY
            for name, row in (state or {}).items():
                batch.packed[name][lane] = row
        return bool((batch.mode != IDLE).any())

    def _worthwhile_steps(self, batch: Batch, longest: int) -> int:
        """Few enough that lanes do not idle for long while runs wait, and no fewer."""
        if not self.waiting:
            return longest
        made = np.where(batch.mode == BUSY, batch.state.iterations, 0)
        typical = np.mean(self._lengths) if self._lengths else made.max()
        return max(int(_SHARE_OF_RUN * typical), _FEWEST_STEPS)

    def _record(self, batch: Batch, values: np.ndarray, stopping: bool) -> int:
        ledger, state = self._ledger, batch.state
        busy = np.flatnonzero(batch.mode == BUSY)
        for lane in busy:
            index = self._indices.start + int(batch.run[lane])
            status, made = Status(int(state.status[lane])), int(state.iterations[lane])
            ledger.extend_history(index, values[lane, : made - ledger.runs[index].iterations])
            ledger.update(index, iterations=made, status=status)
            ledger.under_way[index] = {name: rows[lane] for name, rows in batch.packed.items()}
            if status or stopping:
                best = np.array(state.best_multipliers[lane])
                value, magnitude = state.best_value[lane], state.best_magnitude[lane]
                bound = proven_bound(self._dual, best, value, magnitude)
                kept = best if self._keep_multipliers else None
                ledger.update(index, lower_bound=bound, multipliers=kept)
            if status:
                del ledger.under_way[index]
                self._lengths.append(made)
                batch.mode[lane] = IDLE
        return int((batch.mode[busy] == IDLE).sum())


def _by_name(duals: Any) -> Mapping[str, Dual]:
    if isinstance(duals, Dual):
        return {"": duals}
    named = dict(enumerate(duals)) if isinstance(duals, Sequence) else duals
    if not (
        isinstance(named, Mapping) and named and all(isinstance(d, Dual) for d in named.values())
    ):
        raise InputError("sweep takes a Dual such as path_relaxation(network), or several of them")
    return {str(name): dual for name, dual in named.items()}


def _shape(dual: Dual) -> Any:
    leaves, structure = jax.tree.flatten(dual)
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


def _plan(
    duals: Mapping[str, Dual], candidates: Candidates, history: bool, single: bool
) -> SweepResult:
    runs = [
        Run(network, name, parameters, -np.inf, 0, Status.RUNNING, None, values)
        for network, dual in duals.items()
        for values in [np.zeros(0, dual.start.dtype) if history else None]
        for name, parameters in zip(candidates.names, candidates.parameters, strict=True)
    ]
    return SweepResult(tuple(runs), candidates.shape if single else (len(duals), *candidates.shape))


def _fingerprint(planned: SweepResult, jobs: list[tuple[Dual, RuleTable, Limits]]) -> str:
    """A hash of everything that the results depend on, so that no other sweep resumes from them."""
    asked = [
        (*run[:2], plain(list(run.parameters.items())), run.history is None) for run in planned
    ]
    digest = hashlib.sha256(json.dumps(asked).encode())
    for dual, table, limits in jobs:
        parts = jax.tree.leaves((dual, table), is_leaf=lambda part: isinstance(part, Lifted))
        forms = [part.operations for part in parts if isinstance(part, Lifted)]
        digest.update(json.dumps(forms).encode())
        for leaf in jax.tree.leaves((dual, table, limits)):
            digest.update(np.asarray(leaf).tobytes())
    return digest.hexdigest()
