"""Lagrangian duals in JAX, built first for network design."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    # ruff: noqa: F401
    from lagrangejax import learn, rules
    from lagrangejax.design.checker import check
    from lagrangejax.design.planner import design
    from lagrangejax.design.solution import Design, Route, Solution
    from lagrangejax.design.solution_file import read_solution, write_solution
    from lagrangejax.errors import (
        InfeasibleError,
        InputError,
        LagrangeJaxError,
        LimitError,
        UnsupportedError,
    )
    from lagrangejax.network.generator import generate
    from lagrangejax.network.lp import lp_value
    from lagrangejax.network.model import Model
    from lagrangejax.network.network import Network
    from lagrangejax.network.reading import read, read_model
    from lagrangejax.network.upper_bound import upper_bound
    from lagrangejax.network.writing import write
    from lagrangejax.relaxations.best import best_bound
    from lagrangejax.relaxations.knapsack import knapsack_relaxation
    from lagrangejax.relaxations.paths import path_relaxation
    from lagrangejax.solver.devices import use_all_cores
    from lagrangejax.solver.dual import Dual, certify
    from lagrangejax.solver.padding import pad_duals
    from lagrangejax.solver.result import Result
    from lagrangejax.solver.solve import solve
    from lagrangejax.solver.status import Status
    from lagrangejax.solver.step import init, step
    from lagrangejax.solver.sweep import sweep
    from lagrangejax.solver.sweep_result import SweepResult
    from lagrangejax.solver.unroll import unroll

__version__ = "0.1.0"

# Names load on first use, so that reading a network never pays for importing JAX.
_NAMES = {
    "design.checker": ("check",),
    "design.solution": ("Design", "Route", "Solution"),
    "design.solution_file": ("read_solution", "write_solution"),
    "errors": (
        "InfeasibleError",
        "InputError",
        "LagrangeJaxError",
        "LimitError",
        "UnsupportedError",
    ),
    "network.generator": ("generate",),
    "network.lp": ("lp_value",),
    "network.model": ("Model",),
    "network.network": ("Network",),
    "network.reading": ("read", "read_model"),
    "network.upper_bound": ("upper_bound",),
    "network.writing": ("write",),
    "relaxations.best": ("best_bound",),
    "relaxations.knapsack": ("knapsack_relaxation",),
    "relaxations.paths": ("path_relaxation",),
    "solver.devices": ("use_all_cores",),
    "solver.dual": ("Dual", "certify"),
    "solver.padding": ("pad_duals",),
    "solver.result": ("Result",),
    "solver.solve": ("solve",),
    "solver.status": ("Status",),
    "solver.step": ("init", "step"),
    "solver.sweep": ("sweep",),
    "solver.sweep_result": ("SweepResult",),
    "solver.unroll": ("unroll",),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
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
