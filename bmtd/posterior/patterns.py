"""Whether a history shows a trend or a weekly pattern, which only a forecast takes into account."""

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.posterior.dates import ordinals, weekday
from bmtd.posterior.settings import WEEKDAYS

_FEWEST_DAYS, _FEWEST_WEEKS = 14, 6
_CLEAR_F, _CLEAR_T = 6.0, 4.5  # chance gives either in about one history in a thousand, or fewer
_MATTERS = 0.08  # of the mean day


def unmodelled_patterns(labels: tuple[str, ...], totals: Floats) -> tuple[str, ...]:
    """Return a note if the daily totals, NaN where unknown, clearly depend on the date."""
    days, known = ordinals(labels), np.isfinite(totals)
    if days is None or known.sum() < _FEWEST_DAYS or not totals[known].any():
        return ()
    days, volume = days[known], totals[known] / totals[known].mean()
    present, group, counts = np.unique(weekday(days), return_inverse=True, return_counts=True)
    means = np.bincount(group, volume) / counts
    rest, found = volume - means[group], []

    # Weeks, not days, are the observations: busy days come in spells.
    _, week, sizes = np.unique((days - days.min()) // 7, return_inverse=True, return_counts=True)
    if len(sizes) >= _FEWEST_WEEKS:
        time, level = np.bincount(week, days - days.mean()) / sizes, np.bincount(week, rest) / sizes
        slope = sizes @ (time * level) / (spread := sizes @ time**2)
        error = np.sqrt(sizes @ (level - slope * time) ** 2 / (len(sizes) - 2) / spread)
        if abs(change := slope * np.ptp(days)) > _MATTERS and abs(slope) > _CLEAR_T * error:
            found.append(f"a trend ({change:+.0%} of a mean day from its start to its end)")

    between = counts @ (means - 1) ** 2 / max(len(counts) - 1, 1)
    if np.ptp(means) > _MATTERS and between > _CLEAR_F * (rest @ rest) / (len(rest) - len(counts)):
        high, low = (f"{WEEKDAYS[present[i]]}s {means[i]:.0%}" for i in (means.argmax(), means.argmin()))
        found.append(f"a weekly pattern ({high} of a mean day, {low})")
    if not found:
        return ()
    return (
        f"Scenarios are like the average past day, though the history shows {' and '.join(found)}. "
        "To plan for the days ahead, add [forecast] with from and to.",
    )
