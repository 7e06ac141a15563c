"""The weights of the learned rules on disk."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import optax

from lagrangejax._files import PathLike
from lagrangejax.errors import InputError
from lagrangejax.learn._documents import read_document, write_document
from lagrangejax.learn.bundle import bundle_rule, initial_bundle
from lagrangejax.learn.network import initial_network, network_rule
from lagrangejax.learn.phases import cycles_rule, initial_cycles
from lagrangejax.learn.schedule import Weights, initial_schedule, schedule_rule
from lagrangejax.rules.registry import FrozenRule

_FORMAT = "lagrangejax weights"
_LEARNED, _BUNDLE = (Path(__file__).with_name(name) for name in ("learned.json", "bundle.json"))


@functools.cache
def learned() -> optax.GradientTransformationExtraArgs:
    """The `cycles_rule` that comes with the library, trained on generated problems only."""
    return load(_LEARNED)


def learned_weights() -> Weights:
    """Those of `learned`, to inspect or to train further."""
    return load_weights(_LEARNED)


def load(path: PathLike) -> optax.GradientTransformationExtraArgs:
    """The rule whose weights `save` wrote. Reading the file runs no code from it."""
    weights = load_weights(path)
    return FrozenRule(*_form(weights)[0](weights))


def load_weights(path: PathLike | None = None) -> Weights:
    """The weights in a file. With none, those of a `bundle_rule` for 100 calls on paths."""
    path = _BUNDLE if path is None else path
    content = read_document(path, _FORMAT, "a file of a learned rule's weights")
    return _checked(content.get("weights"), os.fspath(path))


def save(weights: Weights, path: PathLike) -> None:
    """Write the weights of any of the four learned rules as float32 JSON."""
    # Through the shortest text that gives the same float32, which halves the file.
    plain = {
        name: array.astype(str).astype(float).tolist() for name, array in _checked(weights).items()
    }
    write_document(path, _FORMAT, {"weights": plain})


def _checked(weights: Any, file: str | None = None) -> Weights:
    forms = (initial_cycles, initial_schedule, initial_network, initial_bundle)
    if not isinstance(weights, dict) or all(set(weights) != set(initial()) for initial in forms):
        rules = "cycles_rule, schedule_rule, network_rule or bundle_rule"
        raise InputError(f"the weights are not those of {rules}", file)
    arrays = {name: _as_array(name, entry, file) for name, entry in weights.items()}
    expected = _form(arrays)[1]
    for name, array in expected.items():
        if arrays[name].shape != array.shape:
            found = arrays[name].shape
            raise InputError(
                f"the weight {name!r} must have shape {array.shape}, not {found}", file
            )
    return {name: arrays[name] for name in expected}


def _form(arrays: Weights) -> tuple[Callable[[Weights], Any], Weights]:
    """The rule that takes these arrays, and sound weights of the same width and knots."""

    def rows(name: str, least: int) -> int:
        return max(len(np.atleast_1d(arrays[name])), least)

    if "course" in arrays:
        return cycles_rule, initial_cycles(width=rows("hidden", 1), knots=rows("course", 2))
    if "controls" in arrays:
        return bundle_rule, initial_bundle(width=rows("controls", 1), knots=rows("schedule", 2))
    schedule = initial_schedule(knots=rows("memory", 2))
    if "output" in arrays:
        return network_rule, initial_network(schedule, width=rows("output", 1))
    return schedule_rule, schedule


def _as_array(name: str, entry: Any, file: str | None) -> np.ndarray:
    try:
        array = np.asarray(entry)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or not (np.abs(array) <= np.finfo(np.float32).max).all():
        raise InputError(f"the weight {name!r} is not an array of finite numbers", file)
    return array.astype(np.float32)
