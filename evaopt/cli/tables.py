"""What `solve` and `compare` print."""

import math

import xarray as xr

from evaopt.cli.printing import aligned, counted, say, say_prose
from evaopt.results.summary import (
    IN_SAMPLE,
    currency_label,
    expected,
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


def _number(value: float, decimals: int, suffix: str = "") -> str:
    return f"{value:z.{decimals}f}{suffix}" if math.isfinite(value) else "-"
