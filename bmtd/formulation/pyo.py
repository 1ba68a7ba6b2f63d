"""Pyomo's names, imported on first use, so that a term's coefficients can be read without loading Pyomo."""

from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    from pyomo import core

    globals()[name] = found = getattr(core if hasattr(core, name) else core.expr, name)
    return found
