"""What a page is made of."""

from collections.abc import Sequence
from dataclasses import dataclass

from markupsafe import Markup
from matplotlib.figure import Figure

from evaopt.reporting.svg import inline_svg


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
    scope: str  # what was run, in a line
    finding: Sequence[str]
    cautions: Sequence[str]  # what a reader of the finding alone must not miss
    sections: Sequence[Section]


def chart(title: str, caption: str, figure: Figure) -> Chart:
    return Chart(title, caption, inline_svg(figure))


def joined(title: str, rows: Sequence[Sequence[str]], heading_lines: int) -> Table:
    """From a table for the terminal, whose headings take several lines."""
    headings = [" ".join(filter(None, words)) for words in zip(*rows[:heading_lines], strict=True)]
    return Table(title, headings, rows[heading_lines:])
