"""The replay against a simulation that follows each parcel on its own."""

import collections
from dataclasses import dataclass, replace

import numpy as np
import pytest

import bmtd
from bmtd.decision.timetable import replay as module
from bmtd.decision.timetable.loading import load_vehicles
from bmtd.decision.timetable.operated import Operated
from bmtd.decision.timetable.replay import replay
from bmtd.decision.timetable.schedules import Dock, Terms
from bmtd.decision.timetable.stream import Stream

ROOM, HANDLING = 1000, 0.5


def random_night(seed):
    """Return two congested hubs that feed each other, with any routes and any departures."""
    rng, size, days = np.random.default_rng(seed), 5, 3
    nodes = tuple("ABCDE")
    promise = {i: {j: float(rng.choice([9, 14, 20])) for j in nodes} for i in nodes}
    problem = bmtd.make_problem(
        nodes=nodes,
        distances=rng.uniform(50, 200, (size, size)),
        candidate_hubs=nodes[:2],
        scenarios={
            "demand": rng.integers(100, 900, (days, size, size)) * (rng.random((days, size, size)) > 0.1),
            "travel": rng.uniform(1, 4, (days, size, size)),
        },
        settings={
            "design": {"capacity_levels": [1200]},
            "vehicles": {"capacity": ROOM, "cost": 1},
            "times": {
                "handling": HANDLING,
                "ready": dict(zip(nodes, rng.choice([0.0, 1.5], size).tolist(), strict=True)),
            },
            "risk": {"promise": promise if seed % 2 else 14},
            "weights": {"cost": 1},
        },
    )
    world = replace(problem.scenarios, reliability=rng.uniform(0.6, 1, (days, size)))
    problem = replace(problem, scenarios=world)
    first, last = rng.integers(2, size=(2, size, size))
    direct = rng.random((size, size)) < 0.15
    first, last = (np.where(problem.served, np.where(direct, -1, each), -2) for each in (first, last))
    design = bmtd.Design(bmtd.Topology.DMAHS, nodes, {0: 1200.0, 1: 1200.0}, first, last)
    ends = {0: (0, 6), 1: (0, 4), 2: (2, 10), 3: (5, 16)}
    departures = [
        np.sort(rng.uniform(*ends[kind], rng.integers(1, 4))) for kind in np.nonzero(design.lanes)[0]
    ]
    return problem, design, departures


@dataclass(frozen=True, eq=False)
class Parcel:
    pair: int
    due: float
    place: float  # among its pair's, from 0 to 1
    lanes: tuple


def drive(waiting, departures):
    """Return (departure, parcels) of each vehicle, from (ready, parcel), and how many of them are hired."""
    last, vehicles = max((ready for ready, _ in waiting), default=0), []
    waiting = sorted(waiting, key=lambda each: (each[1].due, each[0], each[1].place))
    for hour in departures:
        taken = dict.fromkeys([parcel for ready, parcel in waiting if ready <= hour][:ROOM])
        vehicles.append((hour, list(taken)))
        waiting = [each for each in waiting if each[1] not in taken]
    waiting.sort(key=lambda each: (each[0], each[1].place))
    for start in range(0, len(waiting), ROOM):
        load = waiting[start : start + ROOM]
        vehicles.append((load[-1][0] if len(load) == ROOM else last, [parcel for _, parcel in load]))
    return vehicles, len(vehicles) - len(departures)


def sort(batches, pace):
    """Return (sorted at, parcel) from (arrival, parcels). A batch is sorted evenly mixed."""
    clock, done = 0.0, []
    for arrival, parcels in sorted(batches, key=lambda each: each[0]):
        clock, by_pair = max(clock, arrival), collections.defaultdict(list)
        for parcel in parcels:
            by_pair[parcel.pair].append(parcel)
        mixed = [
            ((n + 0.5) / len(each), parcel) for each in by_pair.values() for n, parcel in enumerate(each)
        ]
        done += [(clock + share * len(parcels) / pace, parcel) for share, parcel in mixed]
        clock += len(parcels) / pace
    return done


def simulate(problem, design, departures, day):
    """Return the late parcels by pair, and the spot vehicles by lane."""
    plan = dict(zip(map(tuple, np.argwhere(design.lanes).tolist()), departures, strict=True))
    travel, late, hired = (
        problem.scenarios.travel[day],
        np.zeros(len(problem.promise)),
        dict.fromkeys(plan, 0),
    )
    at_depot, inbound = collections.defaultdict(list), {hub: {} for hub in design.capacity}
    for pair, (i, j) in enumerate(zip(*problem.pairs, strict=True)):
        k, m, count = design.first[i, j], design.last[i, j], int(problem.pair_demand[pair, day])
        lanes = ((0, i, j),) if k < 0 else ((1, i, k), (2, k, m), (3, m, j))
        for n in range(count):
            parcel = Parcel(pair, problem.ready[i] + problem.promise[pair], (n + 0.5) / count, lanes)
            at_depot[lanes[0]].append((problem.ready[i] + HANDLING, parcel))

    def send(lane, waiting):
        if lane[1] == lane[2]:
            return [(ready, [parcel]) for ready, parcel in waiting]
        vehicles, hired[lane] = drive(waiting, plan[lane])
        return [(hour + travel[lane[1:]], parcels) for hour, parcels in vehicles]

    def deliver(vehicles, handling):
        for hour, parcels in vehicles:
            for parcel in parcels:
                late[parcel.pair] += hour + handling > parcel.due

    for lane, waiting in at_depot.items():
        if lane[0] == 0:
            deliver(send(lane, waiting), 0)
            continue
        together = collections.defaultdict(list)
        for hour, parcels in send(lane, waiting):
            together[hour] += parcels
        inbound[lane[2]][lane] = list(together.items())
    for _ in range(5):
        onward = collections.defaultdict(list)
        for hub, lanes in inbound.items():
            batches = [each for lane in sorted(lanes) for each in lanes[lane]]
            for hour, parcel in sort(batches, 1200 * problem.scenarios.reliability[day, hub]):
                onward[parcel.lanes[2 if parcel.lanes[2][1] == hub else 1]].append((hour, parcel))
        for lane, waiting in onward.items():
            if lane[0] == 2:
                inbound[lane[2]][lane] = send(lane, waiting)
    for lane, waiting in onward.items():
        if lane[0] == 3:
            deliver(send(lane, waiting), HANDLING)
    return late, list(hired.values())


@pytest.mark.parametrize("seed", range(6))
def test_the_replay_is_that_of_single_parcels(seed):
    problem, design, departures = random_night(seed)
    found, day = replay(problem, design, departures), seed % 3
    late, hired = simulate(problem, design, departures, day)
    assert 0.1 < late.sum() / problem.pair_demand[:, day].sum() < 0.9
    assert found.late[:, day] == pytest.approx(late, abs=8)
    assert found.hired[:, day].tolist() == hired


def test_scenarios_do_not_touch_each_other_and_causes_add_up(monkeypatch):
    operated = Operated(*random_night(1))
    whole = operated.replayed
    monkeypatch.setattr(module, "_CELLS", 1)
    apart = replay(operated.problem, operated.design, operated.departures)
    for name in ("late", "unsorted", "hired", "loads"):
        assert getattr(apart, name) == pytest.approx(getattr(whole, name), abs=1e-6)
    causes = operated.misses[["road", "sorting", "waiting"]]
    assert (causes.sum() > 0).all()
    assert causes.sum(axis=1).tolist() == pytest.approx(operated.misses["late_parcels"].tolist())


def test_a_vehicle_takes_the_earliest_due_and_spot_vehicles_leave_when_full():
    # From hour 0 to 10, each hour brings 10 parcels that can wait and 5 that cannot.
    stream = Stream(np.array([[0.0]]), np.array([[10.0]]), np.array([[[100.0, 50.0]]]))
    found = load_vehicles(stream, np.array([30.0, 20.0]), np.array([4.0]), 40.0)
    assert found.leave[0] == pytest.approx([4, 16 / 3, 8, 10])
    assert found.parcels[0, 0] == pytest.approx([20, 20])
    assert found.parcels[0].sum(axis=1) == pytest.approx([40, 40, 40, 30])
    assert found.hired.tolist() == [3]


@pytest.mark.parametrize("seed", range(5))
def test_the_estimates_of_a_lane_with_one_cut_off_are_the_replays(seed):
    rng, days = np.random.default_rng(seed), 7
    ends = rng.uniform(0, 2, (days, 8)).cumsum(axis=1)
    stream = Stream(ends[:, ::2], ends[:, 1::2], rng.uniform(0, 50, (days, 4, 3)))
    latest, odds = rng.uniform(3, 8, (days, 1)), np.full(days, 1 / days)
    dock = Dock(stream, np.tile(latest, 3), Terms(90.0, 1.0, 1.5 * odds, odds[None]))
    options = dock.options(range(1, 6), thorough=True)
    assert len(options.cost) > 5
    for each in range(len(options.cost)):
        found = load_vehicles(stream, np.zeros(3), options.departures(each), 90.0)
        assert options.cost[each] == pytest.approx(options.vehicles[each] + 1.5 * found.hired.mean())
        late = (found.parcels.sum(axis=2) * (found.leave > latest)).sum() / days
        assert options.late[each, 0] == pytest.approx(late)
