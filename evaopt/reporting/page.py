"""Laying a result's story out as HTML."""

import json
from importlib.resources import files
from itertools import count

import xarray as xr
from jinja2 import Environment, StrictUndefined

from evaopt.reporting.backtest_page import backtest_story
from evaopt.reporting.charts.style import colour
from evaopt.reporting.content import plugin_sections, with_code, with_own_ids
from evaopt.reporting.investment_page import investment_story
from evaopt.reporting.kinds import kind_of
from evaopt.reporting.plan_page import plan_story
from evaopt.reporting.sweep_page import sweep_story
from evaopt.results.selection import labels
from evaopt.results.summaries.gains import BASELINES

_STORIES = {
    "plan": plan_story,
    "comparison": plan_story,
    "backtest": backtest_story,
    "investment study": investment_story,
    "sweep": sweep_story,
}
_GRAVE = ("flatter", "could not be bid")  # the words by which a warning says that the figures are too good


def render(result: xr.Dataset) -> str:
    kind, about, chart_numbers = kind_of(result), result.attrs, count(1)
    story, warnings = _STORIES[kind](result), json.loads(about["warnings"])
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters["with_own_ids"] = lambda svg: with_own_ids(svg, next(chart_numbers))
    environment.filters["with_code"] = with_code
    template = environment.from_string(files("evaopt.reporting").joinpath("page.html").read_text(encoding="utf-8"))
    return template.render(
        about=about,
        kind=kind,
        opening=story.opening,
        cautions=[
            *(warning for warning in warnings if any(words in warning for words in _GRAVE)),
            *story.opening.alarms,
            *filter(None, story.cautions),
        ],
        # A plugin's figure cannot know the dimensions that a sweep adds.
        sections=[*story.sections, *([] if kind == "sweep" else plugin_sections(result))],
        colours={approach: colour(approach) for approach in (*labels(result, "approach"), *BASELINES)},
        inputs=json.loads(about["inputs"]),
        settings=json.loads(about["settings"]),
        plugins=json.loads(about["plugin_versions"]),
        solvers=json.loads(about["solver_versions"]),
        warnings=warnings,
    )
