"""What the page says of the forecast behind a problem's scenarios."""

from bmtd.core.problem import Problem
from bmtd.posterior.forecast.predictive import Forecast
from bmtd.report.content import BacktestDay, Outlook


def outlook(problem: Problem) -> Outlook | None:
    if not isinstance(forecast := problem.posterior, Forecast):
        return None
    tested = forecast.backtest
    rows = tested.table.iterrows() if tested else ()
    return Outlook(
        findings=list(forecast.findings),
        warnings=[*forecast.warnings, *(tested.doubts if tested else ())],
        backtest=[BacktestDay.model_validate(row.dropna().to_dict()) for _, row in rows],
        verdict=tested.summary() if tested else "The history is too short for a backtest.",
    )
