"""The rule that runs when none is given."""

from typing import Any

import jax.numpy as jnp
import optax


def default() -> optax.GradientTransformationExtraArgs:
    """Adam, with a rate that falls from 0.1 to 0.0001 over the run's budget."""

    def update(direction: Any, count: Any, params: Any = None, *, budget: Any, **_: Any) -> Any:
        done = count.astype(direction.dtype) / budget.astype(direction.dtype)
        return -0.1 * 0.001**done * direction, count + 1

    decay = optax.GradientTransformationExtraArgs(lambda _: jnp.int32(0), update)
    return optax.chain(optax.scale_by_adam(b2=0.99), decay)
