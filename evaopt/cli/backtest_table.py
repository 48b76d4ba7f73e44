"""What `backtest` prints."""

import math

import xarray as xr

from evaopt.cli.calibration_table import print_calibration
from evaopt.cli.printing import aligned, counted, number, percent, say, say_prose
from evaopt.results.backtest_summary import backtest_notes, summarise_backtest
from evaopt.results.coverage import read_calibration
from evaopt.results.summary import currency_label

_MEANING = (
    "These figures are backtested: settled at the actual prices and calls. Gains are over direct charging, and the "
    "possible gain is that of perfect information. Intervals are 95%, paired by day. The worst tenth is the mean gain "
    "on the tenth of the days on which an approach did worst against direct charging."
)


def print_backtest(result: xr.Dataset) -> None:
    summary, currency = summarise_backtest(result), currency_label(result)
    first, last = (str(day)[:10] for day in result["day"].values[[0, -1]])
    say(result.attrs["study"], f"Backtest of {counted(result.sizes['day'], 'day')}, {first} to {last}", "")
    decimals = 0 if summary["total"].abs().max() >= 1000 else 2
    totals = [
        ["", "total", "worst", "reserve", "unserved", "left early"],
        ["approach", "profit", "day", "delivered", "energy", "energy"],
        ["", currency, currency, "", "kWh", "kWh"],
    ]
    gains = [
        ["", "total", "worst day's", "share of the", "", "worst"],
        ["approach", "gain", "gain", "possible gain", "interval", "tenth"],
    ]
    for approach, own in summary.iterrows():
        total, worst_day, gain, worst_gain, worst_tenth = (
            number(own[name], decimals) for name in ("total", "worst_day", "gain", "worst_gain", "worst_tenth_gain")
        )
        energies = (number(own[name], 1) for name in ("unserved_kwh", "left_early_kwh"))
        totals.append([str(approach), total, worst_day, percent(own["delivered_share"], 1), *energies])
        low, high = own["share_low"], own["share_high"]
        interval = f"{percent(low)} to {percent(high)}" if math.isfinite(low) and high - low > 1e-9 else "-"
        gains.append([str(approach), gain, worst_gain, percent(own["share"]), interval, worst_tenth])
    say(*aligned(totals), "", *aligned(gains), "")
    for sentence in (*backtest_notes(result), _MEANING):
        say_prose(sentence)
    say("")
    print_calibration(read_calibration(result))
