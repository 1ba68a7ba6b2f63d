"""A study's overview as a LaTeX table."""

import math
from typing import Any

import pandas as pd

_ESCAPES = str.maketrans(
    {each: f"\\{each}" for each in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {each: f"{{{each}}}" for each in "[*"}  # a row must not start with either
)
_HEADINGS = {
    "scenarios": "$B$",
    "cpu_seconds": "CPU seconds",
    "peak_mb": "Peak MB",
    "search_nodes": "Nodes",
    "stochastic_solution": "VSS",
    "perfect_information": "EVPI",
    "perfect_information_low": "EVPI at least",
}
_LAYOUTS = dict.fromkeys(("scenarios", "peak_mb", "search_nodes"), ",.0f") | {"seed": ".0f", "gap": ".5f"}
_LAYOUTS |= dict.fromkeys(("seconds", "cpu_seconds"), ",.1f")
_SIGNS = {"lower bound": r"\geq ", "upper bound": r"\leq ", "estimate": r"\approx "}


def tabular(overview: pd.DataFrame, table: pd.DataFrame) -> str:
    """Return a booktabs table. A column NAME_is becomes a sign before the figure in NAME."""
    names = [name for name in overview if not str(name).endswith("_is")]
    rows = [[_cell(row, str(name)) for name in names] for row in overview.to_dict("records")]
    heads = [_HEADINGS.get(str(name), str(name).replace("_", " ").capitalize()) for name in names]
    sides = "".join("l" if name in ("instance", "method", "topology", "proven") else "r" for name in names)
    notes = (
        " ".join(each.split()) for name in ("machine", "versions") for each in table[name].dropna().unique()
    )
    lines = [
        *(f"% {note}" for note in (r"Needs \usepackage{booktabs}.", *notes)),
        rf"\begin{{tabular}}{{{sides}}}",
        r"\toprule",
        " & ".join(heads) + r" \\",
        r"\midrule",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _cell(row: dict[Any, Any], name: str) -> str:
    value, kind = row[name], row.get(f"{name}_is", "")
    is_lower = kind == "lower bound" or name.endswith("_low") or name == "bound"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        return "".join(each if each.isprintable() else " " for each in value).translate(_ESCAPES)
    if kind == "infinite":
        return r"$\infty$"
    if not math.isfinite(value):
        return "--"
    layout = _LAYOUTS.get(name, ".4f" if abs(value) < 1000 else ",.0f")
    if is_lower or kind == "upper bound":  # rounded so that it stays one
        unit = 10 ** int(layout[-2])
        value = (math.floor if is_lower else math.ceil)(value * unit) / unit
    return f"${_SIGNS.get(kind, '')}{value:z{layout}}$".replace(",", "{,}")
