"""The iteration loop and sweeps, for any concave function. Nothing here knows a network."""
