"""The page of a plan or a comparison."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from evaopt.reporting.charts import approaches, plan_charts
from evaopt.reporting.content import Chart, Section, Story, Table, chart, how_to_read, joined, undelivered
from evaopt.results.datasets.comparison import summarise_held_out
from evaopt.results.datasets.feeder_figures import summarise_feeder
from evaopt.results.summaries.findings import findings, interval_text, reference_approach
from evaopt.results.summaries.gains import HELD_OUT_PREFIX, TWO_BASELINES, share_rows
from evaopt.results.summaries.opening import title_of
from evaopt.results.summaries.operated_summary import how_operated, operated_notes, operated_tables, summarise_operated
from evaopt.results.summaries.plan_opening import leading_summary, plan_opening
from evaopt.results.summaries.plan_summary import (
    ESTIMATE_MARK,
    IN_SAMPLE,
    chosen_methods,
    currency_label,
    money_decimals,
    price_of_robustness,
    summarise,
    summarise_direct,
)
from evaopt.results.summaries.wording import number, percent

_INTERVALS = "Lines are 95% intervals. A dotted one has an open end: a day that was not seen may be worse."


def plan_story(result: xr.Dataset) -> Story:
    held_out, operated = summarise_held_out(result), summarise_operated(result)
    # Each section's charts show the first sample that its result has.
    foreseen = result.drop_vars("operated_profit", errors="ignore")
    sections = [] if operated is None else [_operated(result, operated)]
    sections += [] if held_out is None else [_held_out(foreseen, held_out, is_first=operated is None)]
    sections += [_in_sample(foreseen, is_first=not sections), _one_plan(result)]
    return Story(plan_opening(result), [undelivered(leading_summary(result)[1])], sections)


def _operated(result: xr.Dataset, summary: pd.DataFrame) -> Section:
    charts = [chart("Operated profit on each day", how_to_read(result["operated_profit"]), approaches.profits(result))]
    if len(summary) > 1:
        caption = "Up and right is better." + f" {_INTERVALS}" * ("held_out" in result["operated_profit"].dims)
        charts.append(chart("Operated mean against worst case", caption, approaches.mean_against_worst(result)))
    tables = [joined(title, rows, 3) for title, rows in operated_tables(result, summary).items()]
    return Section("Operated step by step", charts, tables, [how_operated(result), *operated_notes(result, summary)])


def _with_shares(section: Section, result: xr.Dataset, prefix: str, decimals: int) -> Section:
    if not (rows := share_rows(result, prefix, decimals)):
        return section
    tables = [*section.tables, joined("Gains over the baselines", rows, 3)]
    return replace(section, tables=tables, notes=[*section.notes, TWO_BASELINES])


def _held_out(result: xr.Dataset, summary: pd.DataFrame, *, is_first: bool) -> Section:
    charts = [
        chart("Profit on each day", how_to_read(result["held_out_profit"]), approaches.profits(result)),
        chart(
            "Mean against worst case", f"Up and right is better. {_INTERVALS}", approaches.mean_against_worst(result)
        ),
    ]
    notes = [result.attrs["held_out_note"], *findings(result, money_decimals(summary))]
    notes.append("Dispatch knows the whole day here, which flatters." + " `--operate` shows how much." * is_first)
    section = Section("Held out", charts, [_figures("Held-out figures", result, summary)], notes)
    return _with_shares(section, result, HELD_OUT_PREFIX, money_decimals(summary)) if is_first else section


def _in_sample(result: xr.Dataset, *, is_first: bool) -> Section:
    profits = approaches.profits(result.drop_vars("held_out_profit", errors="ignore"))
    caption = how_to_read(result["profit"]) if is_first else "The plans were fitted to these scenarios."
    charts = [chart("Profit in each scenario", caption, profits)]
    tables = [_figures("In-sample figures", result, summarise(result))]
    if is_first and result.sizes.get("approach", 1) > 1:
        lines = "Lines are 95% intervals from the sampling of cars." * bool(result["is_estimate"].any())
        caption = f"Up and right is better. {lines or 'Intervals need held-out days, and this result has none.'}"
        charts.append(chart("Mean against worst case", caption, approaches.mean_against_worst(result)))
    charts.append(chart("Cash by term", "Money in is positive. Terms of 0 are left out.", approaches.cash(result)))
    if "voltage" in result:
        tables.append(_feeder(result))
    notes = [f"{IN_SAMPLE} Expect less on other days.", price_of_robustness(result)]
    if "price_day" in result:
        notes.append("The plans trust the drawn scenarios. `evaopt check` says how well those held recent days.")
    section = Section("In-sample", charts, tables, list(filter(None, (*notes, chosen_methods(result)))))
    return _with_shares(section, result, "", money_decimals(summarise(result))) if is_first else section


def _one_plan(result: xr.Dataset) -> Section:
    title = title_of(reference_approach(result))
    estimated = bool(plan_charts.one_plan(result, None)["is_estimate"])
    notes = ["The fleet's power, delivery and unserved energy are estimates from samples of the cars."] * estimated
    return Section(f"In-sample: inside {title}", list(_plan_charts(result)), notes=notes)


def _plan_charts(result: xr.Dataset) -> Iterator[Chart]:
    own = plan_charts.one_plan(result, None)
    if result.sizes["product"]:
        curves = " A bid curve shows as what each scenario's price accepts." * ("bid_curve_position" in result)
        caption = f"Prices are grey. A position has a band where it depends on the scenario.{curves}"
        yield chart("Positions under their prices", caption, plan_charts.positions(result))
    yield chart(
        "The fleet's power", "The baseline is what it draws if no reserve is called.", plan_charts.power(result)
    )
    caption = "The dashed line is the largest shortfall in any scenario. " * bool(result["is_reserve"].any())
    caption += "Unserved energy is what drivers asked for and did not get."
    yield chart("Delivery and unserved energy", caption, plan_charts.delivery(result))
    if "voltage" in result:
        caption = "The extremes over all nodes and scenarios, with reserves called in full either way."
        yield chart("The feeder's voltages", caption, plan_charts.voltages(result))
    if np.isfinite(own["search_objective"]).any():
        caption = "The objective is the approach's own measure of a plan. The best possible lies between the two."
        if own["is_estimate"]:
            caption = "The search saw only a sample of the cars, so these figures may flatter."
        elif not np.isfinite(own["bound"]):
            caption = "This is the search's own problem. Its bound says nothing of the plan's profit."
        elif np.isfinite(own["search_objective"]).sum() == 1:
            caption = "The search took a single step, so there is one point for the plan and one for its bound."
        yield chart("Convergence of plan and bound", caption, plan_charts.convergence(result))
    caption = "Scenarios on one node share that gate's decisions. A thicker branch is likelier."
    yield chart("The scenario tree", caption, plan_charts.tree(result))


def _figures(title: str, result: xr.Dataset, summary: pd.DataFrame) -> Table:
    decimals, is_held_out = money_decimals(summary), "mean_low" in summary
    money, tenths, share = partial(number, decimals=decimals), partial(number, decimals=1), partial(percent, decimals=1)
    columns = {
        "mean profit": ("mean_profit", money),
        "worst profit": ("worst_profit", money),
        f"CVaR (worst {100 * (1 - float(result['cvar_alpha'])):.4g}%)": ("cvar", money),
        "reserve delivered": ("delivered_share", share),
        "unserved kWh": ("unserved_kwh", tenths),
    }
    rows = []
    for approach, own in summary.iterrows():
        mark = ESTIMATE_MARK * bool(own["is_estimate"])
        cells = [mark * bool(np.isfinite(own[name])) + write(own[name]) for name, write in columns.values()]
        if is_held_out:
            last = interval_text(own["mean_low"], own["mean_high"], decimals)
        else:
            last = mark * bool(np.isfinite(own["gap"])) + percent(own["gap"], 2)
        rows.append([str(approach), *cells, last])
    if not is_held_out and "approach" not in result.dims and (direct := summarise_direct(result)) is not None:
        rows.append(["direct", *(write(direct.get(name, np.nan)) for name, write in columns.values()), "-"])
    headings = ["approach", *columns, "95% interval of the mean" if is_held_out else "gap"]
    return Table(f"{title}, in {currency_label(result) or 'units of currency'}", headings, rows)


def _feeder(result: xr.Dataset) -> Table:
    decimals = money_decimals(summarise(result))
    columns = {
        "lowest voltage, pu": ("lowest_pu", partial(number, decimals=4)),
        "highest voltage, pu": ("highest_pu", partial(number, decimals=4)),
        "busiest line": ("most_loading", partial(percent, decimals=1)),
        f"cost of its limits {currency_label(result)}": ("cost", partial(number, decimals=decimals)),
        "kWh kept from drivers": ("withheld_kwh", partial(number, decimals=1)),
    }
    rows = [
        [str(approach), *(write(own[name]) for name, write in columns.values())]
        for approach, own in summarise_feeder(result).iterrows()
    ]
    return Table("The feeder, under full calls", ["approach", *columns], rows)
