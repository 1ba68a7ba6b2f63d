"""The tables of the frontier, the sensitivity study and the validation."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from bmtd.decision.numbers import MISSING, counted, gap, number, percent, score
from bmtd.decision.validation.result import DESIGNS, SAMPLES, Validation
from bmtd.report.studies import Built, Frontier, Sensitivity
from bmtd.report.tables import METRICS, Table, metric
from bmtd.report.wording import CRITERIA

_LEADING = ("expected_cost", "cvar_arrival", "service_reliability")
_BUILT = ("Hubs (parcels an hour)", "Direct links", *(METRICS[name] for name in _LEADING))


def frontier(study: Frontier) -> Table:
    rows = [
        [point.topology, *_built(point), point.status, gap(point.gap), PurePosixPath(point.file).name]
        for point in study.union
    ]
    return Table(["Topology", *_BUILT, "Status", "Gap", "Design (in frontier/)"], rows, text={1, 6})


def choices(study: Sensitivity) -> Table:
    rows = [
        [
            choice.profile,
            *(f"{getattr(choice, name + '_weight'):.3g}" for name in CRITERIA),
            f"{choice.design}, {choice.topology}" if choice.design else MISSING,
            score(choice.score),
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
    rows = [
        [
            f"{each.design},\u00a0{each.topology}" + ("" if each.feasible else " (not feasible)"),
            *_built(each),
            f"{each.chosen:,}",
            score(each.max_regret),
        ]
        for each in study.designs
    ]
    return Table(["Design", *_BUILT, "Times chosen", "Largest regret"], rows, text={1})


def validated(study: Validation) -> Table:
    """Return the design's metrics, with a column for each sample."""
    ours = study.metrics[study.metrics["design"] == "validated"].to_dict("records")
    found = {(row["metric"], row["sample"]): row for row in ours}
    rows = [
        [title, *(_interval(found[name, sample], _writer(name)) for sample in study.samples)]
        for name, title in ({"score": "Score"} | METRICS).items()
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
    rows = []
    for design in study.designs.to_dict("records"):
        own, gain = figures[design["design"]], gains.get(design["design"])
        hubs = (
            design["hubs"].replace("|", ", ")
            if isinstance(design["hubs"], str) and design["hubs"]
            else "no hub"
        )
        row = [
            DESIGNS[design["design"]],
            f"{design['topology']}: {hubs}",
            *(metric(name, own[name]) for name in _LEADING),
        ]
        row.append(score(own["score"]))
        if gain is None:
            rows.append([*row, "", "", ""])
            continue
        shares = (_known(gain[name] / 100) for name in ("cost_premium_percent", "cvar_reduction_percent"))
        saved = {"value": gain["score_gain"], "low": gain["score_gain_low"], "high": gain["score_gain_high"]}
        rows.append([*row, *map(percent, shares), _interval(saved, lambda value: number(round(value, 6), 3))])
    columns = ["Design", "Topology and hubs", *(METRICS[name] for name in _LEADING), "Score"]
    columns += [
        "Extra cost (of this design)",
        "Cut in CVaR (by this design)",
        "Gain in score (by this design)",
    ]
    return Table(columns, rows, text={1}, marked={0})


def limits(study: Validation) -> Table:
    rows = [
        [
            row["limit"] + (f" at {row['hub']}" if isinstance(row["hub"], str) else ""),
            SAMPLES[row["sample"]],
            metric(row["limit"], row["required"]),
            _interval(row, _writer(row["limit"])),
            row["verdict"],
        ]
        for row in study.limits.to_dict("records")
    ]
    failed = [index for index, row in enumerate(rows) if row[-1] == "failed"]
    return Table(["Limit", "Scenarios", "Required", "Found", "Verdict"], rows, text={1, 4}, marked=failed)


def _built(design: Built) -> list[str]:
    names = (design.hubs or "none").split("|")
    levels = (design.capacity or "").split("|")
    if len(levels) == len(names):
        names = [
            f"{name}\u00a0({level})" if level else name for name, level in zip(names, levels, strict=True)
        ]
    return [
        ", ".join(names),
        f"{design.direct_links:,}",
        *(metric(n, getattr(design.metrics, n)) for n in _LEADING),
    ]


def _writer(name: str) -> Callable[[float], str]:
    return score if name == "score" else partial(metric, name)


def _interval(row: Mapping[Any, Any], write: Callable[[float], str]) -> str:
    if _known(row["value"]) is None:
        return MISSING
    ends = "" if _known(row["low"]) is None else f" ({write(row['low'])} to {write(row['high'])})"
    return write(row["value"]) + ends


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None
