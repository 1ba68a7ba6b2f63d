"""What the weight sliders work on."""

import contextlib
import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bmtd.core.errors import InputError
from bmtd.core.evaluator import Metrics
from bmtd.core.network import Network
from bmtd.decision.numbers import number, percent
from bmtd.io.formats.designs import read_design
from bmtd.report import wording
from bmtd.report.content import Content, Option, Source
from bmtd.report.data import ReportData
from bmtd.report.export import position
from bmtd.report.geometry import flattened
from bmtd.report.profiles import THUMBNAIL_LINKS, drawing
from bmtd.report.studies import Contender, Point
from bmtd.solver.enumeration import CRITERIA

_MOST_FROM_STUDIES = 60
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


def stored_designs(content: Content, data: ReportData, folder: Path) -> list[Option]:
    """Return the solve's options and those of the studies that share its inputs, without repeats."""
    frontier, sensitivity = data.joined
    found: list[tuple[Source, Point | Contender]] = []
    if sensitivity:
        found += [("sensitivity", each) for each in sensitivity.designs if each.feasible]
    if frontier:
        found += [("frontier", point) for point in frontier.union]
    size = len(content.places.names)
    network, demand = Network(tuple(content.places.names), np.zeros((size, size))), np.array(content.demand)
    options: dict[Metrics, Option] = {}  # of designs that do the same, the first stays: the selected one
    for option in content.options:
        if option.source != "enumeration":
            options.setdefault(option.metrics, option)
    for source, row in found[:: math.ceil(len(found) / _MOST_FROM_STUDIES) or 1]:
        held = 1 - row.metrics.hold_reliability
        with contextlib.suppress(InputError):  # its file is gone
            design = read_design(folder / row.file, network)
            # The tables hold the share in which any hub is over, which says too little of a sum over several.
            if not (held and content.risk.hold_penalty == "sum" and len(design.capacity) > 1):
                sketch = drawing(design, demand, THUMBNAIL_LINKS)
                option = Option(
                    source=source, label=row.topology, drawing=sketch, metrics=row.metrics, held=held
                )
                options.setdefault(row.metrics, option)
    for option in content.options:
        options.setdefault(option.metrics, option)
    return list(options.values())


def explorer_data(content: Content, options: list[Option], chart: Axes) -> dict[str, Any]:
    """Return the designs for sliders.js: each one's terms, facts, links and place on the chart."""
    flat = flattened(content.places.points, content.places.projection) * (1, -1)
    flat = (flat - flat.min(axis=0)) / (np.ptp(flat, axis=0).max() or 1) * 180
    spots = position(chart, np.array([(o.metrics.expected_cost, o.metrics.cvar_arrival) for o in options]))
    rates, tolerance = content.rates, content.tolerance
    if content.money.only_cost and content.chosen:
        # The scale of cost decided nothing. In its own units, cost would drown every other weight.
        costs = [option.metrics.expected_cost for option in options]
        width = max(costs) - min(costs) or 1.0
        rates = rates | {"cost": (min(costs), 1 / width)}
        tie = content.money.cost_of_step(tolerance * max(1.0, abs(content.chosen.score)))
        tolerance = content.weights.cost * tie / width
    designs = [
        {
            "name": option.label,
            "terms": _terms(rates, option),
            "facts": _facts(content, option),
            "at": spot.round(2).tolist(),
            "hubs": list(option.drawing.hubs),
            **option.drawing.model_dump(include={"direct", "spokes", "hub_links"}),
        }
        for option, spot in zip(options, spots, strict=True)
    ]
    return {"designs": designs, "points": flat.round(1).tolist(), "tolerance": tolerance}


def _terms(rates: dict[str, tuple[float, float]], option: Option) -> dict[str, float]:
    """Return the five terms of the score before their weights."""
    metrics = option.metrics
    scaled = {name: (getattr(metrics, CRITERIA[name]) - low) * slope for name, (low, slope) in rates.items()}
    return scaled | {"late": 1 - metrics.service_reliability, "hold": option.held}


def _facts(content: Content, option: Option) -> dict[str, str]:
    metrics, service = option.metrics, "no target"
    if content.has_promises:
        service = f"{percent(metrics.on_time_share)} of the parcels"
    elif content.risk.service_target is not None:
        service = f"{percent(metrics.service_reliability)} of scenarios"
    return {
        "hubs": wording.hub_list(option.drawing, content.places.names, most=4),
        "direct": f"{option.drawing.direct_count:,}",
        "cost": f"{number(metrics.expected_cost)} {content.money.unit}",
        "cvar": f"{number(metrics.cvar_arrival)} h",
        "service": service,
        "source": _SOURCES[option.source],
    }
