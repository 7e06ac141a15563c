"""Two estimates of the gradient of a run's loss in a rule's weights, which are one flat vector."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

Objective = Callable[[jax.Array], jax.Array]


def by_backpropagation(objective: Objective, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The loss and its derivative, which is blind to a change of subgradient."""
    return jax.value_and_grad(objective)(weights)


def by_evolution(
    objective: Objective, weights: jax.Array, key: jax.Array, population: int, noise: float
) -> tuple[jax.Array, jax.Array]:
    """The loss under Gaussian noise on the weights, and its gradient from opposite pairs of runs.

    All the runs share one dual, which is the layout in which the oracle is fastest.
    """
    pairs = population // 2
    directions = jax.random.normal(key, (pairs, len(weights)), weights.dtype)
    losses = jax.vmap(objective)(weights[None] + noise * jnp.concatenate([directions, -directions]))
    slopes = (losses[:pairs] - losses[pairs:]) / (2 * noise)
    return losses.mean(), slopes.astype(weights.dtype) @ directions / pairs
