"""The page of a backtest."""

import xarray as xr

from evaopt.reporting.charts import approaches
from evaopt.reporting.charts import backtest_charts as backtest
from evaopt.reporting.content import Section, Story, chart, how_to_read, joined, undelivered
from evaopt.results.datasets.backtest import read_calibration
from evaopt.results.summaries.backtest_summary import (
    BACKTESTED,
    backtest_tables,
    backtest_verdicts,
    summarise_backtest,
)
from evaopt.results.summaries.plan_opening import backtest_opening
from evaopt.results.summaries.wording import counted


def backtest_story(result: xr.Dataset) -> Story:
    so_far = f"The lower panel takes away what direct charging would have made. {how_to_read(result['profit'])}"
    earnings = Section(
        "Backtested profit",
        [
            chart("Cumulative profit", so_far, backtest.cumulative_profit(result)),
            chart("The worst days", "Each approach's own worst day is among them.", backtest.worst_days(result)),
        ],
        [joined(title, rows, 3) for title, rows in backtest_tables(result).items()],
        [*backtest_verdicts(result), BACKTESTED],
    )
    calibration = read_calibration(result)
    charts = [chart("Cash by term", "Money in is positive. Terms of 0 are left out.", approaches.cash(result))]
    if calibration.coverage:
        caption = f"On {counted(calibration.day_count, 'day')}. A bar short of its mark means too narrow a band."
        charts.append(chart("Did the scenarios cover what happened?", caption, backtest.calibration(result)))
    notes = [] if calibration.coverage else [f"No calibration: {calibration.why_none}"]
    behind = Section("Behind the totals", charts, notes=notes)
    return Story(backtest_opening(result), [undelivered(summarise_backtest(result))], [earnings, behind])
