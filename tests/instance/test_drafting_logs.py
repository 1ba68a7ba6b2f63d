"""`bmtd init --from` on simulated logs, in the layouts in which such logs are published."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bmtd
from bmtd.cli.app import app
from bmtd.instance.drafting import deriving
from bmtd.instance.loading import load_inputs
from bmtd.io.formats.geometry import measure

ROWS, PLACES = 400, 6
NAMES = np.array(["Elm St", "Oak Ave", "Pier 4", "City Hall", "Mill Rd", "North Gate"])


class Trips:
    def __init__(self, spread=0.05, speed=12):
        random = np.random.default_rng(1)
        self.points = np.array([-74, 40.7]) + spread * random.uniform(-1, 1, (PLACES, 2))
        self.i = random.integers(PLACES, size=ROWS)
        self.j = (self.i + random.integers(1, PLACES, size=ROWS)) % PLACES
        self.km = measure(self.points, geographic=True)[self.i, self.j]
        self.minutes = np.ceil(60 * self.km / speed).astype(int)
        self.start = pd.Timestamp("2025-03-10") + pd.to_timedelta(
            np.sort(random.integers(28_800, size=ROWS)), "min"
        )
        self.end = self.start + pd.to_timedelta(self.minutes, "min")
        self.small = random.integers(1, PLACES, size=(3, ROWS))
        self.places = {"lat": self.points[:, 1], "long": self.points[:, 0]}

    def assert_read_from(self, inputs, names, parcels=1, *, timed=True):
        order = [inputs.network.index(str(name)) for name in names]
        expected = np.zeros((PLACES, PLACES))
        np.add.at(expected, (self.i, self.j), parcels)
        np.testing.assert_array_equal(
            np.nansum(inputs.history.demand, axis=0)[np.ix_(order, order)], expected
        )
        assert inputs.history.days[0] == "2025-03-10"
        if timed:
            assert inputs.history.travel[0, order[self.i[0]], order[self.j[0]]] == pytest.approx(
                self.minutes[0] / 60
            )
        else:
            assert inputs.history.travel is None


def drafted(folder, **tables):
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    path = bmtd.init_instance(folder / "plan", source=folder)
    return path, path.read_text(encoding="utf-8")


def rides(t):
    return {
        "ride_id": [f"{k * 7919:08X}" for k in range(ROWS)],
        "started_at": t.start,
        "ended_at": t.end,
        **{"start_station_name": NAMES[t.i], "start_station_id": 30 + t.i},
        **{"end_station_name": NAMES[t.j], "end_station_id": 30 + t.j},
        **{"start_lat": t.points[t.i, 1], "start_lng": t.points[t.i, 0]},
        **{"end_lat": t.points[t.j, 1], "end_lng": t.points[t.j, 0]},
        "member_casual": np.where(t.small[0] > 2, "member", "casual"),
    }


def test_monthly_rides_with_their_positions_and_no_list_of_stations(tmp_path):
    log = pd.DataFrame(rides(t := Trips()))
    lost = log[:3].assign(end_station_name=None)
    path, text = drafted(tmp_path, **{"rides-01": log[:200], "rides-02": pd.concat([log[200:], lost])})
    t.assert_read_from(inputs := load_inputs(path), NAMES)
    assert inputs.network.coordinates[inputs.network.index("Pier 4")] == pytest.approx(t.points[2])
    assert tomllib.loads(text)["history"]["demand"] == "../rides-*.csv"
    assert "Skipped 3 of the 403 rows" in text and 11 < inputs.settings.times.speed <= 12


def test_too_many_places_are_cut_to_the_busiest(tmp_path, monkeypatch):
    monkeypatch.setattr(deriving, "MOST_NODES", 4)
    path, text = drafted(tmp_path, rides=rides(t := Trips()))
    assert set(load_inputs(path).network.nodes) == set(NAMES[np.argsort(np.bincount([*t.i, *t.j]))[2:]])
    assert "the busiest 4 of the 6" in text


def test_rides_by_station_number_with_a_list_of_stations(tmp_path):
    t = Trips()
    trips = {"id": 9000 + np.arange(ROWS), "duration": 60 * t.minutes, "bike_id": t.small[0]}
    trips |= {"start_date": t.start.strftime("%m/%d/%Y %H:%M"), "start_terminal": t.i + 1}
    trips |= {"end_date": t.end.strftime("%m/%d/%Y %H:%M"), "end_terminal": t.j + 1, "zip_code": 94107}
    stations = {"id": range(1, 7), "name": NAMES, **t.places, "dock_count": range(11, 17), "city": "Bay"}
    weather = {"date": ["2025-03-10", "2025-03-11"], "max_temp": [3, 4]}
    path, text = drafted(tmp_path, trip=trips, station=stations | {"installed": "8/6/2013"}, weather=weather)
    t.assert_read_from(load_inputs(path), NAMES)
    assert 'weather.csv is not used: it has dates, in "date", but no origins and destinations' in text


def test_taxi_trips_between_numbered_zones_without_coordinates(tmp_path):
    t = Trips()
    trips = {"VendorID": t.small[0], "tpep_pickup_datetime": t.start, "tpep_dropoff_datetime": t.end}
    trips |= {"passenger_count": t.small[1], "trip_distance": t.km, "RatecodeID": t.small[2]}
    trips |= {"PULocationID": t.i + 1, "DOLocationID": t.j + 1, "fare_amount": 3 + t.km}
    path, _ = drafted(
        tmp_path, yellow=trips, zones={"LocationID": range(1, 7), "Borough": "Q", "Zone": NAMES}
    )
    t.assert_read_from(inputs := load_inputs(path), range(1, 7))
    ends = (inputs.network.index(str(each[0] + 1)) for each in (t.i, t.j))
    assert inputs.network.distances[*ends] == pytest.approx(t.km[0], abs=1e-3)


def test_flights_with_a_long_list_of_airports_and_minutes_without_a_unit(tmp_path):
    t, codes = Trips(spread=9, speed=700), np.array([f"A{k:02}" for k in range(40)])
    flights = {"year": 2025, "month": t.start.month, "day": t.start.day, "hour": t.start.hour}
    flights |= {"dep_time": 100 * t.start.hour, "arr_time": 100 * t.end.hour, "dep_delay": t.small[0]}
    flights |= {"origin": codes[t.i], "dest": codes[t.j], "air_time": t.minutes, "cancelled": 0}
    flights = pd.concat([log := pd.DataFrame(flights), log[:5].assign(cancelled=1)])
    airports = {"faa": codes, "name": "Municipal", **{k: np.resize(v, 40) for k, v in t.places.items()}}
    inputs = load_inputs(drafted(tmp_path, flights=flights, airports=airports)[0])
    t.assert_read_from(inputs, codes[:PLACES])
    assert inputs.network.size == PLACES


def test_orders_whose_headers_mislead(tmp_path):
    t = Trips(spread=3)
    orders = {"Item No": 500 + t.small[2], "Ship date": t.start.date, "Days to deliver": t.small[0]}
    orders |= {"A": NAMES[t.i], "B": NAMES[t.j], "Units": t.small[1], "Order status": "Delivered"}
    orders = pd.concat([log := pd.DataFrame(orders), log[:9].assign(**{"Order status": "Canceled"})])
    path, _ = drafted(tmp_path, orders=orders, list={"Key": NAMES, **t.places})
    t.assert_read_from(load_inputs(path), NAMES, t.small[1], timed=False)


def test_the_screen_names_what_is_left_out_and_the_one_thing_to_decide(tmp_path):
    t = Trips()
    pd.DataFrame({"Date": t.start, "From": NAMES[t.i], "To": NAMES[t.j]}).to_csv(tmp_path / "log.csv")
    pd.DataFrame({"Sender": NAMES[t.i], "Receiver": NAMES[t.j], "kg": t.km}).to_csv(tmp_path / "old.csv")
    shown = " ".join(CliRunner().invoke(app, ["init", "--from", str(tmp_path)]).output.split())
    assert (
        'old.csv is not used: it has origins and destinations, in "Sender" and "Receiver", but no dates'
        in shown
    )
    assert shown.count("To decide:") == 1 and "To decide: no file says where the places are" in shown


def test_a_one_off_sum_is_drafted_as_one(tmp_path):
    sites = {"hub": NAMES[:2], "One-off cost (EUR)": [9000, 0], "Rent per year (EUR)": [500, 250]}
    path, _ = drafted(tmp_path, rides=rides(Trips()), offers=sites)
    costs = load_inputs(path).settings.costs
    assert (costs.hub, costs.opening_once) == ({"Elm St": 2, "Oak Ave": 1}, {"Elm St": 9000, "Oak Ave": 0})


def test_the_lines_to_fill_in_are_valid_once_they_are_uncommented(tmp_path):
    path, text = drafted(tmp_path, rides=rides(Trips()))
    path.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )(?!candidate)", "", text), encoding="utf-8")
    assert load_inputs(path).settings.vehicles.empty == 0.8


def test_the_shared_drafts(shared, tmp_path):
    path = bmtd.init_instance(tmp_path / "ids", source=shared / "faults/exports/draft-sums-ids")
    assert load_inputs(path).history.demand.sum() == 36
    path = bmtd.init_instance(tmp_path / "to", source=shared / "faults/exports/draft-word-to")
    assert tomllib.loads(path.read_text())["tables"]["columns"]["Destination depot"] == "destination"
