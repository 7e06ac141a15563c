"""A sum that rounds alike in one run and in a batch of them."""

import jax
import jax.numpy as jnp

_WINDOW = 32


def ordered_sum(values: jax.Array) -> jax.Array:
    """The sum of all entries.

    On a CPU, XLA adds a long vector window by window in a fixed order, and a short one in an order
    that depends on the batch. A run is chaotic, so one such rounding would change all that follows.
    """
    return jnp.pad(values.reshape(-1), (0, max(_WINDOW + 1 - values.size, 0))).sum()
