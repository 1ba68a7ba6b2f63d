"""The four regressions, as data. Each explains a (day, cell) table by

    eta[day, cell] = level[cell] + shift[day] + slopes · covariates[day, cell],

where the levels and the shifts are regressions of their own, each with a normal effect around it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.errors import InputError, suggestion
from bmtd.core.history import History
from bmtd.posterior.dates import ordinals
from bmtd.posterior.observations import Observations
from bmtd.posterior.settings import PosteriorSettings

FEWEST_DAYS = 5  # with less, a block's variances would be the prior's, which is too wide to draw from
_WEEKDAY_DAYS = 14


@dataclass(frozen=True, eq=False)
class Axis:
    """The regression behind the cells' levels or the days' shifts."""

    offset: Floats  # (row,), known
    slopes: Mapping[str, Floats] = field(default_factory=dict)  # (row,) each
    groups: Mapping[str, Ints] = field(default_factory=dict)  # (row,) labels; their effects are pooled

    @property
    def features(self) -> Floats:
        """(row, column): a constant, the slopes' variables, then an indicator per member of each group."""
        indicators = [labels[:, None] == np.unique(labels) for labels in self.groups.values()]
        return np.column_stack([np.ones(len(self.offset)), *self.slopes.values(), *indicators])


@dataclass(frozen=True, eq=False)
class Block:
    """One quantity. Covariates are standardised, so their slopes are per standard deviation."""

    name: str
    values: Floats  # (day, cell): counts, logs or shares; NaN where not observed
    cells: Axis
    days: Axis
    covariates: Mapping[str, Floats] = field(default_factory=dict)  # (day, cell) each
    gaps: Ints | None = None  # (day − 1,): days from one to the next, where the shifts are AR(1)
    trials: Floats | None = None  # (day, cell), behind the shares

    def split_covariates(self) -> tuple[Floats, Floats, Floats]:
        """Return their means by cell and by day, and the (day, cell) rest, with a last axis by covariate."""
        stacked = np.moveaxis(np.reshape(list(self.covariates.values()), (-1, *self.values.shape)), 0, -1)
        by_cell, by_day = stacked.mean(axis=0), stacked.mean(axis=1)
        return by_cell, by_day, stacked - by_cell - by_day[:, None]


def make_blocks(
    data: Observations, history: History, options: PosteriorSettings, *, demand: bool = True
) -> list[Block]:
    """Return a block for each quantity that was observed on enough days; for demand only if asked."""
    if demand and (np.nan_to_num(data.demand) % 1).any():
        raise InputError(
            "The hierarchical model counts whole parcels, and the history's demand has fractions. "
            'Use posterior.model = "day-effect", or round the demand.'
        )
    if demand and not _enough(data.demand):
        raise InputError(
            f"The hierarchical model needs demand on at least {FEWEST_DAYS} days. "
            'Use posterior.model = "day-effect".'
        )
    dates, count = ordinals(history.days), len(history.days)
    weekly = dates is not None and options.weekdays and count >= _WEEKDAY_DAYS
    calendar = {"weekday": dates % 7} if dates is not None and weekly else {}

    def explained(name: str, cells: Bools, copies: int = 1) -> tuple[Axis, dict[str, Floats]]:
        """Return the days' regression and the covariates that vary by cell; none do without copies."""
        daily: dict[str, Floats] = {}
        local: dict[str, Floats] = {}
        for label, values in _chosen(history, f"{name}_covariates", options).items():
            if values.ndim == 3:
                values = (
                    np.tile(values[:, cells], copies) if copies else _standard(values[:, cells]).mean(axis=1)
                )
            if (standard := _standard(values)).any():
                (daily if values.ndim == 1 else local)[label] = standard
        return Axis(np.zeros(count), daily, calendar), local

    origins, destinations = np.nonzero(data.served)
    groups = {"origin": origins, "destination": destinations}
    if len(set(data.network.regions or ())) > 1:
        region = np.unique(data.network.regions or (), return_inverse=True)[1]
        groups["region_pair"] = region[origins] * data.network.size + region[destinations]
    gaps = np.ones(count - 1, dtype=np.int64) if dates is None else np.maximum(np.abs(np.diff(dates)), 1)
    pairs = Axis(np.zeros(len(origins)), groups=groups)
    blocks = [Block("demand", data.demand, pairs, *explained("demand", data.served), gaps)] if demand else []

    log_length = np.log(data.lengths) - np.log(data.lengths).mean()
    if _enough(data.log_travel):
        # Centred on the data and on times in proportion to distance, so that units do not matter.
        length, timed = log_length[data.timed], data.arcs.copy()
        timed[data.arcs] = data.timed
        arcs = Axis(length + np.nanmean(data.log_travel - length), {"distance": length})
        blocks.append(Block("travel", data.log_travel, arcs, *explained("travel", timed)))
    if data.reliability is not None and _enough(data.reliability):
        hubs, days = Axis(np.zeros(data.network.size)), Axis(np.zeros(count))
        blocks.append(Block("reliability", data.reliability, hubs, days, trials=data.trials))
    if data.log_cost is not None and _enough(data.log_cost):
        offset, vehicles = np.full(data.log_cost.shape[1], np.nanmean(data.log_cost)), data.vehicle_count
        slopes = {"distance": np.tile(log_length, vehicles)} if vehicles else {}
        kinds = {"vehicle": np.repeat(np.arange(vehicles), len(log_length))} if vehicles > 1 else {}
        priced = Axis(offset, slopes, kinds)
        blocks.append(Block("cost", data.log_cost, priced, *explained("cost", data.arcs, vehicles)))
    return blocks


def _enough(values: Floats) -> bool:
    return bool(np.isfinite(values).any(axis=1).sum() >= FEWEST_DAYS)


def _chosen(history: History, key: str, options: PosteriorSettings) -> dict[str, Floats]:
    names, chosen = getattr(options, key), {}
    for name in history.covariates if names is None else names:
        if name not in history.covariates:
            raise InputError(
                f'posterior.{key}: the history has no covariate "{name}".'
                f"{suggestion(name, history.covariates)}"
            )
        chosen[name] = values = np.asarray(history.covariates[name], dtype=np.float64)
        if values.shape not in (history.demand.shape, history.demand.shape[:1]):
            raise InputError(
                f'Covariate "{name}": expected a value per day, or per day and pair, '
                f"found shape {values.shape}."
            )
    return chosen


def _standard(values: Floats) -> Floats:
    """Scale to mean 0 and standard deviation 1. A missing value counts as the mean."""
    known = np.isfinite(values)
    if not known.any() or np.ptp(values[known]) <= 1e-12 * np.abs(values[known]).max():
        return np.zeros(values.shape)
    return np.where(known, (values - values[known].mean()) / values[known].std(), 0.0)
