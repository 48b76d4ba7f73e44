"""Plain text for terminals and pipes, and the search's live line. Nothing in them is read as markup."""

import math
import sys
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from evaopt.errors import printable
from evaopt.solver.settings import Progress, ProgressListener

WIDTH = 80


def say(*lines: str) -> None:
    print(_harmless("\n".join(lines)), flush=True)


def say_prose(text: str) -> None:
    """Break between words on a terminal. In a pipe a sentence stays one line, which can be searched for."""
    say(textwrap.fill(text, WIDTH - 1, break_on_hyphens=False) if sys.stdout.isatty() else text)


def complain(text: str) -> None:
    print(_harmless(text), file=sys.stderr, flush=True)


def aligned(rows: Sequence[Sequence[str]], *, text_columns: int = 1) -> list[str]:
    """The lines of a table with its first columns to the left and the rest to the right. No cell is ever cut."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    gap = "  " if sum(widths) + 2 * (len(widths) - 1) <= WIDTH else " "
    return [
        gap.join(
            cell.ljust(width) if place < text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def _harmless(text: str) -> str:
    # A control character in a name from a file could otherwise drive the terminal.
    return "\n".join(map(printable, text.split("\n")))


@contextmanager
def live_progress() -> Iterator[ProgressListener | None]:
    """A listener that draws on a terminal and clears up after itself, or None in a pipe."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress as bars
    from rich.console import Console
    from rich.table import Column

    # The text takes what width is left, so that a long one is cut and the clock is not.
    text = bars.TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1))
    columns, console = (bars.SpinnerColumn(), bars.TimeElapsedColumn(), text), Console(stderr=True)
    # Standard output may be a file, so it must not be drawn into the display. Warnings are, and appear above it.
    with bars.Progress(*columns, console=console, expand=True, transient=True, redirect_stdout=False) as display:
        task = display.add_task("reading the study", total=None)
        yield lambda progress: display.update(task, description=describe(progress))


def describe(progress: Progress) -> str:
    parts = [f"{progress.approach}: {progress.stage}" + (f" {progress.iteration}" if progress.iteration else "")]
    if math.isfinite(progress.gap):
        parts.append(f"gap {progress.gap:.2%}")
    for label, value in (("plan", progress.objective), ("bound", progress.bound)):
        if math.isfinite(value):
            parts.append(f"{label} {value:.6g}")
    return ", ".join(parts)
