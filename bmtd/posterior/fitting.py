"""Fit the model that the settings name. What only some instances need is imported only for them."""

from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.core.settings import Settings
from bmtd.posterior.base import Posterior
from bmtd.posterior.conjugate import Conjugate
from bmtd.posterior.day_effect import DayEffect
from bmtd.posterior.observations import Observations, observe
from bmtd.posterior.panels import Demand
from bmtd.posterior.patterns import unmodelled_patterns
from bmtd.posterior.settings import ForecastSettings, PosteriorSettings


def fit(
    network: Network,
    history: History,
    settings: Settings,
    options: PosteriorSettings,
    forecast: ForecastSettings | None = None,
) -> Posterior:
    """Learn demand, travel time, hub reliability and cost from a history, for a period or for any day."""

    def model(data: Observations, days: History, demand: Demand | None = None) -> Posterior:
        speed = settings.times.speed
        if options.model == "conjugate":
            return Conjugate(data, speed, options)
        if options.model == "hierarchical":
            from bmtd.posterior.hierarchical.predictive import hierarchical

            return hierarchical(data, days, speed, options, demand)
        return DayEffect(data, speed, options, demand)

    if forecast is not None:
        from bmtd.posterior.forecast.predictive import Forecast

        return Forecast(network, history, options, forecast, model)
    data = observe(network, history, options)
    posterior = model(data, history)
    posterior.findings += unmodelled_patterns(history.days, data.demand.sum(axis=1))
    return posterior
