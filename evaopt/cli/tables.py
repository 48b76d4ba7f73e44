"""What `solve` and `compare` print."""

import math

import xarray as xr

from evaopt.cli.printing import aligned, counted, say, say_prose
from evaopt.results.selection import with_dimension
from evaopt.results.summary import (
    ESTIMATE_MARK,
    IN_SAMPLE,
    chosen_methods,
    currency_label,
    estimates_note,
    expected,
    mean_by_pattern,
    money_decimals,
    price_of_robustness,
    stopped_searches,
    summarise,
)


def print_result(result: xr.Dataset) -> None:
    scenarios, steps = counted(result.sizes["scenario"], "scenario"), counted(result.sizes["time"], "step")
    say(result.attrs["study"], f"{scenarios}, {steps} of {result.attrs['step_minutes']} minutes", "")
    say(*_plans(result), "")
    if result["is_estimate"].any():
        say(*_intervals(result), "")
    if "approach" not in result.dims:
        say(*_cash(result), "")
    if "pattern" in result.coords:
        say(*_patterns(result), "")
    if "group" in result.dims:
        say(*_groups(result), "")
    notes = (estimates_note(result), price_of_robustness(result), chosen_methods(result), *stopped_searches(result))
    for sentence in (*notes, IN_SAMPLE):
        if sentence:
            say_prose(sentence)


def _plans(result: xr.Dataset) -> list[str]:
    summary, currency = summarise(result), currency_label(result)
    decimals = money_decimals(summary)
    # Headings take three lines, so that the table fits 80 columns.
    rows = [
        ["", "mean", "worst", "reserve", "unserved", "", ""],
        ["approach", "profit", "profit", "delivered", "energy", "gap", "time"],
        ["", currency, currency, "", "kWh", "", "s"],
    ]
    rows += [
        [
            approach,
            _figure(plan["mean_profit"], plan["is_estimate"], decimals),
            _figure(plan["worst_profit"], plan["is_estimate"], decimals),
            _figure(100 * plan["delivered_share"], plan["is_estimate"], 1, "%"),
            _figure(plan["unserved_kwh"], plan["is_estimate"], 1),
            _figure(100 * plan["gap"], plan["is_estimate"], 2, "%"),
            _number(plan["seconds"], 1),
        ]
        for approach, plan in summary.iterrows()
    ]
    return aligned(rows)


def _intervals(result: xr.Dataset) -> list[str]:
    summary = summarise(result)
    decimals = money_decimals(summary)
    margins = {"mean_profit": "mean_margin", "objective": "objective_margin"}
    rows = [["95% interval", "mean profit", "objective"]]
    for approach, plan in summary[summary["is_estimate"]].iterrows():
        ends = [(plan[name] - plan[margin], plan[name] + plan[margin]) for name, margin in margins.items()]
        rows.append([str(approach), *(f"{_number(low, decimals)} to {_number(high, decimals)}" for low, high in ends)])
    return aligned(rows)


def _cash(result: xr.Dataset) -> list[str]:
    decimals, is_estimate = money_decimals(summarise(result)), bool(result["is_estimate"])
    terms = expected(result["cash"], result).to_series()
    rows = [["mean cash", currency_label(result)]]
    rows += [[f"  {term}", _figure(amount, is_estimate, decimals)] for term, amount in terms.items()]
    rows += [[name, _figure(result[name].item(), is_estimate, decimals)] for name in ("objective", "bound")]
    return aligned(rows)


def _patterns(result: xr.Dataset) -> list[str]:
    plans = with_dimension(result, "approach", ["profit", "unserved_energy"])
    profit, unserved_kwh = (mean_by_pattern(plans[name], result) for name in ("profit", "unserved_energy"))
    return _breakdown(result, "pattern", {"mean profit": profit, "unserved": unserved_kwh})


def _groups(result: xr.Dataset) -> list[str]:
    plans = with_dimension(result, "approach", ["group_cost", "group_energy"])
    cost, energy_kwh = (expected(plans[name], result) for name in ("group_cost", "group_energy"))
    return _breakdown(result, "group", {"mean cost": cost, "energy": energy_kwh})


def _breakdown(result: xr.Dataset, dim: str, columns: dict[str, xr.DataArray]) -> list[str]:
    """A row for each approach and label, with a column of money and one of energy."""
    summary = summarise(result)
    decimals, is_estimate = money_decimals(summary), summary["is_estimate"].to_dict()
    money, energy_kwh = (column.transpose("approach", dim).to_series() for column in columns.values())
    rows = [["approach", dim, *columns], ["", "", currency_label(result), "kWh"]]
    rows += [
        [*key, _figure(amount, is_estimate[key[0]], decimals), _figure(energy_kwh[key], is_estimate[key[0]], 1)]
        for key, amount in money.items()
    ]
    return aligned(rows, text_columns=2)


def _figure(value: float, is_estimate: bool, decimals: int, suffix: str = "") -> str:
    return (ESTIMATE_MARK if is_estimate and math.isfinite(value) else "") + _number(value, decimals, suffix)


def _number(value: float, decimals: int, suffix: str = "") -> str:
    return f"{value:z.{decimals}f}{suffix}" if math.isfinite(value) else "-"
