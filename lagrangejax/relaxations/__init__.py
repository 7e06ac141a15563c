"""From a network to a `Dual`."""
