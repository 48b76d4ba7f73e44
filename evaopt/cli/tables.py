"""What `solve` and `compare` print."""

import math

import xarray as xr

from evaopt.cli.printing import aligned, counted, say, say_prose
from evaopt.results.selection import with_dimension
from evaopt.results.summary import (
    IN_SAMPLE,
    currency_label,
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
    if "approach" not in result.dims:
        say(*_cash(result), "")
    if "pattern" in result.coords:
        say(*_patterns(result), "")
    if "group" in result.dims:
        say(*_groups(result), "")
    for sentence in (price_of_robustness(result), *stopped_searches(result), IN_SAMPLE):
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
            _number(plan["mean_profit"], decimals),
            _number(plan["worst_profit"], decimals),
            _number(100 * plan["delivered_share"], 1, "%"),
            _number(plan["unserved_kwh"], 1),
            _number(100 * plan["gap"], 2, "%"),
            _number(plan["seconds"], 1),
        ]
        for approach, plan in summary.iterrows()
    ]
    return aligned(rows)


def _cash(result: xr.Dataset) -> list[str]:
    decimals = money_decimals(summarise(result))
    terms = expected(result["cash"], result).to_series()
    rows = [["mean cash", currency_label(result)]]
    rows += [[f"  {term}", _number(amount, decimals)] for term, amount in terms.items()]
    rows += [[name, _number(result[name].item(), decimals)] for name in ("objective", "bound")]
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
    decimals = money_decimals(summarise(result))
    money, energy_kwh = (column.transpose("approach", dim).to_series() for column in columns.values())
    rows = [["approach", dim, *columns], ["", "", currency_label(result), "kWh"]]
    rows += [[*key, _number(amount, decimals), _number(energy_kwh[key], 1)] for key, amount in money.items()]
    return aligned(rows, text_columns=2)


def _number(value: float, decimals: int, suffix: str = "") -> str:
    return f"{value:z.{decimals}f}{suffix}" if math.isfinite(value) else "-"
