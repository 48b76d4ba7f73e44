"""The figures of plans that were operated step by step, for the terminal and the report alike."""

import math

import pandas as pd
import xarray as xr

from evaopt.results.selection import with_dimension
from evaopt.results.summaries.findings import NOISE, interval_text, reference_approach
from evaopt.results.summaries.gains import (
    BASELINES,
    HELD_OUT_PREFIX,
    OPERATED_PREFIX,
    POSSIBLE_GAIN,
    TWO_BASELINES,
    WORST_TENTH,
    ProfitSample,
    share_interval_text,
)
from evaopt.results.summaries.plan_summary import currency_label, money_decimals
from evaopt.results.summaries.wording import counted, number, percent
from evaopt.solver.settings import PERFECT_INFORMATION


def summarise_operated(result: xr.Dataset) -> pd.DataFrame | None:
    """A row for each approach, or None if nothing was operated. The fitted scenarios give no intervals."""
    if "operated_profit" not in result:
        return None
    sample, rows = ProfitSample.of(result, OPERATED_PREFIX), {}
    names = [f"operated_{name}" for name in ("unserved_energy", "energy_owed", "delivered_share")]
    plans = with_dimension(result, "approach", names)
    for approach in sample.approaches:
        unserved_kwh, owed, delivered = (plans[name].sel(approach=approach).values for name in names)
        profits = sample.profits[approach]
        rows[approach] = {
            **dict(zip(("mean_profit", "mean_low", "mean_high"), sample.mean(profits), strict=True)),
            "worst_profit": float(profits.min()),
            "cvar": sample.tail(profits, float(result["cvar_alpha"])),
            "delivered_share": float(delivered),
            "unserved_kwh": sample.mean(unserved_kwh).value,
            "billed": -sample.mean(owed).value,
            "is_estimate": False,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def operated_days(result: xr.Dataset) -> str:
    if "held_out" in result["operated_profit"].dims:
        return counted(result.sizes["held_out"], "held-out day")
    return f"the study's {counted(result.sizes['scenario'], 'scenario')}"


def how_operated(result: xr.Dataset) -> str:
    sentence = (
        f"Operated step by step on {operated_days(result)}: the bids are fixed, and the controller "
        f"({result.attrs['policy']}) sees only the cars that have come and the prices that are public."
    )
    if "held_out" in result["operated_profit"].dims:
        return sentence
    return f"{sentence} The plans and its forecast were fitted to these scenarios, so expect less on other days."


def operated_tables(result: xr.Dataset, summary: pd.DataFrame) -> dict[str, list[list[str]]]:
    """By title, each under three lines of headings: the profits, and the gains over each baseline."""
    decimals, currency, sample = (
        money_decimals(summary),
        currency_label(result),
        ProfitSample.of(result, OPERATED_PREFIX),
    )
    rows = [
        ["operated", "mean", "worst", "reserve", "unserved", "billed for"],
        ["approach", "profit", "profit", "delivered", "energy", "energy owed"],
        ["", currency, currency, "", "kWh", currency],
    ]
    for approach, own in summary.iterrows():
        mean, worst, billed = (number(own[name], decimals) for name in ("mean_profit", "worst_profit", "billed"))
        rows.append([approach, mean, worst, percent(own["delivered_share"], 1), number(own["unserved_kwh"], 1), billed])
    tables = {"Operated figures": rows}
    for baseline in sample.baselines:
        rows = [
            ["operated, gain", "mean", "95%", "share of", "95%", "worst"],
            [f"over {baseline}", "gain", "interval", "possible", "interval", "tenth"],
            ["", currency, currency, "", "", currency],
        ]
        for approach, own in sample.gains_over(baseline).drop(list(BASELINES), errors="ignore").iterrows():
            ends = "-" if math.isnan(own["gain_low"]) else interval_text(own["gain_low"], own["gain_high"], decimals)
            gain, tenth = (number(own[name], decimals) for name in ("gain", "worst_tenth_gain"))
            rows.append([approach, gain, ends, percent(own["share"]), share_interval_text(own), tenth])
        if len(rows) > 3:
            used = [at for at in range(len(rows[0])) if any(row[at] != "-" for row in rows[3:])]
            tables[f"Operated gains over {baseline}"] = [[row[at] for at in used] for row in rows]
    return tables


def operated_notes(result: xr.Dataset, summary: pd.DataFrame) -> list[str]:
    """Each plan against the reference plan, what foresight was worth to that, and how to read the tables."""
    sample, main, decimals = (
        ProfitSample.of(result, OPERATED_PREFIX),
        reference_approach(result),
        money_decimals(summary),
    )

    def money(amount: float) -> str:
        return f"{amount:z.{decimals}f} {currency_label(result)}".strip()

    notes, unsteered = [], (*BASELINES, PERFECT_INFORMATION)
    for rival in (name for name in sample.approaches if name not in (main, *unsteered)):
        ahead, behind = sorted((main, rival), key=lambda name: -summary["mean_profit"][name])
        lead, low, high = sample.lead(ahead, behind)
        ends = "" if math.isnan(low) else f" (95% interval: {interval_text(low, high, decimals)})"
        noise = f", which is {NOISE}" * (round(low, decimals) <= 0)
        same = f"Operated, {ahead} and {behind} earn the same."
        notes.append(
            f"Operated, {ahead} is ahead of {behind} by {money(lead)}{ends}{noise}." if round(lead, decimals) else same
        )
    if main not in unsteered:
        foreseen = ProfitSample.of(result, HELD_OUT_PREFIX if sample.probabilities is None else "").profits[main]
        if round(lost := sample.mean(foreseen - sample.profits[main]).value, decimals) > 0:
            notes.append(f"A dispatch that knows the whole day flatters the {main} plan by {money(lost)} on average.")
    notes += [TWO_BASELINES] * (len(sample.baselines) > 1)
    notes += [POSSIBLE_GAIN] * (PERFECT_INFORMATION in sample.profits)
    return [*notes, WORST_TENTH]
