"""The choice of an outage's routes as a mixed-integer program.

Every program here is a relaxation, so its bound is valid. The plain one lets spot vehicles be fractional and
keeps each hub at the hold time of the pairs that stay, which more load can only lengthen. The `exact` one
hires whole vehicles, and bounds the convex hold time from below by its tangents.
"""

import threading
from typing import Literal

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.decision.outage.day import Day
from bmtd.decision.outage.options import Lane, Options

Goal = Literal["cost", "late"]  # the extra cost, or the late parcels of a mean day


class Program:
    def __init__(self, options: Options, stop: threading.Event, *, exact: bool) -> None:
        self._options, self._highs = options, highspy.Highs()
        self._highs.silent()
        self._highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(stop.is_set()))
        outage, self._parcels = options.outage, options.demand * options.outage.problem.scenarios.weights
        self._late: Floats = np.zeros(0)  # (column,): its late parcels
        self._cost: Floats = np.zeros(0)  # (column,): its cost, but for those
        self._holds: Ints | None = None  # (scenario, hub): their columns

        late = (self._parcels * options.is_late(outage.direct.evaluation.hold)).sum(axis=1)
        self._columns(options.cost, late=late, upper=1.0, whole=True)
        count = len(options.pair)
        self._rows(sparse.coo_array((np.ones(count), (options.pair, np.arange(count)))), 1.0, 1.0)
        for cost, users in options.new_links():
            self._fixed_charge(cost, users)
        for lane in options.lanes:
            self._add_lane(lane, exact)
        if exact and is_congested(options).any():
            self._add_holds()
        self._late_row = self._highs.getNumRow()
        self._rows(sparse.coo_array(self._late[None]), -np.inf, np.inf)
        late_price = outage.problem.settings.costs.late_parcel
        self._goals = {"cost": self._cost + late_price * self._late, "late": self._late}
        # Where all go direct, nothing is relaxed, and only the first options count.
        direct = self._goals["cost"][: len(outage.problem.pair_demand)].sum()
        self._offsets = {"cost": outage.direct.extra_cost - direct, "late": 0.0}

    def minimise(
        self, goal: Goal, most_late: float, margin: float, seconds: float
    ) -> tuple[Ints | None, float]:
        """Return the best choice of routes that is found in time, and a lower bound on the goal."""
        highs, options, costs = self._highs, self._options, self._goals[goal]
        highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        highs.changeRowBounds(self._late_row, -np.inf, most_late)
        for name, value in (("mip_rel_gap", 0.0), ("mip_abs_gap", margin), ("time_limit", max(seconds, 0.0))):
            highs.setOptionValue(name, value)
        highs.run()
        info = highs.getInfo()
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return None, -np.inf
        taken = np.array(highs.getSolution().col_value[: len(options.pair)]) > 0.5
        choice = np.zeros(len(options.outage.problem.pair_demand), dtype=np.int64)
        choice[options.pair[taken]] = options.route[taken]
        return choice[options.outage.displaced], info.mip_dual_bound + self._offsets[goal]

    def add_tangents(self, day: Day) -> None:
        """Make the hold times exact at the loads of this routing."""
        if self._holds is None:
            return
        options, (load, hold) = self._options, (day.evaluation.load, day.evaluation.hold)
        slope = _hold_and_slope(options, load)[1]
        for hub in np.flatnonzero(slope.any(axis=0)):
            loads = sparse.coo_array(-slope[:, hub, None] * (options.demand * options.passes[:, hub, None]).T)
            self._rows(loads, hold[:, hub] - slope[:, hub] * load[:, hub], np.inf, plus=self._holds[:, hub])

    def _add_lane(self, lane: Lane, exact: bool) -> None:
        """Spot vehicles carry what does not fit: Σ parcels · x ≤ room + capacity · hired."""
        options = self._options
        loads, room = options.demand[lane.users].T / lane.capacity, lane.room / lane.capacity
        is_whole, is_full = options.whole_spot and exact, room == 0
        if not options.whole_spot:
            self._cost[lane.users] += lane.price[is_full] @ loads[is_full]
        days = np.flatnonzero((loads.sum(axis=1) > room) & (options.whole_spot | ~is_full))
        columns, loads = lane.users, loads[days]
        if options.whole_spot and (sure := is_full[days] & (loads > 0).all(axis=1)).any():
            # On these days any user needs a first vehicle, however few its parcels.
            columns = np.append(columns, self._fixed_charge(lane.price[days[sure]].sum(), lane.users))
            loads = np.column_stack([loads, -1.0 * sure])
        hired = self._columns(lane.price[days], whole=is_whole)
        block = sparse.coo_array(-loads)
        block = sparse.coo_array((block.data, (block.row, columns[block.col])), (len(days), len(self._cost)))
        self._rows(block, -room[days], np.inf, plus=hired)

    def _add_holds(self) -> None:
        """An option that is taken is on time only if its hubs' hold times are within its slack."""
        options = self._options
        longest = _longest_holds(options)
        self._holds = self._columns(np.zeros(longest.size)).reshape(longest.shape)
        option, day = np.nonzero(is_congested(options))
        late = self._columns(np.zeros(len(day)), late=self._parcels[option, day], upper=1.0, whole=True)
        slack, rows = options.slack[option, day], np.arange(len(day))
        big = (options.passes[option] * longest[day]).sum(axis=1) - slack
        row, hub = np.nonzero(options.passes[option])
        values = np.concatenate([np.ones(len(row)), big, -big])
        places = np.concatenate([row, rows, rows]), np.concatenate([self._holds[day[row], hub], option, late])
        self._rows(sparse.coo_array((values, places)), -np.inf, slack + big)
        self.add_tangents(options.outage.direct)

    def _fixed_charge(self, cost: float, users: Ints) -> int:
        """Add a column that is 1 where any of these options is taken. A pair takes only one."""
        (column,) = self._columns(np.array([cost]), upper=1.0, whole=True)
        row = np.unique(self._options.pair[users], return_inverse=True)[1]
        block = sparse.coo_array((-np.ones(len(users)), (row, users)))
        self._rows(block, 0.0, np.inf, plus=np.full(block.shape[0], column))
        return int(column)

    def _columns(
        self, cost: Floats, late: ArrayLike = 0.0, upper: float = np.inf, whole: bool = False
    ) -> Ints:
        count = len(cost)
        added = np.arange(count) + len(self._cost)
        self._cost = np.append(self._cost, cost)
        self._late = np.append(self._late, np.broadcast_to(late, count))
        self._highs.addVars(count, np.zeros(count), np.full(count, upper))
        if whole:
            self._highs.changeColsIntegrality(count, added.astype(np.int32), np.ones(count, dtype=np.uint8))
        return added

    def _rows(
        self, block: sparse.coo_array, low: ArrayLike, high: ArrayLike, plus: Ints | None = None
    ) -> None:
        """Add low ≤ block · columns ≤ high. Each row may have one more column, with the factor 1."""
        count, data, row, column = block.shape[0], block.data, block.row, block.col
        if plus is not None:
            data, row = np.append(data, np.ones(count)), np.append(row, np.arange(count))
            column = np.append(column, plus)
        rows = sparse.csr_array((data, (row, column)), (count, len(self._cost)))
        ends = np.full(count, low, dtype=np.float64), np.full(count, high, dtype=np.float64)
        self._highs.addRows(count, *ends, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)


def is_congested(options: Options) -> Bools:
    """Return (option, scenario): where the load of other pairs decides whether it is on time."""
    return options.is_late(_longest_holds(options)) & ~options.is_late(options.outage.direct.evaluation.hold)


def _longest_holds(options: Options) -> Floats:
    """Return (scenario, hub): the hold time if every displaced pair passed that hub."""
    outage = options.outage
    moved = outage.problem.pair_demand[outage.displaced].sum(axis=0)
    return _hold_and_slope(options, outage.direct.evaluation.load + moved[:, None])[0]


def _hold_and_slope(options: Options, load: Floats) -> tuple[Floats, Floats]:
    """Return the hold time at these loads and its derivative, all as (scenario, hub)."""
    problem, capacity = options.outage.problem, options.outage.usual.design.capacity
    hubs, power = sorted(capacity), problem.settings.times.congestion_power
    rate = np.array([capacity[hub] or np.inf for hub in hubs]) * problem.scenarios.reliability[:, hubs]
    congestion, utilisation = np.array([problem.congestion[hub] for hub in hubs]), load / rate
    slope = (1 + congestion * power * utilisation ** (power - 1)) / rate
    return utilisation + congestion * utilisation**power, slope
