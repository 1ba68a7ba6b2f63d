"""What the weight sliders work on."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bmtd.report import wording
from bmtd.report.content import Content, Option
from bmtd.report.export import position
from bmtd.report.geometry import flattened
from bmtd.report.numbers import number, percent
from bmtd.solver.enumeration import CRITERIA

_SOURCES = {
    "solve": "the solve",
    "runner-up": "the solve, as a runner-up",
    "enumeration": "the enumeration",
    "frontier": "the frontier",
    "sensitivity": "the sensitivity study",
    "today": "today's network",
}
FACTS = {
    "hubs": "Hubs",
    "direct": "Direct links",
    "cost": "Expected cost",
    "cvar": "CVaR",
    "service": "On time",
    "source": "Found by",
}


def explorer_data(content: Content, options: list[Option], chart: Axes) -> dict[str, Any]:
    """Return the designs for sliders.js: each one's terms, its facts, its links and its place on the chart."""
    flat = flattened(content.places.points, content.places.projection) * (1, -1)
    flat = (flat - flat.min(axis=0)) / (np.ptp(flat, axis=0).max() or 1) * 180
    spots = position(chart, np.array([(o.metrics.expected_cost, o.metrics.cvar_arrival) for o in options]))
    designs = [
        {
            "name": option.label,
            "terms": _terms(content, option),
            "facts": _facts(content, option),
            "at": spot.round(2).tolist(),
            "hubs": list(option.drawing.hubs),
            **option.drawing.model_dump(include={"direct", "spokes", "hub_links"}),
        }
        for option, spot in zip(options, spots, strict=True)
    ]
    return {"designs": designs, "points": flat.round(1).tolist(), "tolerance": content.tolerance}


def _terms(content: Content, option: Option) -> dict[str, float]:
    """Return the five terms of the score before their weights."""
    metrics = option.metrics
    scaled = {
        name: (getattr(metrics, CRITERIA[name]) - low) * slope for name, (low, slope) in content.rates.items()
    }
    return scaled | {"late": 1 - metrics.service_reliability, "hold": option.held}


def _facts(content: Content, option: Option) -> dict[str, str]:
    metrics, targeted = option.metrics, content.risk.service_target is not None
    return {
        "hubs": wording.hub_list(option.drawing, content.places.names, most=4),
        "direct": f"{option.drawing.direct_count:,}",
        "cost": f"{number(metrics.expected_cost)} cost units",
        "cvar": f"{number(metrics.cvar_arrival)} h",
        "service": f"{percent(metrics.service_reliability)} of scenarios" if targeted else "no target",
        "source": _SOURCES[option.source],
    }
