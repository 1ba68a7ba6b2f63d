"""What it costs to keep one design when the weights change."""

import math

import numpy as np
from matplotlib.axes import Axes

from bmtd.decision.numbers import MISSING
from bmtd.report.figures import canvas
from bmtd.report.figures.canvas import AS_TYPED, FONT, FULL, INK, shortened
from bmtd.report.studies import Sensitivity

_MOST_DESIGNS = 10
_NAMED_ROWS = 24


def regret(study: Sensitivity, ax: Axes | None = None) -> Axes:
    """Draw the regret of each design under each profile. Of many designs, the safest to keep are shown."""
    safest = sorted(study.designs, key=lambda each: (each.chosen > 0, each.max_regret or 0))[:_MOST_DESIGNS]
    designs = [each for each in study.designs if each in safest]
    regrets = {(each.profile, each.design): each.regret for each in study.regret}
    matrix = np.array(
        [[regrets.get((c.profile, d.design)) for d in designs] for c in study.choices], dtype=float
    )
    step = math.ceil(len(matrix) / _NAMED_ROWS)
    names = [shortened(choice.profile, 44) for choice in study.choices[::step]]
    left = max(map(canvas.text_width, names)) / 72 + 0.5
    width = min(FULL, left + 1.2 + max(1.4 * len(designs), 3.6))
    ax = canvas.prepare(ax, width, max(0.34 * len(names), 1.7), left=left, right=1.2, bottom=0.68, grid=None)
    worst = np.nanmax(matrix, initial=0.0) or 1.0
    decimals = min(max(2 - math.floor(math.log10(worst)), 0), 6)
    image = ax.imshow(matrix, cmap="Oranges", vmin=0, vmax=worst, aspect="auto", interpolation="none")
    ax.set_xticks(range(len(designs)), [f"{each.design}\n{each.topology}" for each in designs], **AS_TYPED)
    ax.set_yticks(range(0, len(matrix), step), names, **AS_TYPED)
    ax.tick_params(length=0, labelcolor=INK, pad=6)
    ax.spines[:].set_visible(False)
    for (row, column), value in np.ndenumerate(matrix if step == 1 else np.zeros((0, 0))):
        chosen = study.choices[row].design == designs[column].design
        text = "chosen" if chosen else f"{value:,.{decimals}f}" if math.isfinite(value) else MISSING
        style: canvas.Style = {
            "color": "white" if value > 0.65 * worst else INK,
            "weight": "bold" if chosen else "normal",
        }
        ax.text(column, row, text, ha="center", va="center", size=FONT - 0.5, **style)
    canvas.name_axes(ax, "Design kept", "Weights")
    canvas.colour_bar(ax, image, "Regret (score, no unit)")
    return ax
