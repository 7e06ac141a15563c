"""Arithmetic for rules whose value and derivative stay finite at zero."""

from typing import Any

import jax
import jax.numpy as jnp


def dot(left: Any, right: Any) -> jax.Array:
    """The inner product of two pytrees."""
    first, *others = jax.tree.leaves(jax.tree.map(lambda a, b: (a * b).sum(), left, right))
    return sum(others, first)


def safe_ratio(top: jax.Array, bottom: jax.Array) -> jax.Array:
    """top / bottom where bottom is positive, and 0 elsewhere."""
    return jnp.where(bottom > 0, top / jnp.where(bottom > 0, bottom, 1), 0)


def safe_sqrt(square: jax.Array) -> jax.Array:
    return jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)
