"""What the page says of the depot, lane or design under the pointer."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bmtd.core.arrays import Floats
from bmtd.core.errors import InputError
from bmtd.decision.numbers import counted, listed, number, percent
from bmtd.report import explorer, study_tables, wording
from bmtd.report.content import Content, Drawing, Lane, Link, Option, Profile
from bmtd.report.data import ReportData
from bmtd.report.export import position
from bmtd.report.figures.maps import link_curves

Target = tuple[Floats, list[str]]  # a point or a curve's start, middle and end; a title and lines of text
_TITLES = {"direct": "Direct link", "spokes": "Spoke", "hub_links": "Hub link"}
_MOST_SKETCHES = 150  # of the frontier's designs, those over all topologies first


def targets(data: ReportData, charts: Mapping[str, Axes], options: Sequence[Option]) -> list[dict[str, Any]]:
    """Return for pointing.js each figure's texts, and where they lie in each picture of it."""
    found: dict[str, list[Target]] = {}
    if (content := data.content) is not None:
        for name, design in (("network", content.chosen), ("today", content.today)):
            found[name] = [*_depots(content), *_lanes(content, design)] if design else []
        found["tradeoff"] = [_design(content, each) for each in options]
    if (study := data.frontier) is not None:
        found["frontier"] = [
            (np.array([point.place]), [str(point.topology), point.file, "Click to see its design"])
            for point in study.ranked
        ]
    return [
        {
            "figure": figure,
            "texts": [lines for _, lines in listed_targets],
            "places": {
                name: _positions(charts[name], [points for points, _ in listed_targets])
                for name in (figure, f"{figure}-narrow")
                if name in charts
            },
        }
        for figure, listed_targets in found.items()
        if listed_targets
    ]


def frontier_designs(data: ReportData, folder: Path) -> list[dict[str, Any]]:
    """Return what frontier.js shows of each point: its figures, its file and a sketch of its links."""
    if (study := data.frontier) is None:
        return []
    table, designs = study_tables.frontier(study, study.ranked), []
    for rank, (point, row) in enumerate(zip(study.ranked, table.written, strict=True)):
        facts = list(zip(table.columns[1:-1], row[1:-1], strict=True))
        design: dict[str, Any] = {"name": str(point.topology), "facts": facts, "file": point.file}
        if data.content and rank < _MOST_SKETCHES:
            with contextlib.suppress(InputError):  # its file is gone, or of another network
                design |= explorer.links(explorer.read_sketch(data.content, folder / point.file))
        designs.append(design)
    return designs


def _positions(ax: Axes, shapes: list[Floats]) -> list[list[list[float]]]:
    ends = np.cumsum([len(shape) for shape in shapes])[:-1]
    return [each.tolist() for each in np.split(position(ax, np.vstack(shapes)).round(1), ends)]


def _depots(content: Content) -> Iterator[Target]:
    places = content.places
    sides = {"Hubs today": content.today, "Hubs in the plan": content.chosen}
    hubs = {title: _allocations(side.drawing) for title, side in sides.items() if side}
    for node, name in enumerate(places.names):
        lines = [
            f"{title}: {listed([places.names[hub] for hub in sorted(of[node])]) or 'none'}"
            for title, of in hubs.items()
        ]
        lines.append(f"Sends and receives {number(places.volume[node])} parcels a day")
        if content.chosen and content.chosen.late:
            lines.append(f"Late in the plan: {number(content.chosen.late[node], 2)} a day")
        yield np.array([places.points[node]]), [name, *lines]


def _allocations(drawing: Drawing) -> dict[int, set[int]]:
    hubs = defaultdict(set, {hub: {hub} for hub in drawing.hubs})
    for node, hub in drawing.spokes:
        hubs[node].add(hub)
    return hubs


def _lanes(content: Content, design: Profile) -> Iterator[Target]:
    names = content.places.names
    by_link: dict[tuple[str, Link], list[Lane]] = defaultdict(list)
    for lane in design.lanes:
        by_link[lane.link].append(lane)
    for kind, title in _TITLES.items():
        links = getattr(design.drawing, kind)
        for link, curve in zip(
            links, link_curves(np.array(content.places.points), kind, links, 3), strict=True
        ):
            lines = [
                f"{names[lane.origin]} → {names[lane.destination]}: {number(lane.parcels, 3)} parcels a day"
                + (
                    f", {counted(lane.vehicles, 'vehicle')}, {percent(lane.fill)} full"
                    if lane.vehicles
                    else ""
                )
                for lane in by_link[kind, link]
            ]
            yield curve, [f"{title}: {names[link[0]]} and {names[link[1]]}", *lines]


def _design(content: Content, option: Option) -> Target:
    metrics = option.metrics
    lines = [
        f"Hubs: {wording.hub_list(option.drawing, content.places.names)}",
        f"Costs {content.money.daily(metrics.expected_cost)}, CVaR {number(metrics.cvar_arrival)} hours",
    ]
    return np.array([(metrics.expected_cost, metrics.cvar_arrival)]), [option.label, *lines]
