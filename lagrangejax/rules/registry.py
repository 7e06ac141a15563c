"""Rules by name, as the command line takes them."""

import functools
from collections.abc import Callable

import optax

from lagrangejax.errors import InputError
from lagrangejax.rules.default_rule import default
from lagrangejax.rules.paper import PAPER_NAMES, paper_rule

_MAKERS: dict[str, Callable[[], optax.GradientTransformation]] = {
    "default": default,
    **{name: functools.partial(paper_rule, name) for name in PAPER_NAMES},
}


def names() -> tuple[str, ...]:
    """Every name that `named` takes."""
    return tuple(_MAKERS)


def named(name: str) -> optax.GradientTransformation:
    """The rule of a name such as `SG3-R4`, in either case."""
    for known, make in _MAKERS.items():
        if known.lower() == name.lower():
            return make()
    others = ", ".join(known for known in _MAKERS if known not in PAPER_NAMES)
    raise InputError(f"no rule is named {name!r}: the names are {others}, and SG1-R1 to SG6-R6")


def as_rule(rule: optax.GradientTransformation | str | None) -> optax.GradientTransformation:
    if rule is None:
        return default()
    return named(rule) if isinstance(rule, str) else rule
