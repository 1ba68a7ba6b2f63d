"""Small networks, and a short way to fit their histories."""

import numpy as np

from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.core.settings import Settings
from bmtd.posterior import fit
from bmtd.posterior.settings import PosteriorSettings

SPEED = 58.0


def town_network(size=6, seed=0, **changes):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 900, (size, 2))
    nodes = tuple(f"N{i}" for i in range(size))
    given = {"flows": rng.uniform(8, 60, (size, size)) * (1 - np.eye(size)), "candidate_hubs": nodes[:4]}
    return Network(nodes, np.linalg.norm(points[:, None] - points, axis=2), **given | changes)


def history_of(demand, **tables):
    return History(tuple(f"day {day}" for day in range(len(demand))), np.asarray(demand, float), **tables)


def fitted(network, history, model="day-effect", speed=SPEED, **options):
    settings = Settings().changed(times={"speed": speed})
    return fit(network, history, settings, PosteriorSettings(model=model, **options))


def arcs_of(network):
    return ~np.eye(network.size, dtype=bool)
