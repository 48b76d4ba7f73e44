"""What `backtest` prints."""

import xarray as xr

from evaopt.cli.calibration_table import print_calibration
from evaopt.cli.printing import aligned, say, say_prose
from evaopt.results.datasets.coverage import read_calibration
from evaopt.results.summaries.backtest import BACKTESTED, backtest_notes, backtest_rows
from evaopt.results.summaries.wording import counted


def print_backtest(result: xr.Dataset) -> None:
    first, last = (str(day)[:10] for day in result["day"].values[[0, -1]])
    say(result.attrs["study"], f"Backtest of {counted(result.sizes['day'], 'day')}, {first} to {last}", "")
    totals, gains = backtest_rows(result)
    say(*aligned(totals), "", *aligned(gains), "")
    for sentence in (*backtest_notes(result), BACKTESTED):
        say_prose(sentence)
    say("")
    print_calibration(read_calibration(result))
