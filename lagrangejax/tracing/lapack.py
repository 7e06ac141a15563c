"""Keep clear of a deadlock in JAX on CPUs.

A LAPACK call on a batch of matrices blocks one of XLA's threads until others have done its parts.
When as many programs run side by side as there are threads, each can end up waiting for the others.
"""

import re
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from lagrangejax.tracing.lanes import lane_by_lane

_BATCHED_CALL = re.compile(r"custom_call @lapack_.* : \(tensor<(\d+x){3}")


def solve_symmetric(matrix: jax.Array, sides: jax.Array) -> jax.Array:
    """`jnp.linalg.solve`, whose `vmap` on a CPU takes one matrix at a time."""
    if jax.default_backend() != "cpu":
        return jnp.linalg.solve(matrix, sides)
    return lax.custom_linear_solve(
        lambda columns: jnp.matmul(matrix, columns, precision="highest"),
        sides,
        lambda _, columns: lane_by_lane(jnp.linalg.solve)(matrix, columns),
        symmetric=True,
    )


def must_run_alone(lowered: Any) -> bool:
    return _BATCHED_CALL.search(lowered.as_text()) is not None
