"""A backtest's headline figures, with intervals that allow for one day resembling the next."""

import json
from itertools import combinations

import pandas as pd
import xarray as xr

from evaopt.backtesting.hindsight import RELAXED
from evaopt.results.summaries.gains import POSSIBLE_GAIN, TWO_BASELINES, WORST_TENTH, ProfitSample, share_interval_text
from evaopt.results.summaries.intervals import FEWEST_DAYS
from evaopt.results.summaries.plan_summary import currency_label
from evaopt.results.summaries.wording import number, percent
from evaopt.solver.settings import DIRECT, GAP_REACHED, PERFECT_INFORMATION

BACKTESTED = (
    "These figures are backtested: settled at the actual prices and calls. "
    f"{POSSIBLE_GAIN} Intervals are 95%, paired by day. {WORST_TENTH}"
)


def summarise_backtest(result: xr.Dataset) -> pd.DataFrame:
    """A row for each approach. Gains are over direct charging, paired by day."""
    figures = {
        "total": result["profit"].sum("day"),
        "worst_day": result["profit"].min("day"),
        "delivered_share": result["delivered_share"],
        "unserved_kwh": result["unserved_energy"].sum("day"),
        "left_early_kwh": result["left_early_energy"].sum("day"),
    }
    return ProfitSample.of(result).gains_over(DIRECT).assign(**{name: each.values for name, each in figures.items()})


def backtest_decimals(summary: pd.DataFrame) -> int:
    return 0 if summary["total"].abs().max() >= 1000 else 2


def backtest_tables(result: xr.Dataset) -> dict[str, list[list[str]]]:
    """By title, each under three lines of headings: the totals, and the gains over each baseline."""
    summary, currency, sample = summarise_backtest(result), currency_label(result), ProfitSample.of(result)
    decimals = backtest_decimals(summary)
    rows = [
        ["", "total", "worst", "reserve", "unserved", "left early"],
        ["approach", "profit", "day", "delivered", "energy", "energy"],
        ["", currency, currency, "", "kWh", "kWh"],
    ]
    for approach, own in summary.iterrows():
        profits = (number(own[name], decimals) for name in ("total", "worst_day"))
        energies = (number(own[name], 1) for name in ("unserved_kwh", "left_early_kwh"))
        rows.append([str(approach), *profits, percent(own["delivered_share"], 1), *energies])
    tables = {"Totals": rows}
    for baseline in sample.baselines:
        tables[f"Gains over {baseline} charging"] = rows = [
            ["gain over", "total", "worst day's", "share of the", "95%", "worst"],
            [baseline, "gain", "gain", "possible gain", "interval", "tenth"],
            ["", currency, currency, "", "", currency],
        ]
        for approach, own in sample.gains_over(baseline).iterrows():
            gain, worst, tenth = (number(own[name], decimals) for name in ("gain", "worst_gain", "worst_tenth_gain"))
            rows.append([str(approach), gain, worst, percent(own["share"]), share_interval_text(own), tenth])
    return tables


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


def backtest_verdicts(result: xr.Dataset) -> list[str]:
    if result.sizes["day"] < FEWEST_DAYS:
        return [f"With fewer than {FEWEST_DAYS} days there are no intervals, and any difference may be noise."]
    sample, verdicts = ProfitSample.of(result), []
    rivals = [name for name in sample.approaches if name not in (PERFECT_INFORMATION, DIRECT)]
    for pair in combinations([*rivals, DIRECT], 2):
        ahead, behind = sorted(pair, key=lambda name: -sample.profits[name].sum())
        lead, low, high = sample.lead(ahead, behind)
        if round(lead, 2) == 0:
            verdicts.append(f"{ahead} and {behind} earn the same.")
        else:
            noise = "" if round(low, 2) > 0 else ", which is within the noise"
            verdicts.append(f"{ahead} is ahead of {behind} by {lead:.2f} ({low:.2f} to {high:.2f}){noise}.")
    return verdicts + [TWO_BASELINES] * (len(sample.baselines) > 1)
