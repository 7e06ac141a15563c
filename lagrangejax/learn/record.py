"""What training gives."""

import math
from typing import Any, NamedTuple


class Report(NamedTuple):
    """The mean losses at a step. Either is NaN where there was no run to measure.

    Attributes:
        training_loss: of the batches since the last report. Under evolution it includes the noise.
        validation_loss: of the weights at this step.
    """

    step: int
    training_loss: float
    validation_loss: float

    def __str__(self) -> str:
        losses = {"training": self.training_loss, "validation": self.validation_loss}
        known = [f"{name} loss {loss:.3f}" for name, loss in losses.items() if not math.isnan(loss)]
        return ", ".join([f"step {self.step}", *known])


class Training(NamedTuple):
    """The weights of the least validation loss, and every report."""

    weights: Any
    reports: tuple[Report, ...]
