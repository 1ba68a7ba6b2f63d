"""A forecast put to the test: fitted to earlier days, and set against the daily totals of later ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmtd.core.history import History
from bmtd.posterior.coverage import ENDS, LEVEL, POOR
from bmtd.posterior.dates import iso, weekday
from bmtd.posterior.forecast.days import FEWEST_DAYS, chosen_weekdays, dated, days_with_parcels, screened
from bmtd.posterior.forecast.demand import DemandModel
from bmtd.posterior.forecast.period import PeriodDemand
from bmtd.posterior.observations import on_days
from bmtd.posterior.screening.restating import restate
from bmtd.posterior.settings import WEEKDAYS, ForecastSettings, PosteriorSettings

_FEWEST_TESTED = 3


@dataclass(frozen=True, eq=False)
class Backtest:
    """`table` has a row for each day with parcels on a planned weekday.

    Its columns are day, parcels and holiday and, on the later days only, expected, low and high.
    """

    table: pd.DataFrame

    @property
    def tested(self) -> pd.DataFrame:
        """The later days but for holidays, which no scenario stands for."""
        return self.table[self.table["expected"].notna() & ~self.table["holiday"]]

    @property
    def coverage(self) -> float:
        days = self.tested
        return float(days["parcels"].between(days["low"], days["high"]).mean())

    @property
    def error(self) -> float:
        """The expected volume over the actual one, less 1."""
        return float(self.tested["expected"].sum() / self.tested["parcels"].sum() - 1)

    @property
    def period(self) -> ForecastSettings:
        """The settings that forecast the tested days, with the doubt about their level."""
        days = self.tested["day"]
        names = [WEEKDAYS[i] for i in pd.to_datetime(days).dt.day_of_week.unique()]
        return ForecastSettings.model_validate(
            {"from": days.iloc[0], "to": days.iloc[-1], "weekdays": names, "level": "drawn"}
        )

    @property
    def doubts(self) -> tuple[str, ...]:
        if self.coverage >= POOR or len(self.tested) < FEWEST_DAYS:
            return ()
        return (
            f"The backtest's interval holds only {self.coverage:.0%} of the later days. They hold something "
            "that the earlier ones did not show, such as a first peak, and the period may too.",
        )

    def summary(self) -> str:
        days, left_out = self.tested["day"], int(self.table["expected"].count()) - len(self.tested)
        return (
            f"Fitted without the days from {days.iloc[0]} to {days.iloc[-1]}, the forecast's {LEVEL:.0%} "
            f"interval for each day's total holds {self.coverage:.0%} of the {len(days):,} tested, and its "
            f"mean is off by {self.error:+.1%}."
        ) + f" {left_out:,} holiday(s) are not counted." * bool(left_out)


def split(history: History) -> tuple[History, History]:
    """Return the days before the last third of those with parcels, and the rest."""
    days = days_with_parcels(history)[0]
    early = dated(history) < days[-max(len(days) // 3, 1)]
    return on_days(history, early), on_days(history, ~early)


def backtest(
    earlier: History,
    later: History,
    forecast: ForecastSettings,
    seed: int = 0,
    options: PosteriorSettings | None = None,
) -> Backtest | None:
    """Forecast the later days, without the planner's `growth`. None if there are too few of either kind."""
    (known, before), (unknown, after) = days_with_parcels(earlier), days_with_parcels(later)
    if len(known) < FEWEST_DAYS:
        return None
    order = np.argsort(days := np.append(known, unknown), kind="stable")
    days, parcels = days[order], np.append(before, after)[order]
    planned = np.isin(weekday(days), chosen_weekdays(forecast, known))
    held_out, holiday = planned & (order >= len(known)), screened(days, parcels).holiday
    if (held_out & ~holiday).sum() < _FEWEST_TESTED:
        return None
    model = DemandModel(restate(earlier, options or PosteriorSettings(), forecast=True).history)
    demand = PeriodDemand(model, days[held_out], known, level="drawn")
    table = pd.DataFrame({"day": map(iso, days.tolist()), "parcels": parcels, "holiday": holiday})
    table.loc[held_out, ["expected", "low", "high"]] = np.vstack(
        [demand.totals, demand.quantiles(ENDS, seed)]
    ).T
    return Backtest(table[planned].reset_index(drop=True))
