"""A backtest's headline figures, with intervals that allow for one day resembling the next."""

import json
import math
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from evaopt.arrays import Floats
from evaopt.backtesting.hindsight import RELAXED
from evaopt.results.summaries.intervals import FEWEST_DAYS, Interval, share_interval, total_interval
from evaopt.results.summaries.plan_summary import currency_label
from evaopt.results.summaries.wording import number, percent
from evaopt.solver.settings import DIRECT, GAP_REACHED, PERFECT_INFORMATION

BACKTESTED = (
    "These figures are backtested: settled at the actual prices and calls. Gains are over direct charging, and the "
    "possible gain is that of perfect information. Intervals are 95%, paired by day. The worst tenth is the mean gain "
    "on the tenth of the days on which an approach did worst against direct charging."
)

_LEAST_GAIN = 1e-4  # of the bill for direct charging; a share of less would be noise


def summarise_backtest(result: xr.Dataset) -> pd.DataFrame:
    """A row for each approach. Gains are over direct charging, paired by day."""
    gains = _gains(result)
    possible = gains.get(PERFECT_INFORMATION, np.zeros(1))
    has_gain = possible.sum() > _LEAST_GAIN * float(abs(result["direct_profit"]).sum())
    rows = {}
    for approach, gain in gains.items():
        own, share = result.sel(approach=approach), Interval(math.nan, math.nan, math.nan)
        if has_gain:
            share = share_interval(gain, possible)
        if approach in (DIRECT, PERFECT_INFORMATION):  # 0% and 100% by definition
            share = Interval(share.value, math.nan, math.nan)
        rows[approach] = {
            "total": float(own["profit"].sum()),
            "worst_day": float(own["profit"].min()),
            "worst_gain": float(gain.min()),
            "worst_tenth_gain": float(np.sort(gain)[: math.ceil(len(gain) / 10)].mean()),
            "delivered_share": float(own["delivered_share"]),
            "unserved_kwh": float(own["unserved_energy"].sum()),
            "left_early_kwh": float(own["left_early_energy"].sum()),
            **dict(zip(("gain", "gain_low", "gain_high"), total_interval(gain), strict=True)),
            **dict(zip(("share", "share_low", "share_high"), share, strict=True)),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def backtest_rows(result: xr.Dataset) -> tuple[list[list[str]], list[list[str]]]:
    """The table of totals and that of gains, each under three lines of headings."""
    summary, currency = summarise_backtest(result), currency_label(result)
    decimals = 0 if summary["total"].abs().max() >= 1000 else 2
    totals = [
        ["", "total", "worst", "reserve", "unserved", "left early"],
        ["approach", "profit", "day", "delivered", "energy", "energy"],
        ["", currency, currency, "", "kWh", "kWh"],
    ]
    gains = [
        ["", "total", "worst day's", "share of the", "95%", "worst"],
        ["approach", "gain", "gain", "possible gain", "interval", "tenth"],
        ["", currency, currency, "", "", currency],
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
    return totals, gains


def backtest_notes(result: xr.Dataset) -> list[str]:
    return [*backtest_verdicts(result), *backtest_caveats(result)]


def backtest_caveats(result: xr.Dataset) -> list[str]:
    about, notes = result.attrs, []
    if about["known_in_advance"]:
        notes.append(f"Each day's {about['known_in_advance']} were KNOWN IN ADVANCE, which flatters the plans.")
    if result["left_early_energy"].any():
        notes.append("What early leavers got less than under direct charging is billed to each plan as energy_owed.")
    if DIRECT in (unserved_kwh := result["unserved_energy"].sum("day").to_series()):
        for approach, more_kwh in (unserved_kwh - unserved_kwh[DIRECT]).items():
            if more_kwh > 0.05:
                notes.append(f"Behind the site limit, {approach} gave drivers {more_kwh:.1f} kWh less than direct did.")
    for approach, statuses in zip(result["approach"].values, result["status"].values, strict=True):
        for status in sorted(set(statuses) - {GAP_REACHED, ""}):
            days = f"{(statuses == status).sum()} of {len(statuses)} days"
            relaxed = f"On {days}, {approach} ignores lots and other whole-number rules, so shares err on the low side."
            notes.append(relaxed if status == RELAXED else f"On {days}, the search for {approach} ended: {status}.")
    notes += [f"Skipped {day}: {reason}" for day, reason in json.loads(about["skipped_days"]).items()]
    if about["status"] == "interrupted":
        notes.append(f"Interrupted: no day after {str(result['day'].values[-1])[:10]} was run.")
    return notes


def _gains(result: xr.Dataset) -> dict[str, Floats]:
    gains = (result["profit"] - result["direct_profit"]).transpose("approach", "day")
    return dict(zip(result["approach"].values.tolist(), gains.values, strict=True))


def backtest_verdicts(result: xr.Dataset) -> list[str]:
    if result.sizes["day"] < FEWEST_DAYS:
        return [f"With fewer than {FEWEST_DAYS} days there are no intervals, and any difference may be noise."]
    gains = {name: gain for name, gain in _gains(result).items() if name not in (PERFECT_INFORMATION, DIRECT)}
    gains[DIRECT] = np.zeros(result.sizes["day"])
    verdicts = []
    for pair in combinations(gains, 2):
        ahead, behind = sorted(pair, key=lambda name: -gains[name].sum())
        lead, low, high = total_interval(gains[ahead] - gains[behind])
        if round(lead, 2) == 0:
            verdicts.append(f"{ahead} and {behind} earn the same.")
        else:
            noise = "" if round(low, 2) > 0 else ", which is within the noise"
            verdicts.append(f"{ahead} is ahead of {behind} by {lead:.2f} ({low:.2f} to {high:.2f}){noise}.")
    return verdicts
