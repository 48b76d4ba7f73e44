"""The headline figures of a result, and what they say in plain sentences."""

import json
import math

import numpy as np
import pandas as pd
import xarray as xr

from evaopt.results.selection import with_dimension
from evaopt.results.variables import MONEY
from evaopt.solver.settings import GAP_REACHED, READ_BACK, UNMANAGED

INTERRUPTED = "interrupted"
SAME_POSITION_KW = 1e-6
ESTIMATE_MARK = "~"
METHOD_NAMES = {"ph": "ph (progressive hedging)", "ef": "ef (the extensive form)"}

IN_SAMPLE = "These figures are on the scenarios that the plans were fitted to, with dispatch that knows the whole day."
SAME_PLANS = (
    "The robust plan is the same as the stochastic plan: "
    "it costs nothing on average and saves nothing on the worst day."
)
STOPPED_BY = {
    "time limit": "The time limit stopped the search",
    "iteration limit": "The iteration limit stopped the search",
    INTERRUPTED: "An interrupt stopped the search",
    "sample limit": "The limit on the size of a sample stopped the search",
    "reliability heuristic": "The heuristic for reliability ended the search",
    "stalled": "Lack of progress stopped the search",
}


def summarise(result: xr.Dataset) -> pd.DataFrame:
    """A row for each approach."""
    as_they_are = [
        "cvar",
        "delivered_share",
        "objective",
        "bound",
        "gap",
        "status",
        "method",
        "is_estimate",
        "sampled_cars",
        "objective_margin",
    ]
    plans = with_dimension(result, "approach", ["profit", "profit_margin", "unserved_energy", *as_they_are])
    seconds = json.loads(result.attrs["seconds"])
    approaches = plans["approach"].values.tolist()
    return pd.DataFrame(
        {
            "mean_profit": expected(plans["profit"], result).values,
            "worst_profit": plans["profit"].min("scenario").values,
            "mean_margin": mean_margin(plans["profit_margin"], result).values,
            "worst_margin": worst_margin(plans["profit"], plans["profit_margin"]).values,
            "unserved_kwh": expected(plans["unserved_energy"], result).values,
            **{name: plans[name].values for name in as_they_are},
            "seconds": [seconds[approach] for approach in approaches],
        },
        index=approaches,
    )


def expected(values: xr.DataArray, result: xr.Dataset) -> xr.DataArray:
    return (values * result["probability"]).sum("scenario")


def mean_margin(margins: xr.DataArray, result: xr.Dataset) -> xr.DataArray:
    """Each scenario has a sample of its own, so the errors add up in squares."""
    return ((margins * result["probability"]) ** 2).sum("scenario") ** 0.5


def worst_margin(profit: xr.DataArray, margins: xr.DataArray) -> xr.DataArray:
    """Down to the lowest end of any scenario's interval, as another scenario may be the worst in truth."""
    return profit.min("scenario") - (profit - margins).min("scenario")


def mean_by_pattern(values: xr.DataArray, result: xr.Dataset) -> xr.DataArray:
    """The expectation within each travel pattern, in the order of the scenarios."""
    probability = result["probability"]
    means = (values * probability).groupby("pattern").sum() / probability.groupby("pattern").sum()
    return means.sel(pattern=list(dict.fromkeys(result["pattern"].values.tolist())))


def money_decimals(summary: pd.DataFrame) -> int:
    """Enough to tell the plans of one car apart, and few enough for a city's to fit a line."""
    largest = summary[["mean_profit", "worst_profit"]].abs().to_numpy().max()
    return 4 if 0 < largest < 1 else 2 if largest < 1e5 else 0


def currency_label(result: xr.Dataset) -> str:
    return "" if result.attrs["currency"] == MONEY else str(result.attrs["currency"])


def price_of_robustness(result: xr.Dataset) -> str | None:
    """What the robust plan costs on average and saves on the worst day, if the result has both plans to tell."""
    summary = summarise(result)
    if not {"robust", "stochastic"} <= set(summary.index):
        return None
    robust_kw, stochastic_kw = (result["position"].sel(approach=name).values for name in ("robust", "stochastic"))
    if np.allclose(robust_kw, stochastic_kw, rtol=0, atol=SAME_POSITION_KW):
        return SAME_PLANS

    decimals = money_decimals(summary)
    robust, stochastic = summary.loc["robust"], summary.loc["stochastic"]
    cost = round(stochastic["mean_profit"] - robust["mean_profit"], decimals)
    saving = round(robust["worst_profit"] - stochastic["worst_profit"], decimals)

    def money(amount: float) -> str:
        return f"{abs(amount):.{decimals}f} {currency_label(result)}".strip() if amount else "nothing"

    cost_margin, saving_margin = (robust[name] + stochastic[name] for name in ("mean_margin", "worst_margin"))

    def claim(amount: float, margin: float, if_above: str, if_below: str) -> str:
        if margin and abs(amount) <= margin:
            return f"differs by no more than the margin of the estimates ({money(margin)})"
        return (if_above if amount >= 0 else if_below).format(f"about {money(amount)}" if margin else money(amount))

    on_average = claim(cost, cost_margin, "costs {}", "earns {} more")
    at_worst = claim(saving, saving_margin, "saves {}", "loses {} more")
    sentence = f"Against the stochastic plan, the robust plan {on_average} on average and {at_worst} on the worst day."
    if reference := json.loads(result.attrs.get("risk", "{}")).get("relative_to"):
        sentence += f" It guards the profit less that of {reference}, and not the profit itself."
    if cost < -cost_margin or (saving < -saving_margin and not reference):
        sentence += " That can happen only when a search ends short of its optimum: see the gaps."
    return sentence


def summarise_direct(result: xr.Dataset) -> pd.Series | None:
    """Direct charging, unless it is among the approaches, or the result is too old to hold it."""
    if "direct_profit" not in result or "direct" in summarise(result).index:
        return None
    profit = result["direct_profit"]
    figures = {
        "mean_profit": expected(profit, result),
        "worst_profit": profit.min(),
        "cvar": result["direct_cvar"],
        "unserved_kwh": expected(result["direct_unserved_energy"], result),
    }
    return pd.Series({name: float(figure) for name, figure in figures.items()})


def losses_to_direct(result: xr.Dataset) -> str | None:
    """Which plans earn less on average than direct charging, in-sample and beyond the margin of any estimate."""
    if "direct_profit" not in result:
        return None
    summary, direct = summarise(result), float(expected(result["direct_profit"], result))
    decimals = money_decimals(summary)

    def money(amount: float, is_estimate: bool = False) -> str:
        return f"{ESTIMATE_MARK * bool(is_estimate)}{amount:z.{decimals}f} {currency_label(result)}".strip()

    losses = [
        f"the {approach} plan loses {money(direct - plan['mean_profit'], plan['is_estimate'])}"
        for approach, plan in summary.iterrows()
        if approach != UNMANAGED and round(direct - plan["mean_profit"] - plan["mean_margin"], decimals) > 0
    ]
    if not losses:
        return None
    return (
        f"In-sample and on average, {' and '.join(losses)} to direct charging, which makes {money(direct)}. "
        "Direct charging places no bid that it could miss, so it pays no imbalance."
    )


def estimates_note(result: xr.Dataset) -> str | None:
    sampled = summarise(result).query("is_estimate")["sampled_cars"]
    if sampled.empty:
        return None
    hindsight = " For perfect-information, each sample has positions of its own." * ("perfect-information" in sampled)
    return (
        f"Figures marked {ESTIMATE_MARK} are estimates, and their bounds are not proven: they come from samples of "
        f"{sampled.min():,} cars in each scenario that the search did not use. `evaopt dispatch` schedules every car."
        f"{hindsight}"
    )


def chosen_methods(result: xr.Dataset) -> str | None:
    """What ran, if the choice was left to evaopt."""
    searched = summarise(result).query("method != 'none'")
    if searched.empty or json.loads(result.attrs["settings"])["method"] != "auto":
        return None
    choices = [
        f"{METHOD_NAMES.get(str(method), method)} for {', '.join(plans.index)}"
        for method, plans in searched.groupby("method", sort=False)
    ]
    return f"The method auto chose {'; and '.join(choices)}."


def stopped_searches(result: xr.Dataset) -> list[str]:
    """A sentence for each search that ended before it reached the gap."""
    sentences = []
    for approach, plan in summarise(result).iterrows():
        if plan["status"] == READ_BACK:
            sentences.append(f"The {approach} plan was read from a Pyomo model, so no bound is known.")
        elif plan["status"] != GAP_REACHED:
            stopped = STOPPED_BY.get(plan["status"], f"A limit ({plan['status']}) stopped the search")
            at_gap = f" at a gap of {plan['gap']:.2%}" if math.isfinite(plan["gap"]) else ""
            sentences.append(f"{stopped} for the {approach} plan{at_gap}; this is the best plan found by then.")
    if skipped := json.loads(result.attrs["skipped_approaches"]):
        sentences.append(f"The run was interrupted, so these were not solved: {', '.join(skipped)}.")
    return sentences
