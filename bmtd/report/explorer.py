"""What the weight sliders work on."""

import contextlib
import math
from pathlib import Path
from typing import Any

import numpy as np

from bmtd.core.errors import InputError
from bmtd.core.evaluator import Metrics
from bmtd.core.network import Network
from bmtd.decision.numbers import number, percent
from bmtd.io.formats.designs import read_design
from bmtd.report import wording
from bmtd.report.content import Content, Drawing, Option, Source
from bmtd.report.data import ReportData
from bmtd.report.geometry import flattened
from bmtd.report.profiles import THUMBNAIL_LINKS, drawing
from bmtd.report.studies import Contender, Point
from bmtd.solver.enumeration import CRITERIA, non_dominated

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
    if content.chosen and "extra" in content.chosen.parts:  # their tables lack the user's own term
        found = []
    options: dict[Metrics, Option] = {}  # of designs that do the same, the first stays: the selected one
    for option in content.options:
        if option.source != "enumeration":
            options.setdefault(option.metrics, option)
    for source, row in found[:: math.ceil(len(found) / _MOST_FROM_STUDIES) or 1]:
        held = 1 - row.metrics.hold_reliability
        with contextlib.suppress(InputError):  # its file is gone
            sketch = read_sketch(content, folder / row.file)
            # The tables hold the share in which any hub is over, which says too little of a sum over several.
            if not (held and content.risk.hold_penalty == "sum" and len(sketch.hubs) > 1):
                option = Option(
                    source=source, label=row.topology, drawing=sketch, metrics=row.metrics, held=held
                )
                options.setdefault(row.metrics, option)
    for option in content.options:
        options.setdefault(option.metrics, option)
    return list(options.values())


def read_sketch(content: Content, path: Path) -> Drawing:
    size = len(content.places.names)
    design = read_design(path, Network(tuple(content.places.names), np.zeros((size, size))))
    return drawing(design, np.array(content.demand), THUMBNAIL_LINKS)


def links(sketch: Drawing) -> dict[str, Any]:
    """Return a design as page.js draws it, on `sketch_points`."""
    return {"hubs": list(sketch.hubs), **sketch.model_dump(include={"direct", "spokes", "hub_links"})}


def sketch_points(content: Content) -> list[list[float]]:
    flat = flattened(content.places.points, content.places.projection) * (1, -1)
    flat = (flat - flat.min(axis=0)) / (np.ptp(flat, axis=0).max() or 1) * 180
    return list(flat.round(1).tolist())


def explorer_data(content: Content, options: list[Option]) -> dict[str, Any]:
    """Return for sliders.js each design's terms, facts and links, and the sliders that matter."""
    rates, tolerance = content.rates, content.tolerance
    if content.money.only_cost and content.chosen:
        # The scale of cost decided nothing. In its own units, cost would drown every other weight.
        costs = [option.metrics.expected_cost for option in options]
        width = max(costs) - min(costs) or 1.0
        rates = rates | {"cost": (min(costs), 1 / width)}
        tie = content.money.cost_of_step(tolerance * max(1.0, abs(content.chosen.score)))
        tolerance = content.weights.cost * tie / width
    terms = [_terms(rates, option) for option in options]
    designs = [
        {
            "name": each.label,
            "terms": own,
            "extra": each.extra,
            "facts": _facts(content, each),
            **links(each.drawing),
        }
        for each, own in zip(options, terms, strict=True)
    ]
    values = np.array([[*own.values(), each.extra] for each, own in zip(options, terms, strict=True)])
    spread = np.ptp(values[non_dominated(values)], axis=0)  # no weights pick a design that another beats
    sliders = [name for name, width in zip(terms[0], spread, strict=False) if width > 1e-9]
    return {"designs": designs, "sliders": sliders, "tolerance": tolerance}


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
        "cost": f"{content.money.figure(metrics.expected_cost)} {content.money.unit}",
        "cvar": f"{number(metrics.cvar_arrival)} h",
        "service": service,
        "source": _SOURCES[option.source],
    }
