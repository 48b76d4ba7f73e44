"""What a page is made of: sections, tables, and figures as inline SVG, those of plugins included."""

import inspect
import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr
from markupsafe import Markup, escape
from matplotlib import rc_context
from matplotlib.figure import Figure

from evaopt.errors import warn
from evaopt.markets.registry import default_registry
from evaopt.results.summaries.opening import Opening

_WELL_DELIVERED = 0.99
_TAG = re.compile(r"<[^>]+>")  # Matplotlib escapes < and > in text, so text is never matched
_ID = re.compile(r'(\sid="|href="#|url\(#)([^")]+)')
# Text stays text, which can be searched and read aloud. Matplotlib takes these only as settings.
_SETTINGS: dict[Any, object] = {"svg.fonttype": "none", "svg.image_inline": True, "svg.hashsalt": "evaopt"}


def inline_svg(figure: Figure) -> Markup:
    file = io.StringIO()
    with rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # the browser has fonts of its own
        figure.savefig(file, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    text = file.getvalue()
    return Markup(text[text.index("<svg") :])


def with_own_ids(svg: Markup, chart_number: int) -> Markup:
    """Every figure numbers its parts from 1, and a page has one set of ids."""
    return Markup(_TAG.sub(lambda tag: _ID.sub(rf"\1chart{chart_number}-\2", tag[0]), str(svg)))


def with_code(text: str) -> Markup:
    """The terminal's sentences have commands in backticks."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    svg: Markup


@dataclass(frozen=True)
class Table:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Section:
    title: str
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Story:
    opening: Opening
    cautions: Sequence[str | None]  # beside the opening's alarms, what only its tables would show
    sections: Sequence[Section]


def chart(title: str, caption: str, figure: Figure) -> Chart:
    return Chart(title, caption, inline_svg(figure))


def joined(title: str, rows: Sequence[Sequence[str]], heading_lines: int) -> Table:
    """From a table for the terminal, whose headings take several lines."""
    headings = [" ".join(filter(None, words)) for words in zip(*rows[:heading_lines], strict=True)]
    return Table(title, headings, rows[heading_lines:])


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


def plugin_sections(result: xr.Dataset) -> list[Section]:
    charts, failures = [], []
    for plugin, draw in default_registry().figures():
        name = getattr(draw, "__name__", type(draw).__name__)
        title = (inspect.isroutine(draw) and inspect.getdoc(draw)) or name
        try:
            figure = draw(result.copy(deep=True))  # so that no plugin changes what the next one sees
            if isinstance(figure, Figure):
                charts.append(chart(title.splitlines()[0].rstrip("."), f"From the plugin {plugin}.", figure))
            elif figure is not None:
                raise TypeError(f"it returned {type(figure).__name__}, and not a Matplotlib Figure or None")
        except (Exception, SystemExit) as error:
            failures.append(f"The figure '{name}' of plugin '{plugin}' failed: {type(error).__name__}: {error}")
    for failure in failures:
        warn(failure)
    return [Section("From plugins", charts, notes=failures)] if charts or failures else []
