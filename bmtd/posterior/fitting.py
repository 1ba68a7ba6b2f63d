"""Fit the model that the settings name. What only some instances need is imported only for them."""

import numpy as np

from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.core.settings import Settings
from bmtd.posterior.base import Posterior
from bmtd.posterior.conjugate import Conjugate
from bmtd.posterior.day_effect import DayEffect
from bmtd.posterior.guard import Guard
from bmtd.posterior.observations import Observations, observe
from bmtd.posterior.panels import Demand
from bmtd.posterior.patterns import unmodelled_patterns
from bmtd.posterior.screening.cleaning import clean
from bmtd.posterior.screening.restating import restate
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

    history, findings, warnings = clean(network, history, options, forecast)
    restated = restate(history, options, forecast=forecast is not None)
    history, network, orders = restated.history, restated.network(network), restated.orders
    posterior: Posterior
    if forecast is not None:
        from bmtd.posterior.forecast.predictive import Forecast

        posterior = planned = Forecast(network, restated, options, forecast, model)
        guard = Guard(network, history, planned.usual_demand, *planned.allowances)
        orders = orders and orders.scaled(planned.allowances.asked * (planned.usual_demand > 0))
    else:
        data = observe(network, history, options)
        posterior = model(data, history)
        known = np.isfinite(data.demand)
        complete = known[known.any(axis=1)].all(axis=0)
        posterior.findings += unmodelled_patterns(history.days, data.demand.sum(axis=1, where=complete))
        guard = Guard(network, history, posterior.usual_demand)
    posterior.orders, posterior.guard = orders, guard if options.guard else None
    own, noted = posterior.findings, (*findings, *restated.findings(network))
    posterior.findings = (*own, *noted) if forecast else (*noted, *own)  # a forecast's lead with the period
    posterior.warnings = (*warnings, *restated.warnings(network), *posterior.warnings)
    return posterior
