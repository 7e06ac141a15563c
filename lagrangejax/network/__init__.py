"""The problem as NumPy data. Nothing here imports JAX."""
