"""Rules by name, as the command line takes them."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

import optax
from jax.typing import ArrayLike

from lagrangejax.errors import InputError
from lagrangejax.rules.averaging import volume
from lagrangejax.rules.best_point import restart_from_best
from lagrangejax.rules.bundle import proximal_bundle
from lagrangejax.rules.cycles import adam_cycles
from lagrangejax.rules.default_rule import default
from lagrangejax.rules.dilation import space_dilation
from lagrangejax.rules.directions import crowder_direction, tangent_cone
from lagrangejax.rules.paper import DIRECTIONS, PAPER_NAMES, paper_rule
from lagrangejax.rules.schedules import decaying_rate, diminishing_step
from lagrangejax.rules.targets import color_tv_step, fumero_tv_step, level_step

Rule: TypeAlias = optax.GradientTransformation


class FrozenRule(optax.GradientTransformationExtraArgs):
    """A rule that reads nothing that can change, so that it need not be traced for each run."""


def _adam(first_rate: ArrayLike = 0.1, last_rate: ArrayLike = 1e-4, b1: Any = 0.9) -> Rule:
    # eps_root keeps the derivative finite at a multiplier whose subgradient is always zero.
    moments = optax.scale_by_adam(b1, b2=0.99, eps_root=1e-16)
    return optax.chain(moments, decaying_rate(first_rate, last_rate))


def _color_tv(beta: ArrayLike = 0.1, reds: ArrayLike = 20, sigma: ArrayLike = 0.8) -> Rule:
    return _deflected(sigma, color_tv_step(beta, reds=reds))


def _fumero_tv(half_life: ArrayLike = 5, patience: ArrayLike = 100, sigma: ArrayLike = 0.8) -> Rule:
    return _deflected(sigma, fumero_tv_step(half_life=half_life, patience=patience))


def _diminishing(
    first_step: ArrayLike = 3.0, power: ArrayLike = 1.0, sigma: ArrayLike = 0.8
) -> Rule:
    return _deflected(sigma, diminishing_step(first_step, power))


def _restarted(
    first_step: ArrayLike = 0.1, patience: ArrayLike = 100, sigma: ArrayLike = 0.8
) -> Rule:
    return _deflected(sigma, diminishing_step(first_step, 0.0), restart_from_best(patience))


def _deflected(sigma: ArrayLike, *steps: Rule) -> Rule:
    return optax.chain(crowder_direction(sigma), tangent_cone(), *steps)


_MAKERS: dict[str, Callable[..., Rule]] = {
    "default": default,
    "adam": _adam,
    "bundle": proximal_bundle,
    "color-tv": _color_tv,
    "cycles": adam_cycles,
    "dilation": space_dilation,
    "diminishing": _diminishing,
    "fumero-tv": _fumero_tv,
    "level": level_step,
    "restarted": _restarted,
    "volume": volume,
    **{name: functools.partial(paper_rule, name) for name in PAPER_NAMES},
}


def names() -> tuple[str, ...]:
    """Every name that `named` takes."""
    return tuple(_MAKERS)


def named(name: str, /, **numbers: Any) -> Rule:
    """The rule of a name, in either case, with any of its numbers changed.

    >>> rule = named("SG2-R4", beta=0.02, gamma=1.0)
    """
    known = next((known for known in _MAKERS if known.lower() == str(name).lower()), None)
    if known is None:
        others = ", ".join(other for other in _MAKERS if other not in PAPER_NAMES)
        raise InputError(f"no rule is named {name!r}: the names are {others}, and SG1-R1 to SG6-R6")
    accepted = _arguments(known)
    for argument in numbers:
        if argument not in accepted:
            takes = ", ".join(accepted) or "none"
            raise InputError(f"the rule {known} has no number {argument!r}: it takes {takes}")
    return _MAKERS[known](**numbers)


def as_rule(rule: Rule | str | None, average_solutions: bool = False, costly: bool = False) -> Rule:
    if rule is None or rule == "default":
        return _frozen_default(bool(average_solutions), costly)
    return named(rule) if isinstance(rule, str) else rule


@functools.cache
def _frozen_default(average_solutions: bool, costly: bool) -> FrozenRule:
    return FrozenRule(*default(approach=0.5 * average_solutions, costly=costly))


def _arguments(name: str) -> list[str]:
    if name in PAPER_NAMES:
        return ["beta", *inspect.signature(DIRECTIONS[name.split("-")[0]]).parameters]
    return list(inspect.signature(_MAKERS[name]).parameters)
