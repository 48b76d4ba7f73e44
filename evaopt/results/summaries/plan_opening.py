"""The opening of a plan, a comparison or a backtest.

Each speaks of the reference approach and not of the one that came out best, as picking the winner would flatter.
"""

import math
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from evaopt.results.datasets.backtest import narrow_bands, read_calibration
from evaopt.results.datasets.comparison import summarise_held_out
from evaopt.results.selection import horizon_of
from evaopt.results.summaries.backtest_summary import backtest_caveats, backtest_decimals, summarise_backtest
from evaopt.results.summaries.findings import reference_approach, stopped_held_out_searches
from evaopt.results.summaries.gains import BASELINES, HELD_OUT_PREFIX, OPERATED_PREFIX, ProfitSample
from evaopt.results.summaries.intervals import Interval, cvar_difference_interval
from evaopt.results.summaries.opening import (
    TOO_FEW,
    Amounts,
    KeyFigure,
    Opening,
    exact,
    kind_of_figure,
    title_of,
    what_was_seen,
)
from evaopt.results.summaries.operated_summary import summarise_operated
from evaopt.results.summaries.plan_summary import (
    ESTIMATE_MARK,
    currency_label,
    estimates_note,
    losses_to_direct,
    money_decimals,
    stopped_searches,
    summarise,
)
from evaopt.results.summaries.wording import counted, percent
from evaopt.solver.settings import DIRECT, PERFECT_INFORMATION, UNMANAGED

_TELLING_RIVALS = ("robust", "expected-value")
_UNSERVED_ROUNDING_KWH = 0.05


@dataclass(frozen=True, eq=False)
class _Contest:
    """The reference approach against the others, on one set of days."""

    main: str
    sample: ProfitSample
    summary: pd.DataFrame
    amounts: Amounts
    alpha: float | None  # of the CVaR that stands for the bad days; None where the one worst day does

    @property
    def overall(self) -> str:
        return "in all" if self.sample.is_successive else "on average"

    @property
    def at_worst(self) -> str:
        if self.alpha is not None:
            return f"on its worst {100 * (1 - self.alpha):.4g}% of days"
        return "on its worst day" if self.sample.is_successive else "in its worst scenario"

    @property
    def baseline(self) -> str | None:
        """The fair one, unless that would hide a loss to direct charging."""
        others = [name for name in (UNMANAGED, DIRECT) if name in self.sample.profits and name != self.main]
        return min(others, key=lambda name: name != DIRECT or self.lead(self.main, name).value >= 0, default=None)

    @property
    def rivals(self) -> list[str]:
        """At most two plans. The end of a frontier is its most cautious one."""
        plans = [name for name in self.sample.approaches if name not in (self.main, *BASELINES, PERFECT_INFORMATION)]
        return [name for name in _TELLING_RIVALS if name in plans] or plans[-1:]

    def is_estimate(self, *approaches: str) -> bool:
        return any(self._own(name, "is_estimate") for name in approaches)

    def lead(self, approach: str, rival: str) -> Interval:
        return self._with_margins(self.sample.lead(approach, rival), "mean_margin", approach, rival)

    def tail_lead(self, approach: str, rival: str) -> Interval:
        own, other = self.sample.profits[approach], self.sample.profits[rival]
        if self.alpha is not None:
            return cvar_difference_interval(own, other, self.alpha)
        return self._with_margins(exact(own.min() - other.min()), "worst_margin", approach, rival)

    def _with_margins(self, lead: Interval, column: str, *approaches: str) -> Interval:
        """In-sample, the only noise is that of estimates."""
        margin = sum(self._own(name, column) for name in approaches)
        return Interval(lead.value, lead.value - margin, lead.value + margin) if margin else lead

    def _own(self, approach: str, column: str) -> float:
        return float(self.summary[column].get(approach, 0.0)) if column in self.summary else 0.0


def leading_summary(result: xr.Dataset) -> tuple[str, pd.DataFrame]:
    """The figures that flatter least, and the prefix of their variables: operated, else held out, else in-sample."""
    for prefix, summary_of in ((OPERATED_PREFIX, summarise_operated), (HELD_OUT_PREFIX, summarise_held_out)):
        if (summary := summary_of(result)) is not None:
            return prefix, summary
    return "", summarise(result)


def plan_opening(result: xr.Dataset) -> Opening:
    (prefix, summary), main, horizon = leading_summary(result), reference_approach(result), horizon_of(result)
    sample, scenarios = ProfitSample.of(result, prefix), counted(result.sizes["scenario"], "scenario")
    is_held_out, note = sample.probabilities is None, result.attrs.get("held_out_note", "")
    amounts = Amounts(currency_label(result), money_decimals(summary))
    contest = _Contest(main, sample, summary, amounts, float(result["cvar_alpha"]) if is_held_out else None)
    days = counted(result.sizes["held_out"], "held-out day") if is_held_out else f"the study's {scenarios}"
    kind = kind_of_figure(is_held_out=is_held_out, is_operated=prefix == OPERATED_PREFIX, days=days)
    own = summary.loc[main]
    mean = Interval(own["mean_profit"], own.get("mean_low", math.nan), own.get("mean_high", math.nan))
    alarms = [
        *(what_was_seen(note) if is_held_out else [note]),
        result.attrs.get("operated_note"),
        None if prefix else losses_to_direct(result),
        _unequal_service(summary),
        estimates_note(result),
        *stopped_searches(result),
        *(stopped_held_out_searches(result) if is_held_out else []),
    ]
    if summary["is_estimate"].any() and not result["is_estimate"].any():
        alarms.append(f"Figures marked {ESTIMATE_MARK} are estimates from samples of each day's cars.")
    scope = (
        f"{scenarios}, {counted(result.sizes['time'], 'step')} of {horizon.step_minutes} minutes from "
        f"{horizon.start.tz_convert(horizon.timezone):%Y-%m-%d %H:%M}"
    )
    tail = own["cvar" if is_held_out else "worst_profit"]
    return _opening(contest, scope, kind, mean, tail, list(filter(None, alarms)))


def backtest_opening(result: xr.Dataset) -> Opening:
    summary, main = summarise_backtest(result), reference_approach(result)
    amounts = Amounts(currency_label(result), backtest_decimals(summary))
    contest = _Contest(main, ProfitSample.of(result), summary, amounts, None)
    days, (first, last) = counted(result.sizes["day"], "day"), (str(day)[:10] for day in result["day"].values[[0, -1]])
    kind = f"Backtested on {days} at the actual prices, operated step by step"
    alarms = list(filter(None, [*backtest_caveats(result), narrow_bands(read_calibration(result))]))
    own = summary.loc[main]
    return _opening(contest, f"{days}, {first} to {last}", kind, exact(own["total"]), own["worst_day"], alarms)


def _opening(contest: _Contest, scope: str, kind: str, profit: Interval, tail: float, alarms: list[str]) -> Opening:
    main, amounts, is_estimate = contest.main, contest.amounts, contest.is_estimate(contest.main)
    finding = f"{kind}, {title_of(main)} earns {amounts.money(profit.value, is_estimate)} {contest.overall}"
    figures = [amounts.level(profit, f"profit of {title_of(main)}, {contest.overall}", is_estimate)]
    if baseline := contest.baseline:
        lead, marked = contest.lead(main, baseline), contest.is_estimate(main, baseline)
        finding += f", {amounts.compared(lead, title_of(baseline), marked)}{amounts.aside(lead)}"
        figures.append(amounts.difference(lead, f"against {title_of(baseline)}", marked))
    if rivals := contest.rivals:
        contrast = f"Against {title_of(main)}, {'; '.join(_trade(contest, rival) for rival in rivals)}"
        if TOO_FEW in contrast:  # said once, and not after each figure
            days = "days" if contest.lead(main, rivals[0]).low == -math.inf else "worst days"
            contrast = f"{contrast.replace(f' ({TOO_FEW})', '')}, though the {days} are too few to tell from noise"
        contrast += "."
        rival, marked = rivals[0], contest.is_estimate(main, rivals[0])
        leads = {contest.overall: contest.lead(rival, main), contest.at_worst: contest.tail_lead(rival, main)}
        figures += [
            amounts.difference(lead, f"with {title_of(rival)} instead, {when}", marked) for when, lead in leads.items()
        ]
    else:
        own, mark = contest.summary.loc[main], ESTIMATE_MARK * is_estimate
        facts = [f"leaves {mark}{own['unserved_kwh']:z.1f} kWh of what drivers ask for unserved"]
        service = KeyFigure(f"{mark}{own['unserved_kwh']:z.1f}", "kWh", "of what drivers ask for is unserved")
        if math.isfinite(share := own["delivered_share"]):
            facts.insert(0, f"holds {mark}{percent(share, 1)} of the reserve that it sells")
            service = KeyFigure(mark + percent(share, 1), "", "of the reserve that it sells is held")
        if len(contest.sample.profits[main]) > 1:
            facts.insert(0, f"earns {amounts.money(tail, is_estimate)} {contest.at_worst}")
            figures.append(amounts.level(exact(tail), f"profit {contest.at_worst}", is_estimate))
        listed = " and ".join(filter(None, [", ".join(facts[:-1]), facts[-1]]))
        contrast = f"{title_of(main)[0].upper()}{title_of(main)[1:]} {listed}."
        figures.append(service)
    return Opening(scope, figures, f"{finding}.", contrast, alarms)


def _trade(contest: _Contest, rival: str) -> str:
    """The mean alone would hide what a cautious plan is for."""
    leads = contest.lead(rival, contest.main), contest.tail_lead(rival, contest.main)
    mean, tail = (contest.amounts.more_or_less(lead, contest.is_estimate(rival, contest.main)) for lead in leads)
    if mean == tail == "the same":
        return f"{title_of(rival)} earns the same"
    mean_aside, tail_aside = map(contest.amounts.aside, leads)
    joint = "but" if {mean.split()[-1], tail.split()[-1]} == {"more", "less"} else "and"
    return f"{title_of(rival)} earns {mean} {contest.overall}{mean_aside} {joint} {tail} {contest.at_worst}{tail_aside}"


def _unequal_service(summary: pd.DataFrame) -> str | None:
    """Energy that is not given is not bought either, which looks like a gain."""
    more_kwh = summary["unserved_kwh"] - summary["unserved_kwh"].min()
    listed = ", ".join(f"{name} {kwh:.1f} kWh" for name, kwh in more_kwh[more_kwh > _UNSERVED_ROUNDING_KWH].items())
    best = title_of(str(more_kwh.idxmin()))
    doubt = " With estimates, that may be noise." * bool(summary["is_estimate"].any())
    return f"Some approaches save by giving drivers less energy than {best} does: {listed}.{doubt}" if listed else None
