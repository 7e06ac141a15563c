"""Directions and step lengths as optax transformations, which `optax.chain` joins into rules."""

from lagrangejax.rules.default_rule import default
from lagrangejax.rules.directions import (
    average_direction,
    blended_direction,
    camerini_direction,
    crowder_direction,
    modified_camerini_direction,
    plain_direction,
)
from lagrangejax.rules.paper import paper_rules
from lagrangejax.rules.polyak import polyak_step
from lagrangejax.rules.registry import named, names

__all__ = [
    "average_direction",
    "blended_direction",
    "camerini_direction",
    "crowder_direction",
    "default",
    "modified_camerini_direction",
    "named",
    "names",
    "paper_rules",
    "plain_direction",
    "polyak_step",
]
