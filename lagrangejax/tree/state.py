"""Branch and bound, one batch of nodes at a time."""

import collections
import math
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np

from lagrangejax.errors import InputError
from lagrangejax.tree.bounding import Bounded, Bounder
from lagrangejax.tree.branching import (
    PseudoCosts,
    Score,
    moved_shares,
    product_score,
    worth_probing,
)
from lagrangejax.tree.node_rule import CALLS
from lagrangejax.tree.open_nodes import Node, OpenNodes
from lagrangejax.tree.pace import Pace
from lagrangejax.tree.problem import Floats, Mask, Outcome
from lagrangejax.tree.shifts import Shifts

# Factors on the calls of a node that starts from the root's multipliers, and of a probe. Probing
# the root's splits first is worth about twice the nodes. Probing deeper ones did not pay.
_COLD_FACTOR, _PROBE_FACTOR = 3, 2
_STEP_MARGIN = 1e-9  # of a cost, by which its rounding cannot have moved it off its multiple


class Options(NamedTuple):
    """As for `branch_and_bound`. Many short runs raise the bound faster than few long ones."""

    score: Score = product_score
    calls: int = CALLS
    root_calls: int = 2000
    gap: float = 1e-6
    memory_limit: float = 2**30


class Visit(NamedTuple):
    """A node after its run: its bound, the options left (G, L), and their average (G, L)."""

    bound: float
    allowed: Mask
    share: Floats
    multipliers: Any


class Tree:
    """The state of a search, best bound first, which `step` advances.

    Args:
        within: search only these options (G, L) of the problem of the `parent` tree, from what
            that has learned.

    Attributes:
        best: the cheapest solution that the tree has found or been offered.
        cutoff: nodes are pruned from this bound on.
        root: its visit, unless it was pruned.
        promising: the node of the last batch that is expected to hold the cheapest solution.
    """

    def __init__(
        self, bounder: Bounder, options: Options, parent: "Tree | None" = None, within: Any = None
    ) -> None:
        self.bounder, self.problem, self.options = bounder, bounder.problem, options
        self.best, self.nodes, self.cutoff = Outcome(), 0, np.inf
        self.root: Visit | None = None
        self.promising: Visit | None = None
        self.start: Any = parent.start if parent else self.problem.start
        self.pseudo_costs: PseudoCosts = (
            parent.pseudo_costs if parent else PseudoCosts(self.problem)
        )
        self.pace: Pace = parent.pace if parent else Pace()
        self.shifts: Shifts = parent.shifts if parent else Shifts(self.problem.start.size)
        self._open, self._unsettled = OpenNodes(options.memory_limit), np.inf
        self._running: collections.deque[tuple[list[Node], Future[Bounded], bool]] = (
            collections.deque()
        )
        mask = within if parent else self.problem.allowed
        if not len(mask):
            self._settle(np.zeros(0, np.int64), self.problem.floor)
        elif mask.any(axis=1).all():
            self._open.push(self.problem.floor, int(parent is not None), mask, None, None)

    @property
    def open_nodes(self) -> int:
        return len(self._open) + sum(len(nodes) for nodes, *_ in self._running)

    @property
    def bound(self) -> float:
        """No solution costs less."""
        running = [nodes[0].bound for nodes, *_ in self._running]
        bound = min(self.cutoff, self._open.bound, self._open.dropped, self._unsettled, *running)
        if (step := self.problem.cost_step) and np.isfinite(bound):
            steps = math.ceil((bound - _STEP_MARGIN / 2 * abs(bound) - self.problem.offset) / step)
            whole = self.problem.offset + steps * step
            bound = max(bound, whole if whole % 1 == step % 1 == 0 else whole - 1e-12 * abs(whole))
        return float(min(bound, self.best.cost))

    def offer(self, outcome: Outcome) -> None:
        if not isinstance(outcome, Outcome):
            raise InputError(f"settle and propose must return a tree.Outcome, not {outcome!r}")
        if (cost := float(outcome.cost)) < self.best.cost:
            step = self.problem.cost_step - _STEP_MARGIN * (abs(cost) + self.problem.cost_step)
            self.best = Outcome(cost, outcome.solution)
            self.cutoff = cost - max(self.options.gap * abs(cost), step)
            self._open.discard_from(self.cutoff)

    def step(self) -> None:
        """Give every device work, and take in the oldest batch."""
        devices = self.bounder.devices
        while self._open and len(self._running) < 2 * devices - 1:
            self._start_batch()
        if self._running:
            nodes, pending, trial = self._running[0]
            found, runs = pending.result(), np.arange(len(nodes))
            if trial:
                runs = self.pace.judge(found.bounds[: 2 * len(nodes)].min(axis=2).max(axis=1))
            self._take_in(nodes, Bounded(*(part[runs] for part in found)))
            self._running.popleft()

    def _start_batch(self) -> None:
        options, bounder = self.options, self.bounder
        trial = self.nodes > 0 and self.pace.is_trial()
        count = min(bounder.batch_size // (1 + trial), -(-len(self._open) // bounder.devices))
        nodes = [self._open.pop() for _ in range(count)]
        runs = nodes * (1 + trial)
        calls = [
            options.calls
            * (_PROBE_FACTOR if node.probe else _COLD_FACTOR ** (node.multipliers is None))
            for node in runs
        ]
        found = bounder.start(
            [self.start if node.multipliers is None else node.multipliers for node in runs],
            [node.allowed(self.problem.allowed.shape) for node in runs],
            calls if nodes[0].depth else [options.root_calls],
            [node.depth for node in runs],
            self.cutoff,
            self.pace.trial_values(count) if trial else [self.pace.value] * count,
            list(map(self.shifts.expected, runs)),
        )
        self._running.append((nodes, found, trial))

    def _take_in(self, nodes: list[Node], found: Bounded) -> None:
        self.nodes += len(nodes)
        bounds = np.where(found.bounds < self.cutoff, found.bounds, np.inf)
        own = bounds.min(axis=2).max(axis=1)
        for node, value, last in zip(nodes, own.tolist(), found.multipliers, strict=True):
            self.shifts.record(node, last)
            if node.origin is not None:
                split, moved, before = node.origin
                self.pseudo_costs.record(split, moved, min(value, self.cutoff) - before)
        if len(alive := np.flatnonzero((own < np.inf) & [not node.probe for node in nodes])):
            found = Bounded(found.multipliers[alive], bounds[alive], found.share[alive])
            self._branch([nodes[place] for place in alive], found, own[alive])

    def _branch(self, nodes: list[Node], found: Bounded, own: Floats) -> None:
        allowed = found.bounds < np.inf
        below = np.minimum.accumulate(found.bounds, axis=2)[..., :-1]
        above = np.minimum.accumulate(found.bounds[..., ::-1], axis=2)[..., -2::-1]
        sides, possible = np.stack([below, above]), allowed[..., :-1] & (above < np.inf)
        with np.errstate(invalid="ignore"):  # a run that met no finite number has no bound yet
            gains = np.nan_to_num(sides - own[:, None, None], posinf=0, neginf=0)
        splits = self.pseudo_costs.splits(found.share * allowed, gains)
        scores = np.nan_to_num(self.options.score(splits), nan=0)
        scores = np.where(possible, scores, -np.inf).reshape(len(nodes), -1)

        for place, node in enumerate(nodes):
            mask, bound = allowed[place], max(float(own[place]), node.bound)
            if not possible[place].any():
                self._settle(mask.argmax(axis=1), bound)
                continue
            multipliers, share = found.multipliers[place].copy(), splits.share[place].reshape(-1)
            probes = [] if node.depth else worth_probing(scores[place], share)[::-1]
            if probes:  # the node comes again right after them
                self._open.push(bound, 1, mask, multipliers, None)
            for split in probes or [int(scores[place].argmax())]:
                choice, last = divmod(split, possible.shape[2])
                for side, others in enumerate((np.s_[last + 1 :], np.s_[: last + 1])):
                    child = mask.copy()
                    child[choice, others] = False
                    origin = (
                        (side, choice, last),
                        float(moved_shares(share[split])[side]),
                        float(own[place]),
                    )
                    least = bound if probes else max(bound, float(sides[side, place, choice, last]))
                    self._open.push(least, node.depth + 1, child, multipliers, origin, bool(probes))

        rounding = (
            (np.minimum(splits.down, splits.up) * possible).max(axis=2, initial=0).sum(axis=1)
        )
        place = int((own + rounding).argmin())
        self.promising = Visit(
            own[place], allowed[place], found.share[place], found.multipliers[place]
        )
        if not nodes[0].depth:
            self.root, self.start = self.promising, self.promising.multipliers
        self._propose(self.promising)

    def _propose(self, visit: Visit) -> None:
        if self.problem.propose:
            self.offer(self.problem.propose(visit.share, visit.allowed))
        else:
            likeliest = np.where(visit.allowed, visit.share, -1).argmax(axis=1)
            self.offer(self.problem.settle(likeliest, self.cutoff))

    def _settle(self, options: Any, bound: float) -> None:
        self.offer(outcome := self.problem.settle(options, self.cutoff))
        if outcome.bound is not None:
            self._unsettled = min(self._unsettled, max(outcome.bound, bound))
