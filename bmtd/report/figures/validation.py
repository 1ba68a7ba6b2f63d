"""A design and its rivals out of sample."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bmtd.core.errors import InputError
from bmtd.decision.validation.result import DESIGNS, SAMPLES, Validation
from bmtd.report.figures import canvas
from bmtd.report.figures.canvas import BLUE, HALF, INK, VERMILION
from bmtd.report.figures.scores import SCORE_AXIS

_AXES = {
    "score": SCORE_AXIS,
    "expected_cost": "Expected cost ({})",
    "p95_cost": "95th percentile of cost ({})",
    "mean_arrival": "Mean of the last arrival (hours)",
    "p95_arrival": "95th percentile of the last arrival (hours)",
    "cvar_arrival": "CVaR of the last arrival (hours)",
    "mean_hold": "Mean of the longest hold (hours)",
    "emission": "Emission (emission units)",
    "service_reliability": "On time (share of scenarios)",
    "hold_reliability": "Hold within its limit (share of scenarios)",
    "on_time_share": "On time (share of the parcels)",
}
_MARKS = {"in_sample": ("o", "white", INK), "fresh": ("o", BLUE, BLUE), "stress": ("^", VERMILION, VERMILION)}


def intervals(study: Validation, metric: str, ax: Axes | None = None) -> Axes:
    """Draw one metric of each design in sample, on fresh scenarios and under stress, with its intervals."""
    if metric not in (known := [name for name in _AXES if name in study.metrics["metric"].to_numpy()]):
        raise InputError(f'Unknown metric "{metric}". Choose from {", ".join(known)}.')
    designs = list(study.designs["design"])
    names = [
        "\n".join(DESIGNS[design].rsplit(" ", 1)) if len(DESIGNS[design]) > 15 else DESIGNS[design]
        for design in designs
    ]
    ax = canvas.prepare_rows(ax, HALF, names, row=0.5, top=0.54)
    entries: dict[str, Artist] = {}
    ends: list[float] = []
    for index, sample in enumerate(study.samples):
        rows = study.metrics[(study.metrics["metric"] == metric) & (study.metrics["sample"] == sample)]
        y = np.array([designs.index(each) for each in rows["design"]]) + 0.22 * (
            index - (len(study.samples) - 1) / 2
        )
        marker, face, edge = _MARKS[sample]
        low, high = (rows[end].fillna(rows["value"]).to_numpy() for end in ("low", "high"))
        ends += [*low, *high]
        ax.hlines(y, low, high, color=edge, linewidth=1.4)
        (entries[SAMPLES[sample]],) = ax.plot(rows["value"].to_numpy(), y, marker, ms=5, mfc=face, mec=edge)
    ax.hlines(
        np.arange(1, len(designs)) - 0.5, 0, 1, transform=ax.get_yaxis_transform(), color=canvas.RULE, lw=0.7
    )
    ax.locator_params(axis="x", nbins=5)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set_xlim(canvas.span(min(ends), max(ends)))
    canvas.name_axes(ax, _AXES[metric].format(study.money.unit))
    canvas.legend(ax, entries)
    return ax
