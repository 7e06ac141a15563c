"""Train the learned rules on generated networks, and draw what they learned.

    python experiments/learn_schedule.py --output results

The bundle's weights of seed 0 are those of `lj.learn.learned()`. A run that is stopped resumes
from the checkpoints in the output folder. compare_learned.py measures the results.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import optax
from learning_plots import plot_convergence, plot_schedule
from random_networks import TRAINING, path_examples, training_split

import lagrangejax as lj

CALLS = 100


def late_log_gap(values, optimum):
    """The mean log gap at five late calls, which is less noisy than that at the last."""
    ends = range(len(values), len(values) - 50, -10)
    return jnp.mean(jnp.stack([lj.learn.log_gap(values[:end], optimum) for end in ends]))


class Stage(NamedTuple):
    steps: int
    batch_size: int
    rate: float
    noise: float
    calls: int
    report_every: int
    population: int = 32
    loss: Callable = lj.learn.log_gap


STAGES = {
    "schedule": Stage(300, 8, rate=0.1, noise=0.15, calls=CALLS, report_every=50),
    "network": Stage(1800, 8, rate=0.02, noise=0.06, calls=CALLS, report_every=100),
    "stretch": Stage(80, 5, rate=0.05, noise=0.08, calls=1000, report_every=20),
    "bundle": Stage(200, 8, 0.03, 0.1, CALLS, report_every=50, population=8, loss=late_log_gap),
}
QUICK_STEPS = {"schedule": 60, "network": 20, "bundle": 4}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("results"), help="a folder")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--quick", action="store_true", help="a few steps on a few networks")
    options = parser.parse_args(arguments)
    options.output.mkdir(parents=True, exist_ok=True)

    trained, held_out = training_split(options.quick)
    duals, optima = path_examples(TRAINING, trained + held_out, undirected_only=options.quick)

    def fit(name, make_rule, weights, seed):
        """The weights named stretch... act only past 100 calls, so they have their own stage."""
        stage = STAGES[name]
        if options.quick:
            stage = stage._replace(steps=QUICK_STEPS[name], batch_size=2, report_every=2)
        free = {key: weights[key] for key in weights if ("stretch" in key) == (name == "stretch")}
        rate = optax.cosine_decay_schedule(stage.rate, stage.steps, alpha=0.05)
        training = lj.learn.train(
            lambda free: make_rule(weights | free),
            free,
            duals,
            optima,
            steps=stage.steps,
            max_iterations=stage.calls,
            optimizer=optax.adam(rate, b2=0.99),
            batch_size=stage.batch_size,
            population=stage.population,
            noise=stage.noise,
            loss=stage.loss,
            buckets=1 if options.quick else 3,
            validation=held_out / len(duals),
            report_every=stage.report_every,
            seed=seed,
            checkpoint=options.output / f"checkpoint-{name}-{seed}.json",
            progress=lambda report: print(f"seed {seed}, {name}: {report}", flush=True),
        )
        if training.reports[-1].step < stage.steps:
            raise SystemExit("Stopped. The same command resumes.")
        return weights | training.weights

    for seed in options.seeds:
        schedule = fit("schedule", lj.learn.schedule_rule, lj.learn.initial_schedule(), seed)
        lj.learn.save(schedule, options.output / f"schedule-{seed}.json")
        network = lj.learn.initial_network(schedule, seed=seed)
        for name in ("network",) if options.quick else ("network", "stretch"):
            network = fit(name, lj.learn.network_rule, network, seed)
        lj.learn.save(network, options.output / f"network-{seed}.json")
        bundle = fit("bundle", lj.learn.bundle_rule, lj.learn.initial_bundle(seed=seed), seed)
        lj.learn.save(bundle, options.output / f"bundle-{seed}.json")

    paths = [options.output / f"schedule-{seed}.json" for seed in options.seeds]
    plot_schedule([lj.learn.load_weights(path) for path in paths], options.output / "schedule.png")
    rules = {
        "default": lj.rules.default(),
        "learned schedule": lj.learn.schedule_rule(schedule),
        "learned network": lj.learn.network_rule(network),
        "learned bundle": lj.learn.bundle_rule(bundle),
    }
    shown = lj.learn.bucket_duals(duals[trained:], 1)
    gaps = {
        name: [
            1 - lj.unroll(dual, rule, max_iterations=CALLS) / optimum
            for dual, optimum in zip(shown, optima[trained:], strict=True)
        ]
        for name, rule in rules.items()
    }
    plot_convergence({"Validation networks": gaps}, options.output / "convergence.png")


if __name__ == "__main__":
    main()
