"""How often a model's predictive intervals hold days that it has not seen."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmtd.core.arrays import Bools, Floats
from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.core.scenarios import Scenarios
from bmtd.posterior.observations import leg_vehicles, ratio
from bmtd.posterior.settings import PosteriorSettings

LEVEL = 0.9
POOR = 0.7  # coverage below this gets a warning
TOTAL = "daily total"
COLUMNS = ["quantity", "observations", "coverage", "expected", "width_ratio"]
PAIR_COLUMNS = ["origin", "destination", "demand_coverage", "travel_coverage", "travel_observations"]
ENDS = [(1 - LEVEL) / 2, (1 + LEVEL) / 2]


@dataclass(frozen=True)
class _Tally:
    """By cell: how many observations there are, how many the interval holds, and its own probability."""

    seen: Floats
    held: Floats
    mass: Floats  # above the level where values are whole numbers, since the ends count as inside

    @classmethod
    def of(cls, drawn: Floats, observed: Floats) -> "_Tally":
        low, high = np.quantile(drawn, ENDS, axis=0, method="inverted_cdf")

        def inside(values: Floats) -> Bools:
            return (values >= low * (1 - 1e-9)) & (values <= high * (1 + 1e-9))

        return cls(
            np.isfinite(observed).sum(axis=0), inside(observed).sum(axis=0), inside(drawn).mean(axis=0)
        )


def coverage(
    network: Network, drawn: Scenarios, fitted: History, held_out: History, options: PosteriorSettings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the coverage of the central 90% intervals of `drawn`, by quantity and by pair.

    `width_ratio` sets the daily total's interval against the 5–95% range of the fitted days themselves.
    """
    arcs = ~np.eye(network.size, dtype=bool)
    pairs = drawn.demand.any(axis=0) | (held_out.demand > 0).any(axis=0)
    hours = np.full(held_out.demand.shape, np.nan) if held_out.travel is None else held_out.travel
    totals = drawn.demand.sum(axis=(1, 2))
    tallies = {
        TOTAL: _Tally.of(totals, held_out.demand.sum(axis=(1, 2))),
        "demand per pair": (demand := _Tally.of(drawn.demand, np.where(pairs, held_out.demand, np.nan))),
        "travel per arc": (travel := _Tally.of(drawn.travel, np.where(arcs & (hours > 0), hours, np.nan))),
    }
    if held_out.reliability is not None and fitted.reliability is not None:
        hubs = list(network.candidates)
        recorded = _as_recorded(drawn.reliability, held_out.trials)
        tallies["hub reliability"] = _Tally.of(recorded[:, hubs], held_out.reliability[:, hubs])
    if held_out.cost is not None and fitted.cost is not None and held_out.cost.ndim == drawn.cost.ndim:
        cost = held_out.cost
        if cost.ndim > 1:
            cost = np.where(arcs, cost[:, list(leg_vehicles(held_out, options))], np.nan)
        tallies["cost"] = _Tally.of(drawn.cost, cost)

    own_range = np.ptp(np.nanquantile(fitted.demand.sum(axis=(1, 2)), ENDS))
    width = float(ratio(np.ptp(np.quantile(totals, ENDS)), own_range, np.nan))
    rows = [
        (
            name,
            seen,
            each.held.sum() / seen,
            (each.mass * each.seen).sum() / seen,
            width if name == TOTAL else np.nan,
        )
        for name, each in tallies.items()
        if (seen := int(each.seen.sum()))
    ]
    cells, names = np.nonzero(pairs | (travel.seen > 0)), np.array(network.nodes, dtype=object)
    by_pair = (
        *(names[cells[0]], names[cells[1]]),
        *(ratio(each.held, each.seen, np.nan)[cells] for each in (demand, travel)),
        travel.seen[cells],
    )
    return pd.DataFrame(rows, columns=COLUMNS), pd.DataFrame(dict(zip(PAIR_COLUMNS, by_pair, strict=True)))


def _as_recorded(reliability: Floats, trials: Floats | None) -> Floats:
    """Add the noise of counting, with as many trials as the held-out days had at each hub."""
    recorded, generator = reliability.copy(), np.random.default_rng(0)
    for hub, counts in enumerate(() if trials is None else trials.T):
        if (known := counts[counts >= 1].round().astype(np.int64)).size:
            runs = generator.choice(known, len(recorded))
            recorded[:, hub] = generator.binomial(runs, reliability[:, hub]) / runs
    return recorded
