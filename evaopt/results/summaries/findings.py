"""What the held-out figures show, in plain sentences, and what they are too few to show."""

import json
import math

import pandas as pd
import xarray as xr

from evaopt.results.selection import labels, with_dimension
from evaopt.results.summaries.intervals import (
    FEWEST_DAYS,
    FEWEST_TAIL_DAYS,
    Interval,
    has_enough_tail,
    share_below_worst,
)
from evaopt.results.summaries.plan_summary import ESTIMATE_MARK, currency_label
from evaopt.solver.settings import GAP_REACHED, UNMANAGED

NOISE = "within the noise"
_SAME = "the same"
_NO_PLANS = ("perfect-information", "direct")
# For each headline: its name, what it compares, and what it means if it is surely negative.
_HEADLINES = {
    "value_of_stochastic_solution": (
        "The value of the stochastic solution",
        "stochastic less expected-value",
        "the expected-value plan earns more",
    ),
    "value_of_perfect_information": (
        "The value of perfect information",
        "perfect-information less stochastic",
        "the stochastic plan earns more",
    ),
    "price_of_robustness": ("The price of robustness", "stochastic less robust", "the robust plan earns more"),
}


def interval_of(result: xr.Dataset, name: str, **picked: str) -> Interval:
    return Interval(float(result[name].sel(picked)), *result[f"{name}_interval"].sel(picked).values.tolist())


def interval_text(low: float, high: float, decimals: int) -> str:
    if math.isinf(low):
        return "open" if math.isinf(high) else f"{high:z.{decimals}f} or less"
    return f"{low:z.{decimals}f} or more" if math.isinf(high) else f"{low:z.{decimals}f} to {high:z.{decimals}f}"


def reference_approach(result: xr.Dataset) -> str:
    """The one that the others are set against: the stochastic plan, or else the first that can be bid."""
    return min(
        labels(result, "approach"), key=lambda name: (name != "stochastic", name in _NO_PLANS, name == UNMANAGED)
    )


def verdict(difference: Interval, decimals: int) -> str:
    if not any(round(end, decimals) for end in difference):
        return _SAME
    return "better" if difference.low > 0 else "worse" if difference.high < 0 else NOISE


def findings(result: xr.Dataset, decimals: int) -> list[str]:
    sentences = [_headline(result, name, decimals) for name in _HEADLINES if name in result]
    if "price_of_robustness" in result:
        sentences.append(_what_robustness_buys(result, decimals))
    return [*sentences, *_reliability(result), *_caveats(result)]


def _headline(result: xr.Dataset, name: str, decimals: int) -> str:
    (title, compared, if_negative), figure = _HEADLINES[name], interval_of(result, name)
    endings = {
        NOISE: f" That is {NOISE}: these days do not show which earns more.",
        "worse": f" So {if_negative} on the held-out days.",
    }
    ending = endings.get(verdict(figure, decimals), "")
    return f"{title} ({compared}) is {_money(result, figure.value, decimals)} {_bracket(figure, decimals)}.{ending}"


def _what_robustness_buys(result: xr.Dataset, decimals: int) -> str:
    tail = interval_of(result, "held_out_cvar_difference", approach="robust", versus="stochastic")
    robust, stochastic = result["held_out_worst"].sel(approach=["robust", "stochastic"]).values.tolist()

    def change(amount: float) -> str:
        if not round(amount, decimals):
            return _SAME
        return f"{_money(result, abs(amount), decimals)} {'better' if amount > 0 else 'worse'}"

    sentence = f"The robust plan's worst day is {change(robust - stochastic)}, and its CVaR {change(tail.value)}"
    if math.isinf(tail.low) and math.isinf(tail.high):
        return f"{sentence}; both rest on too few days to be told from noise."
    return f"{sentence} {_bracket(tail, decimals)}{f', which is {NOISE}' * (verdict(tail, decimals) == NOISE)}."


def _reliability(result: xr.Dataset) -> list[str]:
    wanted = json.loads(result.attrs["risk"])["reliability"]
    shares = _by_approach(result, "held_out_fully_held_share").drop(list(_NO_PLANS), errors="ignore").dropna()
    if not wanted or shares.empty:
        return []
    listed = ", ".join(f"{approach} {share:.1%}" for approach, share in shares.items())
    return [f"Reserve bids held in full on the held-out days, where reliability asks for {wanted:.1%}: {listed}."]


def _caveats(result: xr.Dataset) -> list[str]:
    count, alpha = result.sizes["held_out"], float(result["cvar_alpha"])
    tail = f"The worst profit's interval has no lower end: up to {share_below_worst(count):.0%} of days may be worse."
    if not has_enough_tail(count, alpha):
        tail += f" Nor has CVaR, with fewer than {math.ceil(round(FEWEST_TAIL_DAYS / (1 - alpha), 6))} days."
    sentences = [tail]
    if count < FEWEST_DAYS:
        sentences.append(f"An interval of a mean needs {FEWEST_DAYS} days, so no difference is shown to be real.")
    return sentences


def stopped_held_out_searches(result: xr.Dataset) -> list[str]:
    return [
        f"The held-out search for {approach} ended early ({status}), so it may be too low."
        for approach, status in _by_approach(result, "held_out_status").items()
        if status != GAP_REACHED
    ]


def _by_approach(result: xr.Dataset, name: str) -> pd.Series:
    return with_dimension(result, "approach", [name])[name].to_series()


def _money(result: xr.Dataset, amount: float, decimals: int) -> str:
    mark = ESTIMATE_MARK * bool(result["held_out_is_estimate"].any())
    return f"{mark}{amount:z.{decimals}f} {currency_label(result)}".strip()


def _bracket(figure: Interval, decimals: int) -> str:
    return f"(95% interval: {interval_text(figure.low, figure.high, decimals)})"
