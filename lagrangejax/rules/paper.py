"""The 36 rules of Bakkar Ennaifer, Bhar Layeb and Mansour Zeghal: six directions by six steps."""

from collections.abc import Callable
from typing import Any

import optax

from lagrangejax.errors import InputError
from lagrangejax.rules import directions
from lagrangejax.rules.polyak import polyak_step

DIRECTIONS: dict[str, Callable[..., optax.GradientTransformation]] = {
    "SG1": directions.plain_direction,
    "SG2": directions.camerini_direction,
    "SG3": directions.modified_camerini_direction,
    "SG4": directions.crowder_direction,
    "SG5": directions.average_direction,
    "SG6": directions.blended_direction,
}
# The first beta, whether a failure halves it, and its period as multiples of nodes and links.
STEPS: dict[str, tuple[Any, ...]] = {
    "R1": (2.0, True, 0, 0),
    "R2": (2.0, False, 2, 0),
    "R3": (2.0, False, 0, 2),
    "R4": (0.01, False, 0, 0),
    "R5": (0.1, False, 0, 0),
    "R6": (1.99, False, 0, 0),
}
PAPER_NAMES = tuple(f"{direction}-{step}" for direction in DIRECTIONS for step in STEPS)

# The paper stops on patience alone. The cap only ends a run that creeps up for ever.
PAPER_PATIENCE = 100
PAPER_MAX_ITERATIONS = 100_000


def paper_rules() -> dict[str, optax.GradientTransformationExtraArgs]:
    """The paper's 36 rules by name, from `SG1-R1` to `SG6-R6`."""
    return {name: paper_rule(name) for name in PAPER_NAMES}


def paper_rule(name: str, **numbers: Any) -> optax.GradientTransformationExtraArgs:
    """One of them. `numbers` may change `beta`, and the direction's own number."""
    direction, step = name.split("-")
    beta, *halving = STEPS[step]
    length = _paper_step(numbers.pop("beta", beta), *halving)
    return optax.chain(DIRECTIONS[direction](**numbers), length)


def _paper_step(
    beta: Any, on_failure: bool, per_node: int, per_link: int
) -> optax.GradientTransformationExtraArgs:
    def update(direction: Any, state: Any, params: Any = None, **extra: Any) -> Any:
        if (per_node and "nodes" not in extra) or (per_link and "links" not in extra):
            raise InputError(
                "R2 and R3 take their period from a network: "
                "for another problem use polyak_step(2.0, halve_every=...)"
            )
        period = per_node * extra.get("nodes", 0) + per_link * extra.get("links", 0)
        step = polyak_step(beta, halve_every=period, halve_on_failure=on_failure)
        return step.update(direction, state, params, **extra)

    return optax.GradientTransformationExtraArgs(polyak_step(beta).init, update)
