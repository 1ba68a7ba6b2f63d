"""A history, checked and laid out as the (day, cell) tables that every model learns from."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from bmtd.core.arrays import Bools, Floats, checked, refuse
from bmtd.core.errors import InputError, suggestion
from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.posterior.settings import PosteriorSettings

_MOST_PARCELS = 1e15  # for one pair and day; far larger counts cannot be drawn
_VEHICLE_KEYS = ("direct_vehicle", "spoke_vehicle", "hub_link_vehicle")  # in the order of `Leg`


@dataclass(frozen=True, eq=False)
class Observations:
    """NaN marks what was not observed, and None a quantity that is 1 in every scenario."""

    network: Network
    served: Bools  # (origin, destination): the pairs, in row order
    arcs: Bools  # (origin, destination): every arc between two different nodes
    timed: Bools  # (arc,): those that a model learns; the rest were never observed, and follow from them
    flows: Floats  # (pair,), parcels a day: the flow table, else the history's mean
    demand: Floats  # (day, pair), parcels
    log_travel: Floats  # (day, timed arc)
    reliability: Floats | None  # (day, node)
    trials: Floats  # (day, node); NaN where the reliability did not come from counts
    log_cost: Floats | None  # (day, 1), or (day, vehicle · arc)
    leg_vehicles: tuple[int, ...]  # the vehicle of each `Leg`; empty with one multiplier a day
    warnings: tuple[str, ...]

    @property
    def vehicle_count(self) -> int:
        """The vehicle types in `log_cost`; 0 with one multiplier a day."""
        return 0 if self.log_cost is None else self.log_cost.shape[1] // int(self.arcs.sum())

    @property
    def lengths(self) -> Floats:
        """(arc,): distances, where one of 0 counts as half the shortest other, so that it has a log."""
        distances = self.network.distances[self.arcs]
        return np.maximum(distances, distances[distances > 0].min() / 2 if distances.any() else 1.0)

    @property
    def cost_features(self) -> Floats:
        """(cost cell, feature): log distance and an indicator per vehicle type; none for one multiplier."""
        if not self.leg_vehicles:
            return np.zeros((1, 0))
        vehicles = np.repeat(np.eye(self.vehicle_count), len(self.lengths), axis=0)
        return np.column_stack([np.tile(np.log(self.lengths), self.vehicle_count), vehicles])


def observe(network: Network, history: History, options: PosteriorSettings) -> Observations:
    """Check the history against the network and lay it out."""
    days, size = len(history.days), network.size
    panel, arcs = (days, size, size), ~np.eye(size, dtype=bool)
    demand = checked("history demand", history.demand, panel, gaps=True)
    if np.isnan(demand).all():
        raise InputError("The history has no day with demand, so there is nothing to learn from.")
    typical = mean_by_cell(demand)
    flows = typical if network.flows is None else network.flows
    check_drawable(network, np.maximum(typical, flows))
    served = (typical > 0) | (flows > 0)
    if not served.any():
        raise InputError("No pair has any demand, in the flow table or in the history.")
    warnings = []
    if flows.any() and not 1 / 3 < typical.sum() / flows.sum() < 3:
        warnings.append(
            f"The flow table sums to {flows.sum():.4g} and an average day of the history to "
            f"{typical.sum():.4g}. The flows are the prior for one day's demand: check their units."
        )

    def logarithm(name: str, values: Floats) -> Floats:
        if zeros := int((values == 0).sum()):
            warnings.append(f"{zeros} {name} of 0 in the history have no logarithm and count as missing.")
        return np.log(np.where(values > 0, values, np.nan))

    travel = np.full(panel, np.nan) if history.travel is None else history.travel
    travel, timed = checked("history travel", travel, panel, gaps=True), arcs
    if options.unobserved_arcs == "speed" and (observed := arcs & (travel > 0).any(axis=0)).any():
        timed = observed
    log_travel = logarithm("travel times", travel[:, timed])
    reliability, trials = _hub_records(history, (days, size))
    log_cost = None if history.cost is None else logarithm("cost multipliers", _cost_records(history, arcs))
    return Observations(
        *(network, served, arcs, timed[arcs], flows[served], demand[:, served], log_travel),
        *(reliability, trials, log_cost, leg_vehicles(history, options), tuple(warnings)),
    )


def check_drawable(network: Network, demand: Floats) -> None:
    """Refuse a usual demand, (origin, destination), that is too large to draw counts around."""
    if demand.max() > _MOST_PARCELS:
        origin, destination = (network.nodes[i] for i in np.unravel_index(demand.argmax(), demand.shape))
        raise InputError(
            f'Demand from "{origin}" to "{destination}" is about {demand.max():.3g} a day, and the limit '
            f"is {_MOST_PARCELS:g}. Check the table, or count in larger units."
        )


def leg_vehicles(history: History, options: PosteriorSettings) -> tuple[int, ...]:
    """Return the vehicle type of each `Leg`, or nothing where cost is not by arc."""
    vehicles, problems = history.vehicles, []
    chosen = {key: getattr(options, key) for key in _VEHICLE_KEYS}
    for key, vehicle in chosen.items():
        if vehicle is None and len(vehicles) > 1:
            problems.append(
                f"posterior.{key} is needed, since the cost history has several vehicle types: "
                f"{', '.join(vehicles)}."
            )
        elif vehicle is not None and vehicle not in vehicles:
            problems.append(
                f'posterior.{key}: vehicle type "{vehicle}" is not in the cost history.'
                f"{suggestion(vehicle, vehicles)}"
            )
    if problems:
        raise InputError(*problems)
    if history.cost is None or np.ndim(history.cost) == 1:
        return ()
    return tuple(0 if vehicle is None else vehicles.index(vehicle) for vehicle in chosen.values())


def on_days(history: History, chosen: Bools) -> History:
    """Return the chosen days of a history."""
    tables = {name: getattr(history, name) for name in ("demand", "travel", "reliability", "trials", "cost")}
    return replace(
        history,
        days=tuple(day for day, keep in zip(history.days, chosen, strict=True) if keep),
        covariates={name: values[chosen] for name, values in history.covariates.items()},
        **{name: table[chosen] for name, table in tables.items() if table is not None},
    )


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Floats:
    """Divide, with `otherwise` where the bottom is not positive."""
    shape = np.broadcast_shapes(np.shape(top), np.shape(bottom))
    return np.divide(top, bottom, out=np.full(shape, otherwise), where=np.asarray(bottom) > 0)


def mean_by_cell(table: Floats) -> Floats:
    """Return the mean over the observed days, or 0 where there are none."""
    return ratio(np.nansum(table, axis=0), np.isfinite(table).sum(axis=0))


def _hub_records(history: History, shape: tuple[int, int]) -> tuple[Floats | None, Floats]:
    trials = np.full(shape, np.nan)
    if history.reliability is None:
        return None, trials
    reliability = checked("history reliability", history.reliability, shape, gaps=True)
    refuse("history reliability", reliability, reliability > 1, "must lie in [0, 1]")
    if history.trials is not None:
        trials = checked("history trials", history.trials, shape, gaps=True)
        reliability[trials == 0] = np.nan
    return reliability, np.where(np.isnan(reliability), np.nan, trials)


def _cost_records(history: History, arcs: Bools) -> Floats:
    days = len(history.days)
    if np.asarray(history.cost).ndim == 1:
        return checked("history cost", history.cost, (days,), gaps=True)[:, None]
    cost = checked("history cost", history.cost, (days, len(history.vehicles) or 1, *arcs.shape), gaps=True)
    return cost[:, :, arcs].reshape(days, -1)
