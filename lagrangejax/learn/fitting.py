"""The learned rule, trained further on duals whose optima are not known, and its score."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import optax

from lagrangejax.learn.examples import SMALLEST_GAP
from lagrangejax.learn.phases import BUNDLE, CALLS_BEFORE_BUNDLE, cycles_rule
from lagrangejax.learn.record import Training
from lagrangejax.learn.training import train
from lagrangejax.learn.weights_file import learned_weights
from lagrangejax.rules.dilation import MOST_DILATED
from lagrangejax.solver.dual import Dual
from lagrangejax.solver.solve import solve
from lagrangejax.solver.step import Rule

_RATE, _NOISE, _BATCH, _POPULATION, _REPORTS = 0.015, 0.05, 8, 8, 20


def best_known(dual: Dual, calls: int) -> float:
    """From a run of the default rule that is much longer than the runs to be trained."""
    return float(solve(dual, max_iterations=max(dual.budget, 10 * calls)).lower_bound)


def fit(
    duals: Sequence[Dual], targets: Sequence[float], *, calls: int, steps: int, **options: Any
) -> Training:
    """`options` go to `train`."""
    start = learned_weights()
    # Where no run gets to the finish, its weights would only drift.
    finish = calls > CALLS_BEFORE_BUNDLE and min(dual.size for dual in duals) <= MOST_DILATED
    training = train(
        lambda free: cycles_rule(start | free, finish=finish),
        {name: start[name] for name in start if finish or not name.startswith(BUNDLE)},
        duals,
        np.array(targets),
        validation=0,
        steps=steps,
        max_iterations=calls,
        optimizer=optax.adam(optax.cosine_decay_schedule(_RATE, steps, alpha=0.05), b2=0.99),
        batch_size=_BATCH,
        population=_POPULATION,
        noise=_NOISE,
        balance=True,
        report_every=max(steps // _REPORTS, 1),
        **options,
    )
    return training._replace(weights=start | jax.device_get(training.weights))


def gaps_left(
    rules: dict[str, Rule | None], dual: Dual, target: float, calls: int
) -> dict[str, float]:
    """What each rule leaves to the best bound known, after the same calls."""
    bounds = {
        name: float(solve(dual, rule, max_iterations=calls).lower_bound)
        for name, rule in rules.items()
    }
    best = max(*bounds.values(), target)
    return {name: (best - bound) / (abs(best) or 1.0) for name, bound in bounds.items()}


def mean_gap(gaps: Any) -> float:
    """The geometric mean, as in the loss of training."""
    return float(np.exp(np.log(np.maximum(gaps, SMALLEST_GAP)).mean()))
