"""Train the weights of `lj.learn.learned()` on generated problems.

    python experiments/train_learned.py --output results

It writes learned-0.json there. A run that is stopped resumes from the checkpoints beside it.
With --short it makes the rules of the study of seeds and transfer, for compare_learned.py.
"""

import argparse
import time
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from random_problems import FAMILIES, TRAINING, examples

import lagrangejax as lj

LEAST_GAP = 1e-5
# Calls at which a cycle ends, if the budget is at least the second number.
CYCLE_ENDS = ((100, 250), (500, 1100))
ANYTIME_SHARE = 0.2
MOST_FOR_BUNDLE = 450  # multipliers. Its step takes too long to train on more.


class Stage(NamedTuple):
    """`bundle` trains the weights of the finish. Else the cycles train, without it."""

    steps: int
    budgets: tuple[int, ...]
    rate: float
    noise: float = 0.05
    batch_size: int = 16
    bundle: bool = False


STAGES = {
    "first-cycle": Stage(1400, (100,), rate=0.012),
    "all-cycles": Stage(600, (50,) * 3 + (100,) * 10 + (200, 300) + (500,) * 7 + (1500,), 0.007),
    "bundle": Stage(240, (100,), rate=0.03, noise=0.1, batch_size=8, bundle=True),
}
SHORT_STAGES = {"first-cycle": Stage(200, (100,), rate=0.015)}


def log_gaps(values, best):
    """(T,) the logarithm of the gap after each call."""
    reached = jax.lax.cummax(jnp.where(jnp.isfinite(values), values, -jnp.inf))
    return jnp.log(jnp.clip((best - reached) / jnp.abs(best), 0, 1e3) + LEAST_GAP)


def cycles_loss(values, best):
    """Mostly the gap where each cycle ends, and a little the gap all the way."""
    gaps = log_gaps(values, best)
    ends = [len(values), *(end for end, least in CYCLE_ENDS if len(values) >= least)]
    return (1 - ANYTIME_SHARE) * gaps[np.array(ends) - 1].mean() + ANYTIME_SHARE * gaps.mean()


def bundle_loss(values, best):
    """The mean over the last calls is less noisy than the very last."""
    return log_gaps(values, best)[-12:].mean()


def fit(weights, chosen, stages, seed, prefix):
    """`prefix` begins the paths of the checkpoints."""
    for name, stage in stages.items():
        free = {key: weights[key] for key in weights if key.startswith("bundle") == stage.bundle}
        some = [one for one in chosen if not stage.bundle or one.dual.size <= MOST_FOR_BUNDLE]
        rate = optax.cosine_decay_schedule(stage.rate, stage.steps, alpha=0.05)
        training = lj.learn.train(
            lambda free, fixed=weights, finish=stage.bundle: lj.learn.cycles_rule(
                fixed | free, finish=finish
            ),
            free,
            [one.dual for one in some],
            [one.best for one in some],
            steps=stage.steps,
            max_iterations=stage.budgets,
            loss=bundle_loss if stage.bundle else cycles_loss,
            optimizer=optax.adam(rate, b2=0.99),
            batch_size=stage.batch_size,
            population=8,
            noise=stage.noise,
            balance=True,
            buckets=len(some),  # they are padded already
            validation=0,
            report_every=100,
            seed=seed,
            checkpoint=f"{prefix}-{name}.checkpoint",
            progress=lambda report, name=name: print(
                f"{time.strftime('%X')} {prefix}, {name}: {report}", flush=True
            ),
        )
        if training.reports[-1].step < stage.steps:
            raise SystemExit("Stopped. The same command resumes.")
        weights = weights | jax.device_get(training.weights)
        lj.learn.save(weights, f"{prefix}.json")
    return weights


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("results"), help="a folder")
    parser.add_argument("--seeds", type=int, nargs="*", default=[0])
    parser.add_argument("--short", action="store_true", help="only the first cycle, and briefly")
    parser.add_argument(
        "--without", nargs="+", choices=FAMILIES, default=[], help="one more rule without each"
    )
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    every = examples(TRAINING)
    kind, stages = ("short", SHORT_STAGES) if options.short else ("learned", STAGES)
    runs = [(seed, None) for seed in options.seeds] + [(0, family) for family in options.without]
    for seed, family in runs:
        name = f"{kind}-without-{family}" if family else f"{kind}-{seed}"
        chosen = [one for one in every if one.family != family]
        fit(lj.learn.initial_cycles(seed=seed), chosen, stages, seed, options.output / name)


if __name__ == "__main__":
    main()
