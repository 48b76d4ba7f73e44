"""The finding of a plan, a comparison or a backtest, in a few sentences.

Each speaks of the reference approach and not of the one that came out best, as picking the winner would flatter.
"""

import math

import pandas as pd
import xarray as xr

from evaopt.results.datasets.comparison import summarise_held_out
from evaopt.results.selection import labels
from evaopt.results.summaries.backtest_summary import summarise_backtest
from evaopt.results.summaries.findings import NOISE, interval_of, interval_text, reference_approach
from evaopt.results.summaries.gains import OPERATED_PREFIX, ProfitSample
from evaopt.results.summaries.intervals import Interval
from evaopt.results.summaries.operated_summary import operated_days, summarise_operated
from evaopt.results.summaries.plan_summary import (
    ESTIMATE_MARK,
    currency_label,
    money_decimals,
    price_of_robustness,
    summarise,
)
from evaopt.results.summaries.wording import counted
from evaopt.solver.settings import UNMANAGED

_RIVALS = ("direct", "unmanaged", "robust", "expected-value")  # the most telling first
_WELL_DELIVERED = 0.99
_TITLES = {
    "direct": "direct charging",
    "unmanaged": "unmanaged charging",
    "perfect-information": "perfect information (a ceiling that cannot be earned)",
}


def how_to_read(profit: xr.DataArray) -> str:
    """What a reader of a chart of profits must know."""
    cost = "Profit counts the bill for charging, so one below 0 is a net cost."
    ceiling = "Nobody can earn perfect-information: it is a ceiling."
    notes = {cost: bool((profit < 0).any()), ceiling: "perfect-information" in profit["approach"]}
    return " ".join(note for note, applies in notes.items() if applies)


def undelivered(summary: pd.DataFrame) -> str | None:
    """A plan can earn by selling reserve that it does not hold, which a profit does not show."""
    shares = summary["delivered_share"].drop("perfect-information", errors="ignore").dropna()
    if not (shares < _WELL_DELIVERED).any():
        return None
    listed = ", ".join(f"{name} {share:.1%}" for name, share in shares.items())
    return f"Not all reserve that is sold is held: {listed}. Its penalty is counted, but a grid operator may object."


def title_of(approach: str) -> str:
    return _TITLES.get(approach, f"the {approach} plan")


def plan_finding(result: xr.Dataset) -> list[str]:
    if (operated := summarise_operated(result)) is not None:
        return _operated(result, operated)
    held_out = summarise_held_out(result)
    return _in_sample(result) if held_out is None else _held_out(result, held_out)


def backtest_finding(result: xr.Dataset) -> list[str]:
    summary, main = summarise_backtest(result), reference_approach(result)
    decimals, own = 0 if summary["total"].abs().max() >= 1000 else 2, summary.loc[main]
    total, worst = (_money(result, own[name], decimals) for name in ("total", "worst_day"))
    sentences = [
        f"Backtested on {counted(result.sizes['day'], 'day')} at the actual prices, {title_of(main)} made a profit "
        f"of {total} in all, and {worst} on its worst day."
    ]
    sample = ProfitSample.of(result)
    rivals = _rivals(list(sample.profits), main)
    return [*sentences, *(_against(result, "It made", each, sample.lead(main, each), decimals) for each in rivals)]


def _operated(result: xr.Dataset, summary: pd.DataFrame) -> list[str]:
    main, decimals, sample = (
        reference_approach(result),
        money_decimals(summary),
        ProfitSample.of(result, OPERATED_PREFIX),
    )
    mean, worst = (_money(result, summary.loc[main, name], decimals) for name in ("mean_profit", "worst_profit"))
    first = (
        f"Operated step by step on {operated_days(result)}, without foresight, {title_of(main)} makes a mean profit of "
        f"{mean}, and {worst} on its worst day."
    )
    rivals = _rivals(list(sample.profits), main)
    leads = (_against(result, "On average it makes", each, sample.lead(main, each), decimals) for each in rivals)
    return [first, *leads, _service(summary.loc[main])]


def _held_out(result: xr.Dataset, summary: pd.DataFrame) -> list[str]:
    main, decimals = reference_approach(result), money_decimals(summary)
    own = summary.loc[main]
    mean, worst = (_money(result, own[name], decimals, own["is_estimate"]) for name in ("mean_profit", "worst_profit"))
    sentences = [
        f"On {counted(result.sizes['held_out'], 'held-out day')}, which no plan was fitted to, {title_of(main)} makes "
        f"a mean profit of {mean} (95% interval: {interval_text(own['mean_low'], own['mean_high'], decimals)}), and "
        f"{worst} on its worst day."
    ]
    for rival in _rivals(labels(result, "approach"), main):
        lead = interval_of(result, "held_out_mean_difference", approach=main, versus=rival)
        is_estimate = bool(summary["is_estimate"][[main, rival]].any())
        sentence = _against(result, "On average it makes", rival, lead, decimals, is_estimate)
        # The mean alone would hide what a cautious plan is for.
        if round(behind := summary["worst_profit"][rival] - own["worst_profit"], decimals) > 0:
            amount = _money(result, behind, decimals, is_estimate)
            sentence = f"{sentence[:-1]}; its worst day is {amount} worse, though one day proves little."
        sentences.append(sentence)
    return sentences if len(sentences) > 1 else [*sentences, _service(own)]


def _in_sample(result: xr.Dataset) -> list[str]:
    summary, main = summarise(result), reference_approach(result)
    decimals, own = money_decimals(summary), summary.loc[main]
    mean, worst = (_money(result, own[name], decimals, own["is_estimate"]) for name in ("mean_profit", "worst_profit"))
    count = result.sizes["scenario"]
    first = f"In-sample, on the study's {counted(count, 'scenario')}, {title_of(main)} makes "
    sentences = [
        first + (f"a mean profit of {mean}, and {worst} in the worst." if count > 1 else f"a profit of {mean}.")
    ]
    for rival in _rivals(list(summary.index), main):
        other = summary.loc[rival]
        lead, margin = own["mean_profit"] - other["mean_profit"], own["mean_margin"] + other["mean_margin"]
        if rival == "robust" and (robustness := price_of_robustness(result)):
            sentences.append(robustness)
            continue
        amount = _more_or_less(result, lead, decimals, bool(own["is_estimate"] or other["is_estimate"]))
        noise = f", which is {NOISE} of the estimates" if margin and abs(lead) <= margin else ""
        sentences.append(f"On average it makes {amount} {title_of(rival)}{noise}.")
    return sentences if len(sentences) > 2 else [sentences[0], _service(own), *sentences[1:]]


def _rivals(approaches: list[str], main: str) -> list[str]:
    # The end of a frontier is its most cautious plan.
    others = [name for name in reversed(approaches) if name != "perfect-information"]
    ranked = dict.fromkeys([*(name for name in _RIVALS if name in approaches), *others, *approaches])
    return [name for name in ranked if name != main][: 2 + (UNMANAGED in approaches)]


def _against(
    result: xr.Dataset, start: str, rival: str, lead: Interval, decimals: int, is_estimate: bool = False
) -> str:
    amount = _more_or_less(result, lead.value, decimals, is_estimate)
    sentence = f"{start} {amount} {title_of(rival)}"
    if math.isnan(lead.low):
        return f"{sentence}."
    if not (math.isfinite(lead.low) or math.isfinite(lead.high)):
        return f"{sentence}, but the days are too few to tell a difference from noise."
    if not any(round(end, decimals) for end in lead):
        return f"{sentence}."
    low, high = (-lead.high, -lead.low) if round(lead.value, decimals) < 0 else (lead.low, lead.high)
    noise = f", which is {NOISE}" if low <= 0 <= high else ""
    return f"{sentence} (95% interval: {interval_text(low, high, decimals)}){noise}."


def _more_or_less(result: xr.Dataset, lead: float, decimals: int, is_estimate: bool) -> str:
    if not round(lead, decimals):
        return "the same as"
    return f"{_money(result, abs(lead), decimals, is_estimate)} {'more' if lead > 0 else 'less'} than"


def _service(plan: pd.Series) -> str:
    mark, share = ESTIMATE_MARK * bool(plan["is_estimate"]), plan["delivered_share"]
    held = f"holds {mark}{share:.1%} of the reserve that it bids, and " if math.isfinite(share) else ""
    return f"It {held}leaves {mark}{plan['unserved_kwh']:z.1f} kWh of what drivers ask for unserved, on average."


def _money(result: xr.Dataset, amount: float, decimals: int, is_estimate: bool = False) -> str:
    return f"{ESTIMATE_MARK * bool(is_estimate)}{amount:z.{decimals}f} {currency_label(result)}".strip()
