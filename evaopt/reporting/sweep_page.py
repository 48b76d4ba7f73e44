"""The page of a sweep."""

import xarray as xr

from evaopt.reporting.charts.sweep_charts import MOST_PANELS, against_key, longest_key
from evaopt.reporting.content import Section, Story, Table, chart, how_to_read
from evaopt.results.summaries.plan_summary import IN_SAMPLE
from evaopt.results.summaries.sweep_summary import (
    FIGURES,
    FITTED,
    HELD_OUT,
    SweptPoint,
    has_intervals,
    samples_of,
    shown_figures,
    sweep_notes,
    sweep_opening,
    sweep_tables,
    swept_points,
    unlike_draws,
)


def sweep_story(result: xr.Dataset) -> Story:
    points = swept_points(result)
    samples = samples_of(points)
    sections = [_section(result, points, sample, is_first=sample == samples[0]) for sample in samples]
    return Story(sweep_opening(result, points), [unlike_draws(result)], sections)


def _section(result: xr.Dataset, points: list[SweptPoint], sample: str, *, is_first: bool) -> Section:
    key, names = longest_key(result), shown_figures(points, sample)
    captions = {
        "mean_profit": "Upright lines are 95% intervals. " * has_intervals(points, sample)
        + how_to_read(result["profit"]),
        "delivered_share": "The share of the reserve sold that is held.",
        "unserved_kwh": "Energy that drivers do not get is not bought either, which looks like a gain.",
    }
    notes = sweep_notes(points) if is_first else [IN_SAMPLE] * (sample == FITTED)
    if len(points) > MOST_PANELS * result.sizes[key]:
        names, notes = [], [*notes, "There are too many combinations to draw. Select some, and report on those."]
    charts = [
        chart(FIGURES[name].capitalize(), captions.get(name, ""), against_key(result, points, sample, name, key))
        for name in (names if is_first else names[:2])
    ]
    tables = [Table(table.title, table.rows[0], table.rows[1:]) for table in sweep_tables(result, points, sample)]
    return Section("Held out" if sample == HELD_OUT else sample.capitalize(), charts, tables, notes)
