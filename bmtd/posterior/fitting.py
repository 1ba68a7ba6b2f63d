"""Fit the model that the settings name."""

from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.core.settings import Settings
from bmtd.posterior.base import Posterior
from bmtd.posterior.conjugate import Conjugate
from bmtd.posterior.day_effect import DayEffect
from bmtd.posterior.hierarchical.predictive import Hierarchical
from bmtd.posterior.observations import observe
from bmtd.posterior.settings import PosteriorSettings


def fit(network: Network, history: History, settings: Settings, options: PosteriorSettings) -> Posterior:
    """Learn demand, travel time, hub reliability and cost from a history."""
    data, speed = observe(network, history, options), settings.times.speed
    if options.model == "conjugate":
        return Conjugate(data, speed, options)
    if options.model == "hierarchical":
        return Hierarchical(data, history, speed, options)
    return DayEffect(data, speed, options)
