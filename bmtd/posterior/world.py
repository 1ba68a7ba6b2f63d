"""A simulated world of normal, surge and storm days, after section 12 of the paper."""

from datetime import date, timedelta

import numpy as np

from bmtd.core.errors import InputError
from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.core.scenarios import Scenarios
from bmtd.posterior.observations import check_drawable

# Each array holds a normal, a surge and a storm day.
_CHANCE = np.array([0.67, 0.24, 0.09])
_DEMAND = np.array([0.91, 1.22, 1.12])  # times the flows
_TRAVEL = np.array([1.00, 1.08, 1.33])  # times distance / speed
_RELIABILITY = np.array([0.87, 0.83, 0.72])
_COST = np.array([0.98, 1.03, 1.10])

_DAY_SPREAD, _ARC_SPREAD, _COST_SPREAD = 0.09, 0.16, 0.04  # standard deviations of logs
_PAIR_SHAPE = 12.0  # of the Gamma that overdisperses a pair's demand
_HUB_CONCENTRATION = 90.0  # of the Beta that a hub's reliability follows within a regime
_TRIALS = 40  # sorting runs recorded per hub and day
_FIRST_DAY = date(2026, 1, 5)


def simulate_days(network: Network, speed: float, days: int, seed: int) -> Scenarios:
    """Draw independent days of the true world, whose mean demand is about `network.flows`."""
    if network.flows is None:
        raise InputError("A simulated history needs a flow table to vary around.")
    check_drawable(network, network.flows)
    generator, size = np.random.default_rng([seed, 1]), network.size
    regime = generator.choice(len(_CHANCE), days, p=_CHANCE)
    busy = _DEMAND[regime] * generator.lognormal(0.0, _DAY_SPREAD, days)
    own = generator.gamma(_PAIR_SHAPE, 1 / _PAIR_SHAPE, (days, size, size))
    demand = generator.poisson(network.flows * busy[:, None, None] * own).astype(np.float64)
    slow = _TRAVEL[regime, None, None] * generator.lognormal(0.0, _ARC_SPREAD, (days, size, size))
    usual = _RELIABILITY[regime, None]
    reliability = generator.beta(usual * _HUB_CONCENTRATION, (1 - usual) * _HUB_CONCENTRATION, (days, size))
    cost = _COST[regime] * generator.lognormal(0.0, _COST_SPREAD, days)
    return Scenarios(demand, network.distances / speed * slow, reliability, cost)


def simulate_history(network: Network, speed: float, days: int, seed: int) -> History:
    """Return what a planner would record of such days: the candidate hubs' reliability only as counts."""
    truth = simulate_days(network, speed, days, seed)
    successes = np.random.default_rng([seed, 2]).binomial(_TRIALS, truth.reliability)
    trials = np.full(successes.shape, np.nan)
    trials[:, list(network.candidates)] = _TRIALS
    return History(
        days=tuple((_FIRST_DAY + timedelta(day)).isoformat() for day in range(days)),
        demand=truth.demand,
        travel=np.where(truth.travel > 0, truth.travel, np.nan),
        reliability=successes / trials,
        trials=trials,
        cost=truth.cost,
    )
