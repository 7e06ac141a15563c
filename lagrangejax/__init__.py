"""Lagrangian duals in JAX, built first for network design."""

import importlib
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that reading a network never pays for importing JAX.
_HOMES = {
    "InfeasibleError": "errors",
    "InputError": "errors",
    "LagrangeJaxError": "errors",
    "LimitError": "errors",
    "UnsupportedError": "errors",
    "Model": "network.model",
    "Network": "network.network",
    "generate": "network.generator",
    "read": "network.reading",
    "read_model": "network.reading",
    "upper_bound": "network.upper_bound",
    "write": "network.writing",
    "path_relaxation": "relaxations.paths",
    "knapsack_relaxation": "relaxations.knapsack",
    "best_bound": "relaxations.best",
    "Dual": "solver.dual",
    "certify": "solver.dual",
    "Result": "solver.result",
    "solve": "solver.solve",
    "Status": "solver.status",
    "init": "solver.step",
    "step": "solver.step",
    "unroll": "solver.unroll",
    "pad_duals": "solver.padding",
    "lp_value": "network.lp",
    "SweepResult": "solver.sweep_result",
    "sweep": "solver.sweep",
    "use_all_cores": "solver.devices",
}
_PACKAGES = ("design", "learn", "rules")

__all__ = sorted([*_HOMES, *_PACKAGES])


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
