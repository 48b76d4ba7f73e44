"""Plain text for terminals and pipes. Nothing in it is read as markup."""

import sys
import textwrap
from collections.abc import Sequence

from evaopt.errors import printable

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
