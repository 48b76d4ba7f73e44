"""The page of an investment study."""

import xarray as xr

from evaopt.reporting.charts import approaches
from evaopt.reporting.charts import investment_charts as investment
from evaopt.reporting.content import Section, Story, chart, joined
from evaopt.results.summaries.investment_summary import (
    approach_rows,
    case_rows,
    investment_notes,
    investment_opening,
    money_scale,
    tariff_rows,
)


def investment_story(result: xr.Dataset) -> Story:
    money, units = money_scale(result)
    caption = "Each point is the fleet that joins at that tariff."
    caption += " Hollow ones are interpolated between solved sizes." * bool(result["approach_is_interpolated"].any())
    if "storage_npv" in result:
        caption += f" The battery costs {money(float(result['storage_investment']))} {units}, whatever the tariff."
    charts = [chart("Net present value against tariff", caption, investment.net_present_value(result))]
    tables = [joined(f"By tariff per kWh, in {units}", tariff_rows(result, money), 2)]
    if result.sizes["case"] > 1:
        base = money(float(result["npv"].sel(tariff=result["best_tariff"])))
        charts.append(chart("Sensitivities", f"Against the fleet's NPV of {base} {units}.", investment.tornado(result)))
        tables.append(joined(f"By assumption, in {units}", case_rows(result, money), 2))
    if result.sizes["approach"] > 1:
        tables.append(joined(f"By way of bidding, in {units}", approach_rows(result, money), 2))
    charts.append(chart("Cash by term", "At the best tariff. Money in is positive.", approaches.cash(result)))
    if "lowest_voltage" in result:
        caption = "At the best tariff, with reserves called in full either way. At most 20 buses, the furthest from 1."
        charts.append(chart("The feeder's voltages", caption, investment.feeder_voltages(result)))
    if result.sizes.get("limit"):
        caption = "The voltage and line limits that hold the fleet back most, at the best tariff."
        charts.append(chart("The feeder's limits", caption, investment.feeder_limits(result)))
    notes = list(investment_notes(result, lambda amount: f"{money(amount)} {units}"))
    section = Section("What the investment is worth, in-sample", charts, tables, notes)
    return Story(investment_opening(result), [], [section])
