"""The weights of the two learned rules on disk."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import optax

from lagrangejax._files import PathLike
from lagrangejax.errors import InputError
from lagrangejax.learn._documents import read_document, write_document
from lagrangejax.learn.network import initial_network, network_rule
from lagrangejax.learn.schedule import Weights, initial_schedule, schedule_rule

_FORMAT = "lagrangejax weights"
_SHIPPED = Path(__file__).with_name("learned.json")


def learned() -> optax.GradientTransformationExtraArgs:
    """The `network_rule` that comes with the library, trained on generated networks only."""
    return load(_SHIPPED)


def load(path: PathLike) -> optax.GradientTransformationExtraArgs:
    """The rule whose weights `save` wrote. Reading the file runs no code from it."""
    weights = load_weights(path)
    return network_rule(weights) if "output" in weights else schedule_rule(weights)


def load_weights(path: PathLike | None = None) -> Weights:
    """The weights in a file, by default those of `learned`, to inspect or to train further."""
    path = _SHIPPED if path is None else path
    content = read_document(path, _FORMAT, "a file of a learned rule's weights")
    return _checked(content.get("weights"), os.fspath(path))


def save(weights: Weights, path: PathLike) -> None:
    """Write the weights of `schedule_rule` or `network_rule` as JSON, in float32."""
    # Through the shortest text that gives the same float32, which halves the file.
    plain = {
        name: array.astype(str).astype(float).tolist() for name, array in _checked(weights).items()
    }
    write_document(path, _FORMAT, {"weights": plain})


def _checked(weights: Any, file: str | None = None) -> Weights:
    forms = [set(initial_schedule()), set(initial_network())]
    if not isinstance(weights, dict) or set(weights) not in forms:
        raise InputError("the weights are not those of schedule_rule or network_rule", file)
    arrays = {name: _as_array(name, entry, file) for name, entry in weights.items()}
    expected = initial_schedule(knots=max(arrays["memory"].size, 2))
    if "output" in arrays:
        expected = initial_network(expected, width=max(len(np.atleast_1d(arrays["output"])), 1))
    for name, array in expected.items():
        if arrays[name].shape != array.shape:
            found = arrays[name].shape
            raise InputError(
                f"the weight {name!r} must have shape {array.shape}, not {found}", file
            )
    return {name: arrays[name] for name in expected}


def _as_array(name: str, entry: Any, file: str | None) -> np.ndarray:
    try:
        array = np.asarray(entry)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or not (np.abs(array) <= np.finfo(np.float32).max).all():
        raise InputError(f"the weight {name!r} is not an array of finite numbers", file)
    return array.astype(np.float32)
