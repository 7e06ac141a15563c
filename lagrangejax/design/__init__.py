"""Feasible designs and their checker. Calling this package, as `lj.design(network)`, finds one."""

import sys
from types import ModuleType
from typing import Any


class _Callable(ModuleType):
    """`lj.design` names both this package and its main function."""

    @property
    def __wrapped__(self) -> Any:  # lets `inspect.signature` and notebooks show the arguments
        from lagrangejax.design.planner import design

        return design

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Search for a cheap design. See `lagrangejax.design.planner.design`."""
        return self.__wrapped__(*args, **kwargs)


sys.modules[__name__].__class__ = _Callable
