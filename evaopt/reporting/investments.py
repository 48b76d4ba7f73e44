"""The page of an investment study."""

import xarray as xr

from evaopt.reporting.charts import approaches, investment
from evaopt.reporting.content import Section, Story, chart, joined
from evaopt.results.investment_summary import (
    approach_rows,
    case_rows,
    investment_caveats,
    investment_findings,
    lifetime,
    money_scale,
    tariff_rows,
)


def investment_story(result: xr.Dataset) -> Story:
    money, units = money_scale(result)
    best, *others = investment_findings(result, lambda amount: f"{money(amount)} {units}")
    finding = [best.replace("an NPV", "an in-sample net present value (NPV)", 1), *others[:1]]
    *notes, meaning = investment_caveats(result)
    caption = "Each point is the fleet that joins at that tariff. Hollow ones are interpolated between solved sizes."
    charts = [chart("Net present value against tariff", caption, investment.net_present_value(result))]
    tables = [joined(f"By tariff per kWh, in {units}", tariff_rows(result, money), 2)]
    if result.sizes["case"] > 1:
        base = money(float(result["npv"].sel(tariff=result["best_tariff"])))
        charts.append(chart("Sensitivities", f"Against the fleet's NPV of {base} {units}.", investment.tornado(result)))
        tables.append(joined(f"By assumption, in {units}", case_rows(result, money), 2))
    if result.sizes["approach"] > 1:
        tables.append(joined(f"By way of bidding, in {units}", approach_rows(result, money), 2))
    charts.append(chart("Cash by term", "At the best tariff. Money in is positive.", approaches.cash(result)))
    if result.sizes.get("limit"):
        caption = "The voltage and line limits that hold the fleet back most, at the best tariff."
        charts.append(chart("The feeder's limits", caption, investment.feeder_limits(result)))
    section = Section("What the investment is worth, in-sample", charts, tables, [*others[1:], *notes])
    return Story(f"{lifetime(result)}, with tariffs per kWh", finding, [meaning], [section])
