"""`lagrangejax train`: fit a rule to a user's own files."""

import math
import time
from argparse import Namespace
from typing import TYPE_CHECKING, Any

import numpy as np

from lagrangejax.cli import text
from lagrangejax.cli.cache import keep_compilations
from lagrangejax.cli.inputs import check_outputs
from lagrangejax.cli.problem_inputs import read_all
from lagrangejax.cli.progress import Report, progress_bar
from lagrangejax.errors import InputError, UnsupportedError

if TYPE_CHECKING:
    from lagrangejax.solver.dual import Dual


def run(options: Namespace) -> int:
    check_outputs(options)
    inputs = read_all(options)
    held = options.held_out or math.ceil(len(inputs) / 5)
    if held >= len(inputs):
        raise InputError(
            f"no file is left to train on: {held:,} of {len(inputs):,} would be held out"
        )
    keep_compilations()
    from lagrangejax.learn import cycles_rule, fitting, learned, save

    names, calls = list(inputs), options.max_iterations
    drawn = np.random.default_rng(options.seed).permutation(len(names)) < held
    held_out = [name for name, is_held in zip(names, drawn, strict=True) if is_held]
    trained = [name for name in names if name not in held_out]
    with progress_bar() as report:
        duals, targets = _examples(inputs, options, report)
        training = fitting.fit(
            [duals[name] for name in trained],
            [targets[name] for name in trained],
            calls=calls,
            steps=options.steps,
            seed=options.seed,
            checkpoint=options.checkpoint,
            progress=lambda now: report(
                f"mean gap {math.exp(now.training_loss):.4%}" if now.step else "compiling",
                now.step,
                options.steps,
            ),
        )
        if not training.reports:  # Ctrl-C came before the first step
            raise KeyboardInterrupt
        save(training.weights, options.output)
        rules = {"trained": cycles_rule(training.weights), "learned": learned(), "default": None}
        gaps = {
            name: fitting.gaps_left(rules, duals[name], targets[name], calls) for name in held_out
        }

    mean = {rule: fitting.mean_gap([one[rule] for one in gaps.values()]) for rule in rules}
    steps, seconds = training.reports[-1].step, time.monotonic() - options.began
    if options.json:
        keys = {"trained_on": trained, "held_out": gaps, "mean_gap": mean, "iterations": calls}
        text.print_json(keys | {"steps": steps, "seconds": seconds})
        return 0
    text.print_fields(
        [
            ("Trained on", f"{len(trained):,} of {len(names):,} files, for {calls:,} calls"),
            ("Steps", f"{steps:,} of {options.steps:,}, in {seconds:.0f} s"),
            *(("Held out", f"{name}: {_beside(one)}") for name, one in gaps.items()),
            ("Mean gap", f"{_beside(mean)}, to the best bounds known"),
            ("Weights", options.output),
        ]
    )
    if mean["trained"] >= mean[rival := min(("learned", "default"), key=mean.__getitem__)]:
        text.notice(f"the {rival} rule does as well on the held-out files: try more files or steps")
    return 0


def _examples(
    inputs: dict[str, Any], options: Namespace, report: Report
) -> tuple[dict[str, "Dual"], dict[str, float]]:
    """Each input's dual, and the best bound known for it."""
    from lagrangejax.cli.bounding.subjects import make_subject
    from lagrangejax.learn.fitting import best_known

    duals, targets = {}, {}
    for done, (name, one) in enumerate(inputs.items()):
        report(f"bounding {text.printable(name)}", done, len(inputs))
        subject = make_subject(one, options, paper=False)
        if subject.keys.get("highs_blocks"):
            raise UnsupportedError(
                f"{name} has blocks that HiGHS solves, and training takes millions of calls"
            )
        duals[name], targets[name] = subject.dual, best_known(subject.dual, options.max_iterations)
        if not 0 < abs(targets[name]) < math.inf:
            raise InputError(f"the bound of {name} is {targets[name]}, so it has no relative gap")
    return duals, targets


def _beside(gaps: dict[str, float]) -> str:
    return ", ".join(f"{gap:.4%} {rule}" for rule, gap in gaps.items())
