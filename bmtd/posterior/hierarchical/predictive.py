"""The fitted hierarchical model: predictions from its draws, and its diagnostics."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from numpy.random import Generator

from bmtd.core.arrays import Floats, Ints
from bmtd.core.errors import InputError, install_hint
from bmtd.core.history import History
from bmtd.io.output.files import check_writable
from bmtd.posterior.base import Cells, Posterior, Streams
from bmtd.posterior.day_effect import DayEffect
from bmtd.posterior.hierarchical.blocks import FEWEST_DAYS, Block, make_blocks
from bmtd.posterior.hierarchical.draws import Draws, load_draws, save_draws
from bmtd.posterior.observations import Observations
from bmtd.posterior.panels import Demand
from bmtd.posterior.settings import PosteriorSettings

WORST_R_HAT, FEWEST_EFFECTIVE = 1.05, 100
_FIELDS = {"demand": "demand", "travel": "log_travel", "reliability": "reliability", "cost": "log_cost"}


def hierarchical(
    data: Observations, history: History, speed: float, options: PosteriorSettings, forecast: Demand | None
) -> Posterior:
    """Fit the quantities that the history has enough of. With a forecast, demand is not among them."""
    if blocks := make_blocks(data, history, options, demand=forecast is None):
        return Hierarchical(data, blocks, speed, options, forecast)
    posterior = DayEffect(data, speed, options, forecast)
    posterior.warnings += (
        "The hierarchical model has nothing to learn: demand comes from the forecast, and the history has "
        f"no other quantity on {FEWEST_DAYS} days.",
    )
    return posterior


class Hierarchical(Posterior):
    """A scenario takes one posterior draw, one past day's covariates, and new day effects and noise."""

    model = "hierarchical"

    def __init__(
        self,
        data: Observations,
        blocks: list[Block],
        speed: float,
        options: PosteriorSettings,
        forecast: Demand | None,
    ) -> None:
        super().__init__(data)
        self._blocks = {block.name: block for block in blocks}
        self._draws = _fitted(blocks, options)
        self._days = np.flatnonzero(np.isfinite(data.demand).any(axis=1))
        thin = [
            name for name in _FIELDS if name not in self._blocks and getattr(data, _FIELDS[name]) is not None
        ]
        self._fallback = DayEffect(data, speed, options, forecast) if thin else None
        self.warnings += (
            *(
                f"The history has {name} on fewer than {FEWEST_DAYS} days, so the day-effect model draws it."
                for name in thin
                if name != "demand" and np.isfinite(getattr(data, _FIELDS[name])).any()
            ),
            *self._complaints(),
        )
        # The blocks are fitted apart. Their day effects are drawn as correlated as the fitted ones are,
        # read off the posterior means, which errs towards 0 where a day tells little.
        effects = np.array([each.values["day_effect"].mean(axis=0) for each in self._draws.values()])
        self._correlation = np.atleast_2d(np.corrcoef(effects))

    @property
    def parameters(self) -> pd.DataFrame:
        rows = []
        for name, draws in self._draws.items():
            block, values = self._blocks[name], draws.values
            named = {
                "cell_slopes": block.cells.slopes,
                "day_terms": block.days.slopes,
                "slopes": block.covariates,
            }
            for key in draws.r_hat:
                columns = {key: values[key]} if values[key].ndim == 1 else {}
                for i, label in enumerate(named.get(key, ())):
                    # Travel's offset already holds a slope of 1 on log distance.
                    columns[f"{label}_slope"] = values[key][:, i] + ((name, key) == ("travel", "cell_slopes"))
                for label, column in (columns or {key: np.full(1, np.nan)}).items():
                    rows.append((name, label, column.mean(), column.std(), draws.r_hat[key], draws.ess[key]))
        return pd.DataFrame(rows, columns=["quantity", "parameter", "mean", "sd", "r_hat", "ess"])

    def _complaints(self) -> Iterator[str]:
        remedy = "Raise posterior.warmup and posterior.draws, or use the day-effect model."
        for name, draws in self._draws.items():
            faults = []
            if (r_hat := max(draws.r_hat.values())) > WORST_R_HAT:
                faults.append(f"R-hat is {r_hat:.3g}, above {WORST_R_HAT}")
            if (ess := min(draws.ess.values())) < FEWEST_EFFECTIVE:
                faults.append(f"the effective sample size is {ess:.0f}, below {FEWEST_EFFECTIVE}")
            if draws.divergences:
                faults.append(f"{draws.divergences} transition(s) diverged")
            if faults:
                yield f"The hierarchical fit of {name} may be unreliable: {'; '.join(faults)}. {remedy}"

    def _details(self) -> dict[str, float]:
        return {
            "r_hat": max(max(each.r_hat.values()) for each in self._draws.values()),
            "ess": min(min(each.ess.values()) for each in self._draws.values()),
            "divergences": sum(each.divergences for each in self._draws.values()),
        }

    def _means(self) -> Cells:
        found = {}
        for name, draws in self._draws.items():
            values, kept = draws.values, len(draws.values["level"])
            if name == "demand":
                # Every day meets an equal share of the draws.
                each = np.arange(len(self._days) * -(-kept // len(self._days)))
                logs = self._explained(name, each % kept, self._days[each % len(self._days)])
                found[name] = np.exp(logs + values["day_sd"][each % kept, None] ** 2 / 2).mean(axis=0)
            elif name == "reliability":
                points, weights = hermegauss(21)
                spread = np.hypot(values["day_sd"], values["noise_sd"])[:, None, None]
                shares = _logistic(values["level"][..., None] + spread * points)
                found[name] = (shares @ weights).mean(axis=0) / weights.sum()
            else:
                usual = self._blocks[name].days.features[self._days, 1:].mean(axis=0)
                found[name] = values["level"].mean(axis=0) + values["day_terms"].mean(axis=0) @ usual
        return _merged(found, self._fallback._means() if self._fallback else None)

    def _draw(self, count: int, streams: Streams) -> Cells:
        draw = streams.day.integers(len(next(iter(self._draws.values())).values["level"]), size=count)
        day = streams.day.choice(self._days, count)
        shocks = streams.day.multivariate_normal(
            np.zeros(len(self._draws)), self._correlation, count, method="eigh"
        )
        found = {}
        for shock, (name, draws) in zip(shocks.T, self._draws.items(), strict=True):
            eta = self._explained(name, draw, day) + (draws.values["day_sd"][draw] * shock)[:, None]
            found[name] = _observed(name, eta, draws, draw, getattr(streams, name))
        return _merged(found, self._fallback._draw(count, streams) if self._fallback else None)

    def _explained(self, name: str, draw: Ints, day: Ints) -> Floats:
        """Return (scenario, cell): eta but for the day effect, under these draws on these days."""
        block, values = self._blocks[name], self._draws[name].values
        daily = (values["day_terms"][draw] * block.days.features[day, 1:]).sum(axis=1, keepdims=True)
        eta = values["level"][draw] + daily
        for i, covariate in enumerate(block.covariates.values()):
            eta += values["slopes"][draw, i, None] * (covariate - covariate.mean(axis=0))[day]
        return eta


def _observed(name: str, eta: Floats, draws: Draws, draw: Ints, generator: Generator) -> Floats:
    if name == "demand":
        phi = draws.values["phi"][draw, None]
        return generator.poisson(generator.gamma(phi, np.exp(eta) / phi)).astype(np.float64)
    if "noise_sd" in draws.values:
        eta = generator.normal(eta, draws.values["noise_sd"][draw, None])
    return _logistic(eta) if name == "reliability" else eta


def _logistic(logit: Floats) -> Floats:
    return (1 + np.tanh(logit / 2)) / 2


def _merged(found: dict[str, Floats], fallback: Cells | None) -> Cells:
    cells = fallback or Cells(found["demand"], found["travel"], None, None)
    return cells._replace(**{_FIELDS[name]: values for name, values in found.items()})


def _fitted(blocks: list[Block], options: PosteriorSettings) -> dict[str, Draws]:
    """Return the saved draws if there are any, else sample, and save if asked to."""
    path = None if options.saved_fit is None else Path(options.saved_fit)
    if path and path.exists():
        return load_draws(path, blocks, options)
    try:
        from bmtd.posterior.hierarchical.nuts import sample_block
    except ImportError as error:
        raise InputError(
            f"The hierarchical model needs NumPyro ({error}). {install_hint('hierarchical')}"
        ) from None
    if path:
        check_writable(path.parent)
    draws = {block.name: sample_block(block, options) for block in blocks}
    if path:
        save_draws(path, draws, blocks, options)
    return draws
