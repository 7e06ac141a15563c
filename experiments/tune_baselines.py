"""Tune hand-made rules for 100 calls on each family of the problems that train the learned rule.

    python experiments/tune_baselines.py --output results

Each of three seeds draws settings at random, and the best of all is written to tuned.json.
"""

import argparse
import functools
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import optax
import studies
from random_networks import between
from random_problems import FAMILIES, TRAINING, examples

import lagrangejax as lj

CALLS, SEEDS, LEAST_GAP = 100, 3, 1e-5
SHARE = 0.25  # of the training set
MOST_DILATED = 900  # multipliers


def adam(first_rate, fall, fresh, fresh_square):
    moments = optax.scale_by_adam(1 - fresh, 1 - fresh_square)
    return optax.chain(moments, lj.rules.decaying_rate(first_rate, fall * first_rate))


# Each rule, the settings that a seed draws, and the ranges of its numbers.
RULES = {
    "Adam": (
        adam,
        32,
        {
            "first_rate": (0.02, 2),
            "fall": (1e-3, 0.3),
            "fresh": (0.05, 0.7),
            "fresh_square": (0.003, 0.7),
        },
    ),
    "volume": (lj.rules.volume, 16, {"beta": (0.003, 1), "alpha": (0.03, 0.6), "reds": (1, 20)}),
    "bundle": (lj.rules.proximal_bundle, 2, {"first_step": (0.1, 10)}),
    "dilation": (lj.rules.space_dilation, 4, {"first_step": (0.1, 10), "dilation": (1.5, 8)}),
}


def applies(name, dual):
    return name != "dilation" or dual.size <= MOST_DILATED


@functools.partial(jax.jit, static_argnums=0)
def bounds(make_rule, settings, dual):
    def bound(numbers):
        return lj.solve(dual, make_rule(**numbers), max_iterations=CALLS).lower_bound

    return jax.vmap(bound)(settings)


def tune(name, chosen):
    """The best setting, and the mean gap of each seed's best."""
    make_rule, draws, ranges = RULES[name]
    randoms = [np.random.default_rng(seed) for seed in range(SEEDS)]
    settings = {
        key: np.array([between(random, *ends) for random in randoms for _ in range(draws)])
        for key, ends in ranges.items()
    }
    gaps = [
        (one.best - np.asarray(bounds(make_rule, settings, one.dual))) / abs(one.best)
        for one in chosen
        if applies(name, one.dual)
    ]
    means = studies.geometric_mean(np.clip(np.nan_to_num(gaps, nan=1), LEAST_GAP, 1))
    best = {key: float(values[means.argmin()]) for key, values in settings.items()}
    return best, means.reshape(SEEDS, draws).min(axis=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("results"), help="a folder")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    # The real files are run from their own starts, so the other starts would only mislead.
    every = [one for one in examples(TRAINING, SHARE) if one.start == "own"]

    def tune_family(family):
        tuned = {}
        for name in RULES:
            tuned[name], by_seed = tune(name, [one for one in every if one.family == family])
            print(family, name, "by seed:", *(f"{gap:.1e}" for gap in by_seed), flush=True)
        return tuned

    with ThreadPoolExecutor(2) as threads:
        tuned = dict(zip(FAMILIES, threads.map(tune_family, FAMILIES), strict=True))
    (options.output / "tuned.json").write_text(json.dumps(tuned, indent=1))


if __name__ == "__main__":
    main()
