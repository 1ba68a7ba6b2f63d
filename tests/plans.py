"""A carrier whose best plan can be worked out by hand."""

from dataclasses import replace

import numpy as np

import bmtd

NAMES = ("=A1", "+Bray", "-Cork", "@Hub")


def two_towns(**settings):
    """The first two towns send to the third, today each with a truck of its own: 2 · (80 + 100) a day.

    Through the hub they share one from there: 2 · (20 + 40 + 60), spot hire for 2 parcels on one day of two
    at 2 · 60 · 3 / 10 each, and 15 for the hub, 291 in all. The second town's parcels are late either way.
    """
    distances = [[0, 20, 80, 20], [20, 0, 100, 40], [80, 100, 0, 60], [20, 40, 60, 0]]
    demand = np.zeros((2, 4, 4))
    demand[:, :2, 2] = [[3], [6]]
    given = {
        "units": {"currency": "EUR", "days_per_year": 250},
        "vehicles": {"capacity": 10, "cost": 2, "spot": 3},
        "costs": {"hub": 10, "opening": 5},
        "times": {"speed": 20},
        "risk": {"promise": 4.5, "min_on_time_share": 0.4},
        "weights": {"cost": 1},
        "scale": {"cost": [0, 1], "cvar": [0, 1], "emission": [0, 1]},
    }
    problem = bmtd.make_problem(
        nodes=NAMES,
        distances=distances,
        candidate_hubs=NAMES[3:],
        scenarios={"demand": demand},
        settings=given | settings,
    )
    return replace(problem, today=bmtd.Design.fully_connected(NAMES, problem.served))
