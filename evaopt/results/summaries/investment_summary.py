"""An investment study's tables and what they say in plain sentences."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

from evaopt.results.summaries.opening import KeyFigure, Opening, kind_of_figure
from evaopt.results.summaries.plan_summary import currency_label
from evaopt.results.summaries.wording import counted, number, percent
from evaopt.solver.settings import GAP_REACHED, PERFECT_INFORMATION

Money = Callable[[float], str]

_LIMITS_NAMED = 4
_MEANING = (
    "These figures are in-sample: bids do not know their day's prices or trips, but are judged on the weeks that they "
    "were made for, and dispatch knows the whole day. Every year repeats this one's prices, and real years "
    "differ far more than the drawn ones."
)


def money_scale(result: xr.Dataset) -> tuple[Money, str]:
    """How to write this study's amounts, and the units that they are then in."""
    factor, word = (1e6, "million") if result["investment"].max() >= 1e6 else (1.0, "")
    units = f"{word} {currency_label(result) or 'units of currency'}".strip()
    return lambda amount: f"{float(amount) / factor:z,.2f}", units


def lifetime(result: xr.Dataset) -> str:
    return f"{counted(int(result.attrs['years']), 'year')} at {100 * result.attrs['discount_rate']:.4g}%"


def tariff_rows(result: xr.Dataset, money: Money) -> list[list[str]]:
    rows = [
        ["", "", "", "yearly", "", "", "payback", "unserved", ""],
        ["tariff", "cars", "investment", "profit", "NPV", "IRR", "years", "energy", ""],
    ]
    for tariff in result["tariff"].values:
        own = result.sel(tariff=tariff)
        asked_kwh = float(own["served_energy"] + own["unserved_energy"])
        rows.append(
            [
                f"{tariff:g}",
                f"{float(own['vehicles']):,.0f}",
                *(money(float(own[name])) for name in ("investment", "yearly_profit", "npv")),
                percent(float(own["irr"]), 1),
                number(float(own["payback"]), 1),
                percent(float(own["unserved_energy"]) / asked_kwh, 1) if asked_kwh > 0 else "-",
                "best" if tariff == result["best_tariff"] else "~" * bool(own["is_interpolated"]),
            ]
        )
    return rows


def case_rows(result: xr.Dataset, money: Money) -> list[list[str]]:
    rows = [["", "best", "fleet", "battery", "battery", "battery"], ["case", "tariff", "NPV", "NPV", "kW", "kWh"]]
    for case in result["case"].values:
        own = result.sel(case=case)
        tariff = float(own["case_best_tariff"])
        rows.append([str(case), f"{tariff:g}", money(float(own["case_npv"].sel(tariff=tariff)))])
        if "storage_npv" in result:
            sizes = (f"{float(own[name]):,.0f}" for name in ("case_storage_kw", "case_storage_kwh"))
            rows[-1] += [money(float(own["case_storage_npv"])), *sizes]
    return [row[: len(rows[-1])] for row in rows]


def approach_rows(result: xr.Dataset, money: Money) -> list[list[str]]:
    rows = [["", "best", "expected", "best in the", "NPV in the"], ["bids", "tariff", "NPV", *["worst weeks"] * 2]]
    for approach in result["approach"].values:
        own, row = result.sel(approach=approach), [str(approach)]
        for choice, value in (("best_tariff", "npv"), ("safest_tariff", "worst_npv")):
            tariff = float(own[f"approach_{choice}"])
            row += [f"{tariff:g}", money(float(own[f"approach_{value}"].sel(tariff=tariff)))]
        rows.append(row)
    return rows


def investment_opening(result: xr.Dataset) -> Opening:
    (money, units), best = money_scale(result), result.sel(tariff=result["best_tariff"])
    npv, drawn = float(best["npv"]), best["scenario_npv"].values
    tariff, cars = f"{float(best['tariff']):g}", f"{float(best['vehicles']):,.0f}"
    per_kwh = f"{currency_label(result)} per kWh".strip()
    low, high = map(money, np.quantile(drawn, [0.05, 0.95]))
    finding = (
        f"{kind_of_figure(is_held_out=False, is_operated=False)}, "
        f"{'the best tariff is' if npv > 0 else 'NO TARIFF PAYS: the least bad is'} {tariff} {per_kwh}, with {cars} "
        f"cars and a net present value (NPV) of {money(npv)} {units}"
    )
    finding += (
        f", against {money(float(result['storage_npv']))} for the best battery." if "storage_npv" in result else "."
    )
    contrast = (
        f"Of years drawn from the picked weeks, 90% give {low} to {high} {units}, and {np.mean(drawn < 0):.0%} make a "
        "loss. All have this year's prices, and real years differ far more."
    )
    figures = [
        KeyFigure(money(npv), units, "net present value of the fleet", f"90% of drawn years: {low} to {high}"),
        KeyFigure(tariff, per_kwh, "is the best tariff" if npv > 0 else "is the least bad tariff"),
        KeyFigure(cars, "cars", "join at that tariff"),
    ]
    if "storage_npv" in result:
        cost = f"it costs {money(float(result['storage_investment']))} {units}"
        figures.append(KeyFigure(money(float(result["storage_npv"])), units, "net present value of a battery", cost))
    alarms = []
    if result["approach"].values[0] == PERFECT_INFORMATION:
        alarms.append(
            "These bids KNOW their day's prices and trips, so the figures are a ceiling that cannot be earned."
        )
    if math.isfinite(delivered := float(result["delivered_share"])):
        bids = ", ".join(f"{name} {kw / 1000:,.1f}" for name, kw in result["mean_bid"].to_series().items())
        alarms.append(
            f"Mean bids in MW: {bids}; {delivered:.1%} is held. However large they are, no reserve price is lowered."
        )
    if result.attrs["status"] != GAP_REACHED:
        alarms.append(f"Not every search reached its gap ({result.attrs['status']}).")
    if result["is_interpolated"].any():
        alarms.append("Rows marked ~ are interpolated between solved fleet sizes.")
    return Opening(lifetime(result), figures, finding, contrast, alarms)


def investment_notes(result: xr.Dataset, money: Money) -> Iterator[str]:
    npv = float(result["npv"].sel(tariff=result["best_tariff"]))
    if "storage_npv" in result:
        yield (
            f"For {money(float(result['storage_investment']))}, the best battery has "
            f"{float(result['storage_kw']):,.0f} kW and {float(result['storage_kwh']):,.0f} kWh, and an NPV of "
            f"{money(float(result['storage_npv']))}."
        )
    if "npv_without_feeder" in result:
        free, hours = result["npv_without_feeder"], result["binding_hours"].to_series()
        named = ", ".join(f"{name} ({own:,.0f} h)" for name, own in hours.head(_LIMITS_NAMED).items())
        yield (
            f"The feeder costs {money(float(free.max()) - npv)}: without it the best tariff is "
            f"{float(free.idxmax()):g}, with an NPV of {money(float(free.max()))}. "
            + (f"The limits that bind most in a year: {named}." if named else "No limit binds at the best tariff.")
        )
    means = zip(*(result[name].values for name in ("series", "weighted_mean", "year_mean")), strict=True)
    listed = ", ".join(f"{name} {picked:.4g} ({year:.4g})" for name, picked, year in means)
    yield f"Means of the {counted(result.sizes['week'], 'picked week')}, and of the year: {listed}."
    if result["approach"].values[0] != PERFECT_INFORMATION:
        yield _MEANING
