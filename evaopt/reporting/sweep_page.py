"""The page of a sweep."""

import xarray as xr

from evaopt.reporting.charts.sweep_charts import MOST_PANELS, against_key, longest_key
from evaopt.reporting.content import Section, Story, Table, chart
from evaopt.reporting.headline import how_to_read, title_of
from evaopt.results.summaries.findings import reference_approach
from evaopt.results.summaries.plan_summary import IN_SAMPLE, currency_label
from evaopt.results.summaries.sweep_summary import (
    FIGURES,
    FITTED,
    HELD_OUT,
    SweptPoint,
    combination_name,
    has_intervals,
    paired_change,
    samples_of,
    shown_figures,
    sweep_decimals,
    sweep_notes,
    sweep_tables,
    swept_points,
    unlike_draws,
)
from evaopt.results.summaries.wording import counted, number


def sweep_story(result: xr.Dataset) -> Story:
    points = swept_points(result)
    samples = samples_of(points)
    scope = f"{counted(len(points), 'combination')} of {' and '.join(points[0].values)}"
    cautions = [*sweep_notes(points), *filter(None, [unlike_draws(result)])]
    sections = [_section(result, points, sample, is_first=sample == samples[0]) for sample in samples]
    return Story(scope, [_finding(result, points, samples[0])], cautions, sections)


def _finding(result: xr.Dataset, points: list[SweptPoint], sample: str) -> str:
    """Of the first and the last combination, as picking the best would flatter."""
    approach, decimals = reference_approach(result), sweep_decimals(points)
    solved = [point for point in points if sample in point.summaries]
    ends = [
        f"{point.cell(sample, approach, 'mean_profit', lambda mean: number(mean, decimals))} "
        f"{currency_label(result)} with {combination_name(point.values)}"
        for point in dict.fromkeys([solved[0], solved[-1]])
    ]
    change = paired_change(solved[0], solved[-1], sample, approach) if has_intervals(points, sample) else None
    noise = " The difference is within the noise." * (change is not None and change.low < 0 < change.high)
    return f"The {sample} mean profit of {title_of(approach)} is {', and '.join(ends)}.{noise}"


def _section(result: xr.Dataset, points: list[SweptPoint], sample: str, *, is_first: bool) -> Section:
    key, names = longest_key(result), shown_figures(points, sample)
    captions = {
        "mean_profit": "Upright lines are 95% intervals. " * has_intervals(points, sample)
        + how_to_read(result["profit"]),
        "delivered_share": "The share of the reserve sold that is held.",
        "unserved_kwh": "Energy that drivers do not get is not bought either, which looks like a gain.",
    }
    notes = [IN_SAMPLE] * (sample == FITTED and not is_first)
    if len(points) > MOST_PANELS * result.sizes[key]:
        names, notes = [], [*notes, "There are too many combinations to draw. Select some, and report on those."]
    charts = [
        chart(FIGURES[name].capitalize(), captions.get(name, ""), against_key(result, points, sample, name, key))
        for name in (names if is_first else names[:2])
    ]
    tables = [Table(table.title, table.rows[0], table.rows[1:]) for table in sweep_tables(result, points, sample)]
    return Section("Held out" if sample == HELD_OUT else sample.capitalize(), charts, tables, notes)
