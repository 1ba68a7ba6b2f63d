"""The timetable's sheets in plan.xlsx."""

import pandas as pd

from bmtd.core.problem import Problem
from bmtd.decision.money import Money
from bmtd.decision.plan.sheets import Column, distance_column, sheet_of
from bmtd.decision.timetable.words import clock
from bmtd.io.output.workbook import CENTS, SHARE, TENTHS, TEXT, WHOLE, Sheet


def timetable_sheets(
    problem: Problem, networks: pd.DataFrame, runs: pd.DataFrame, misses: pd.DataFrame, summary: str
) -> list[Sheet]:
    return [_dispatch(problem, runs), _as_operated(problem, networks, summary), _late(misses)]


def _dispatch(problem: Problem, runs: pd.DataFrame) -> Sheet:
    table = runs.assign(
        kind=[kind.replace("_", " ") for kind in runs["kind"]],
        leaves=runs["departure"].map(clock),
        arrives=runs["arrival"].map(clock),
        drive=runs["arrival"] - runs["departure"],
        past_shift=["yes" if each else "no" for each in runs["past_shift"]],
    )
    columns: list[Column] = [
        ("origin", "Origin", TEXT),
        ("destination", "Destination", TEXT),
        ("kind", "Kind", TEXT),
        ("leaves", "Departure (+1 is the next day)", TEXT),
        ("arrives", "Arrival (on average)", TEXT),
        distance_column(problem),
        ("drive", "Driving (hours)", TENTHS),
        ("slow_drive", "Driving on a slow day (hours)", TENTHS),
        ("past_shift", "Passes a driver's shift", TEXT),
        ("mean_parcels", "Load (parcels)", TENTHS),
        ("fill", "Fill (of its room)", SHARE),
    ]
    return sheet_of("Timetable", table.sort_values(["origin", "departure"], kind="stable"), columns)


def _as_operated(problem: Problem, networks: pd.DataFrame, summary: str) -> Sheet:
    unit = Money.of(problem).unit
    columns: list[Column] = [
        ("network", "Network", TEXT),
        ("hubs", "Hubs", TEXT),
        ("planned_cost", f"Cost as planned ({unit})", CENTS),
        ("cost", f"Cost as operated ({unit})", CENTS),
        ("fresh_cost", f"Cost on fresh days ({unit})", CENTS),
        ("planned_on_time_share", "On time as planned", SHARE),
        ("on_time_share", "On time as operated", SHARE),
        ("fresh_on_time_share", "On time on fresh days", SHARE),
        ("vehicles", "Vehicles (a day)", WHOLE),
        ("spot_vehicles", "Spot vehicles (a day)", TENTHS),
    ]
    table = networks.assign(hubs=networks["hubs"].str.replace("|", ", ")).dropna(axis=1, how="all")
    return sheet_of("As operated", table, columns, summary.splitlines())


def _late(misses: pd.DataFrame) -> Sheet:
    columns: list[Column] = [
        ("origin", "Origin", TEXT),
        ("destination", "Destination", TEXT),
        ("promise", "Promise (hours)", TENTHS),
        ("mean_parcels", "Parcels (a day)", TENTHS),
        ("late_parcels", "Late (parcels a day)", TENTHS),
        ("road", "The road alone is too long", TENTHS),
        ("sorting", "Sorted too late at the last hub", TENTHS),
        ("waiting", "Waiting for a vehicle", TENTHS),
    ]
    return sheet_of("Late as operated", misses, columns)
