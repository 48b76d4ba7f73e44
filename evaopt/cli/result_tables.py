"""What the commands print of a result: one table and the finding, and on request all the other tables and notes."""

import math
import shlex
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pandas as pd
import xarray as xr

from evaopt.backtesting.calibration import BANDS, Calibration
from evaopt.cli.printing import WIDTH, aligned, say, say_prose
from evaopt.reporting.kinds import kind_of
from evaopt.results.datasets.backtest import narrow_bands, read_calibration
from evaopt.results.datasets.comparison import summarise_frontier, summarise_held_out
from evaopt.results.datasets.feeder_figures import binding_limits, summarise_feeder
from evaopt.results.selection import with_dimension
from evaopt.results.summaries.backtest_summary import BACKTESTED, backtest_tables, backtest_verdicts
from evaopt.results.summaries.findings import findings, interval_of, interval_text, reference_approach, verdict
from evaopt.results.summaries.gains import HELD_OUT_PREFIX, OPERATED_PREFIX, TWO_BASELINES, share_rows
from evaopt.results.summaries.investment_summary import (
    approach_rows,
    case_rows,
    investment_notes,
    investment_opening,
    money_scale,
    tariff_rows,
)
from evaopt.results.summaries.opening import Opening
from evaopt.results.summaries.operated_summary import how_operated, operated_notes, operated_tables, summarise_operated
from evaopt.results.summaries.plan_opening import backtest_opening, leading_summary, plan_opening
from evaopt.results.summaries.plan_summary import (
    ESTIMATE_MARK,
    IN_SAMPLE,
    chosen_methods,
    currency_label,
    expected,
    mean_by_pattern,
    money_decimals,
    price_of_robustness,
    summarise,
    summarise_direct,
)
from evaopt.results.summaries.sweep_summary import samples_of, sweep_notes, sweep_opening, sweep_tables, swept_points
from evaopt.results.summaries.wording import counted, number, percent

_LIMITS_SHOWN = 3


class _Printout(NamedTuple):
    opening: Opening
    table: list[str]
    print_rest: Callable[[], None]


def print_result(result: xr.Dataset, *, details: bool = False, out: str | None = None) -> None:
    """A result of any kind, and where it was written."""
    printouts = {"sweep": _sweep, "backtest": _backtest, "investment study": _investment}
    opening, table, print_rest = printouts.get(kind_of(result), _plan)(result)
    say(result.attrs["study"], opening.scope, "", *table, "")
    for sentence in filter(None, (opening.finding, opening.contrast, *opening.alarms)):
        say_prose(sentence)
    say("")
    if details:
        print_rest()
    else:
        charts = "use --out and evaopt report." if out is None else f"run: evaopt report {shlex.quote(out)}"
        say(f"For the other tables, add --details. For charts, {charts}")


def _plan(result: xr.Dataset) -> _Printout:
    prefix, summary = leading_summary(result)
    table = _judged(result, prefix, summary) if prefix else _plans(result)
    return _Printout(plan_opening(result), table, partial(_print_plan_details, result, prefix))


def _judged(result: xr.Dataset, prefix: str, summary: pd.DataFrame) -> list[str]:
    """Held-out or operated figures, without the columns that have nothing to tell."""
    decimals, currency = money_decimals(summary), currency_label(result)
    rows = [
        ["operated" if prefix == OPERATED_PREFIX else "held out", "mean", "", "worst", "CVaR", "reserve", "unserved"],
        ["approach", "profit", "95% interval", "profit", f"at {float(result['cvar_alpha']):g}", "delivered", "energy"],
        ["", currency, currency, currency, currency, "", "kWh"],
    ]
    for approach, plan in summary.iterrows():
        mean, worst, cvar = (
            _figure(plan[name], plan["is_estimate"], decimals) for name in ("mean_profit", "worst_profit", "cvar")
        )
        ends = "-" if math.isnan(plan["mean_low"]) else interval_text(plan["mean_low"], plan["mean_high"], decimals)
        rows.append([approach, mean, ends, worst, cvar, *_service(plan)])
    nothing = {"interval": {"-"}, "delivered": {"-"}, "energy": {"0.0"}}
    columns = [each for each in zip(*rows, strict=True) if set(each[3:]) != nothing.get(each[1].split()[-1])]
    if max(map(len, aligned(list(zip(*columns, strict=True))))) > WIDTH:  # CVaR tells of the bad days too
        columns = [each for each in columns if each[0] != "worst"]
    return _fitted([list(row) for row in zip(*columns, strict=True)])


def _print_plan_details(result: xr.Dataset, leading_prefix: str) -> None:
    held_out = summarise_held_out(result)
    if (operated := summarise_operated(result)) is not None:
        _print_operated(result, operated)
    if held_out is not None:
        _print_held_out(result, held_out, has_led=leading_prefix == HELD_OUT_PREFIX)
    if leading_prefix:
        say(*_plans(result), "")
    if held_out is None:
        _print_shares(result, "", money_decimals(summarise(result)))
    if result["is_estimate"].any():
        say(*_intervals(result), "")
    if "approach" not in result.dims:
        say(*_cash(result), "")
    if "pattern" in result.coords:
        say(*_patterns(result), "")
    if "group" in result.dims:
        say(*_groups(result), "")
    if "voltage" in result:
        say(*_feeder(result), "")
    if (frontier := summarise_frontier(result)) is not None:
        say(*_frontier(frontier, money_decimals(summarise(result))), "")
    robustness = price_of_robustness(result) if held_out is None else None
    for sentence in filter(None, (robustness, chosen_methods(result), IN_SAMPLE)):
        say_prose(sentence)


def _print_operated(result: xr.Dataset, summary: pd.DataFrame) -> None:
    say_prose(how_operated(result))
    for rows in operated_tables(result, summary).values():
        say("", *_fitted(rows))
    say("")
    for sentence in operated_notes(result, summary):
        say_prose(sentence)
    say("")


def _print_shares(result: xr.Dataset, prefix: str, decimals: int) -> None:
    """Where plans were operated, their gains are shown already, and these would only flatter."""
    if "operated_profit" not in result and (rows := share_rows(result, prefix, decimals)):
        say(*_fitted(rows), "")
        say_prose(TWO_BASELINES)
        say("")


def _print_held_out(result: xr.Dataset, summary: pd.DataFrame, *, has_led: bool) -> None:
    decimals = money_decimals(summary)
    tails = [["held out", "worst profit", f"CVaR at {float(result['cvar_alpha']):g}", "95% interval of CVaR"]]
    for approach, plan in summary.iterrows():
        worst, cvar = (_figure(plan[name], plan["is_estimate"], decimals) for name in ("worst_profit", "cvar"))
        tails.append([approach, worst, cvar, interval_text(plan["cvar_low"], plan["cvar_high"], decimals)])
    say_prose(f"{result.attrs['held_out_note']} Bids are fixed, and dispatch knows the whole day.")
    if not has_led:
        say("", *_judged(result, HELD_OUT_PREFIX, summary))
    say("", *_fitted(tails), "")
    if len(summary) > 1:
        say(*_differences(result, summary["is_estimate"], decimals), "")
    _print_shares(result, HELD_OUT_PREFIX, decimals)
    for sentence in findings(result, decimals):
        say_prose(sentence)
    say("")


def _differences(result: xr.Dataset, is_estimate: pd.Series, decimals: int) -> list[str]:
    reference = reference_approach(result)
    rows = [["held out, less", "mean", "", ""], [reference, "difference", "95% interval", ""]]
    for approach in is_estimate.index.drop(reference):
        difference = interval_of(result, "held_out_mean_difference", approach=approach, versus=reference)
        mean = _figure(difference.value, is_estimate[[approach, reference]].any(), decimals)
        ends = interval_text(difference.low, difference.high, decimals)
        rows.append([approach, mean, ends, verdict(difference, decimals)])
    return _fitted(rows)


def _plans(result: xr.Dataset) -> list[str]:
    summary, currency = summarise(result), currency_label(result)
    decimals = money_decimals(summary)
    # Headings take three lines, so that the table fits 80 columns.
    rows = [
        ["in-sample", "mean", "worst", "CVaR", "reserve", "unserved", "", ""],
        ["approach", "profit", "profit", f"at {float(result['cvar_alpha']):g}", "delivered", "energy", "gap", "time"],
        ["", currency, currency, currency, "", "kWh", "", "s"],
    ]
    rows += [
        [
            approach,
            _figure(plan["mean_profit"], plan["is_estimate"], decimals),
            _figure(plan["worst_profit"], plan["is_estimate"], decimals),
            _figure(plan["cvar"], plan["is_estimate"], decimals),
            *_service(plan),
            _figure(100 * plan["gap"], plan["is_estimate"], 2, "%"),
            number(plan["seconds"], 1),
        ]
        for approach, plan in summary.iterrows()
    ]
    if "approach" not in result.dims and (direct := summarise_direct(result)) is not None:
        profits = (number(direct[name], decimals) for name in ("mean_profit", "worst_profit", "cvar"))
        rows.append(["direct", *profits, "-", number(direct["unserved_kwh"], 1), "-", "-"])
    return _fitted(rows)


def _feeder(result: xr.Dataset) -> list[str]:
    decimals, currency = money_decimals(summarise(result)), currency_label(result)
    rows = [
        ["feeder, under", "lowest", "highest", "busiest", "cost of", "kept from"],
        ["full calls", "voltage", "voltage", "line", "its limits", "drivers"],
        ["", "pu", "pu", "", currency, "kWh"],
    ]
    for approach, own in summarise_feeder(result).iterrows():
        voltages = (number(own[name], 4) for name in ("lowest_pu", "highest_pu"))
        figures = percent(own["most_loading"], 1), number(own["cost"], decimals)
        rows.append([approach, *voltages, *figures, number(own["withheld_kwh"], 1)])
    limits = [
        [*names, number(own["limit_hours"], 1), number(own["limit_cost"], decimals)]
        for names, own in binding_limits(result, _LIMITS_SHOWN).iterrows()
    ]
    if not limits:
        return [*_fitted(rows), "", "No limit of the feeder binds."]
    return [*_fitted(rows), "", *aligned([["approach", "dearest limits", "hours", "cost"], *limits], text_columns=2)]


def _frontier(frontier: pd.DataFrame, decimals: int) -> list[str]:
    rows = [
        ["frontier", *frontier.columns.get_level_values(0)],
        [str(frontier.index.name), *frontier.columns.get_level_values(1)],
    ]
    rows += [[f"{value:g}", *(number(each, decimals) for each in plan)] for value, plan in frontier.iterrows()]
    return _fitted(rows)


def _service(plan: pd.Series) -> list[str]:
    is_estimate = plan["is_estimate"]
    return [_figure(100 * plan["delivered_share"], is_estimate, 1, "%"), _figure(plan["unserved_kwh"], is_estimate, 1)]


def _fitted(rows: list[list[str]], names: int = 1) -> list[str]:
    """The columns that would pass the terminal's edge make a second table. Both begin with the `names` first."""
    kept = len(rows[0])
    while (
        max(map(len, lines := aligned([row[:kept] for row in rows], text_columns=names))) > WIDTH and kept > names + 1
    ):
        kept -= 1
    rest = [[*row[:names], *row[kept:]] for row in rows]
    return lines if kept == len(rows[0]) else [*lines, "", *_fitted(rest, names)]


def _intervals(result: xr.Dataset) -> list[str]:
    summary = summarise(result)
    decimals = money_decimals(summary)
    margins = {"mean_profit": "mean_margin", "objective": "objective_margin"}
    rows = [["95% interval", "mean profit", "objective"]]
    for approach, plan in summary[summary["is_estimate"]].iterrows():
        ends = [(plan[name] - plan[margin], plan[name] + plan[margin]) for name, margin in margins.items()]
        rows.append([str(approach), *(f"{number(low, decimals)} to {number(high, decimals)}" for low, high in ends)])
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
    return (ESTIMATE_MARK if is_estimate and math.isfinite(value) else "") + number(value, decimals, suffix)


def _sweep(result: xr.Dataset) -> _Printout:
    points = swept_points(result)
    leading, *others = (sweep_tables(result, points, sample) for sample in samples_of(points))
    first, *rest = (
        [table.title, *_fitted(table.rows, len(points[0].values))]
        for table in (*leading, *(tables[0] for tables in others))
    )
    return _Printout(sweep_opening(result, points), first, partial(_print_all, rest, sweep_notes(points)))


def _backtest(result: xr.Dataset) -> _Printout:
    totals, *gains = map(aligned, backtest_tables(result).values())

    def print_rest() -> None:
        _print_all(gains, [*backtest_verdicts(result), BACKTESTED])
        say("")
        _print_coverage(read_calibration(result), "day")

    return _Printout(backtest_opening(result), totals, print_rest)


def _investment(result: xr.Dataset) -> _Printout:
    money, units = money_scale(result)
    tariffs = [f"Money is in {units}, and tariffs are per kWh.", *aligned(tariff_rows(result, money), text_columns=0)]
    rest = [aligned(rows) for rows in (case_rows(result, money), approach_rows(result, money)) if len(rows) > 3]
    notes = list(investment_notes(result, money))
    return _Printout(investment_opening(result), tariffs, partial(_print_all, rest, notes))


def _print_all(tables: list[list[str]], sentences: list[str]) -> None:
    for table in tables:
        say(*table, "")
    for sentence in sentences:
        say_prose(sentence)


def print_calibration(calibration: Calibration, days: str) -> None:
    """`days` is what to call one of the days that were compared."""
    _print_coverage(calibration, days)
    if warning := narrow_bands(calibration):
        say("")
        say_prose(warning)


def _print_coverage(calibration: Calibration, days: str) -> None:
    if not calibration.coverage:
        say_prose(f"No calibration: {calibration.why_none}")
        return
    rows = [["", "", *(cell for band in BANDS for cell in (band, "if"))], ["", "values", *["actual", "calibrated"] * 2]]
    for name, own in calibration.coverage.items():
        shares = (each for pair in zip(own.actual, own.calibrated, strict=True) for each in pair)
        rows.append([name, str(own.count), *("/".join(f"{100 * share:z.0f}" for share in each) for each in shares)])
    say(f"Calibration on {counted(calibration.day_count, days)}: % below/inside/above the scenarios' bands", "")
    say(*aligned(rows))
