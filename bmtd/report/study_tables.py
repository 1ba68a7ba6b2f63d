"""The tables of the frontier, the sensitivity study and the validation."""

import math
from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

from bmtd.decision.numbers import MISSING, counted
from bmtd.decision.validation.result import DESIGNS, SAMPLES, Validation
from bmtd.report.cells import Cell, Number, Table, in_one_precision
from bmtd.report.studies import Built, Frontier, Point, Sensitivity, Study
from bmtd.report.tables import headings, metric
from bmtd.report.wording import CRITERIA


def frontier(study: Frontier, points: Sequence[Point]) -> Table:
    rows: list[list[Cell]] = [
        [
            point.topology,
            *_built(study, point),
            point.status,
            Number(point.gap, "score"),
            PurePosixPath(point.file).name,
        ]
        for point in points
    ]
    return Table(
        ["Topology", *_built_columns(study), "Status", "Gap", "Design (in frontier/)"], rows, text={1, 6, 8}
    )


def choices(study: Sensitivity) -> Table:
    rows: list[list[Cell]] = [
        [
            choice.profile,
            *(Number(getattr(choice, f"{name}_weight"), like=1) for name in CRITERIA),
            f"{choice.design}, {choice.topology}" if choice.design else MISSING,
            Number(choice.score, "score"),
            "proven"
            if choice.proven and choice.status == "optimal"
            else "not proven"
            if choice.design
            else choice.status,
        ]
        for choice in study.choices
    ]
    return Table(["Weights", *CRITERIA.values(), "Choice", "Score", "Status"], rows, text={6, 8})


def contenders(study: Sensitivity) -> Table:
    rows: list[list[Cell]] = [
        [
            f"{each.design},\u00a0{each.topology}" + ("" if each.feasible else " (not feasible)"),
            *_built(study, each),
            f"{each.chosen:,}",
            Number(each.max_regret, "score"),
        ]
        for each in study.designs
    ]
    return Table(["Design", *_built_columns(study), "Times chosen", "Largest regret"], rows, text={1})


def validated(study: Validation) -> Table:
    """Return the design's metrics, with a column for each sample. Here each row has one precision."""
    ours = study.metrics[study.metrics["design"] == "validated"].to_dict("records")
    found = {(row["metric"], row["sample"]): row for row in ours}
    titles = {"score": "Score"} | headings(study.money)
    rows = [
        [title, *in_one_precision([_interval(name, found[name, sample]) for sample in study.samples])]
        for name, title in titles.items()
        if name in study.shown
    ]
    return Table(
        [
            "",
            *(f"{SAMPLES[sample]} ({counted(count, 'scenario')})" for sample, count in study.samples.items()),
        ],
        rows,
    )


def rivals(study: Validation, sample: str) -> Table:
    """Return each design on one sample, with what the validated one gains over it."""
    figures = study.comparison(sample).to_dict("index")
    gains = {row["against"]: row for row in study.gains[study.gains["sample"] == sample].to_dict("records")}
    rows: list[list[Cell]] = []
    money, leading = study.money, _leading(study.has_promises)
    for design in study.designs.to_dict("records"):
        own, gain = figures[design["design"]], gains.get(design["design"])
        hubs = (
            design["hubs"].replace("|", ", ")
            if isinstance(design["hubs"], str) and design["hubs"]
            else "no hub"
        )
        row: list[Cell] = [
            DESIGNS[design["design"]],
            f"{design['topology']}: {hubs}",
            *(metric(name, own[name]) for name in leading),
            *([] if money.only_cost else [Number(own["score"], "score")]),
        ]
        if gain is None:
            rows.append([*row, "", "", ""])
            continue
        shares = (_known(gain[name] / 100) for name in ("cost_premium_percent", "cvar_reduction_percent"))
        saved = {"value": gain["score_gain"], "low": gain["score_gain_low"], "high": gain["score_gain_high"]}
        if money.only_cost:
            saved = {end: money.cost_of_step(value) for end, value in saved.items()}
        gained = _interval("score", saved)
        if money.only_cost:
            gained = gained._replace(kind="money", like=own["expected_cost"])
        rows.append([*row, *(Number(share, "share") for share in shares), gained])
    columns = ["Design", "Topology and hubs", *(headings(money)[name] for name in leading)]
    columns += [
        *([] if money.only_cost else ["Score"]),
        "Extra cost (of this design)",
        "Cut in CVaR (by this design)",
        f"This design saves ({money.unit})" if money.only_cost else "Gain in score (by this design)",
    ]
    return Table(columns, rows, text={1}, marked={0})


def limits(study: Validation) -> Table:
    rows = [
        [
            row["limit"] + (f" at {row['hub']}" if isinstance(row["hub"], str) else ""),
            SAMPLES[row["sample"]],
            *in_one_precision([metric(row["limit"], row["required"]), _interval(row["limit"], row)]),
            row["verdict"],
        ]
        for row in study.limits.to_dict("records")
    ]
    failed = [index for index, row in enumerate(rows) if row[-1] == "failed"]
    return Table(["Limit", "Scenarios", "Required", "Found", "Verdict"], rows, text={1, 4}, marked=failed)


def _leading(has_promises: bool) -> tuple[str, ...]:
    return "expected_cost", "cvar_arrival", "on_time_share" if has_promises else "service_reliability"


def _built_columns(study: Study) -> list[str]:
    figures = (headings(study.money)[name] for name in _leading(study.has_promises))
    return ["Hubs (parcels an hour)", "Direct links", *figures]


def _built(study: Study, design: Built) -> list[Cell]:
    names = (design.hubs or "none").split("|")
    levels = (design.capacity or "").split("|")
    if len(levels) == len(names):
        names = [
            f"{name}\u00a0({level})" if level else name for name, level in zip(names, levels, strict=True)
        ]
    return [
        ", ".join(names),
        f"{design.direct_links:,}",
        *(metric(n, getattr(design.metrics, n)) for n in _leading(study.has_promises)),
    ]


def _interval(name: str, row: Mapping[Any, Any]) -> Number:
    ends = None if _known(row["low"]) is None else (row["low"], row["high"])
    return metric(name, _known(row["value"]))._replace(interval=ends)


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None
