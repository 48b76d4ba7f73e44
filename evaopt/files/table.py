"""A table as it was read: cells as text, each row with its place in the file."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from evaopt.arrays import Bools, Ints
from evaopt.errors import InputError, warn

Texts = NDArray[np.object_]


def header_key(header: str) -> str:
    """What is left of a header when case, spaces and punctuation do not count."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFC", header).casefold())


def quoted(cell: str) -> str:
    """A cell for a message: short, and with control characters made visible."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def line_text(sheet: str, line: int) -> str:
    return f"sheet {quoted(sheet)}, line {line}" if sheet else f"line {line}"


@dataclass(frozen=True)
class Table:
    """Trimmed cells by row and column, and the line of the file on which each row starts."""

    path: Path
    delimiter: str
    header_place: str
    headers: Sequence[str]
    cells: Texts
    lines: Ints
    sheets: Texts
    """Blank, unless the file is a workbook."""
    widths: Ints
    """How many cells each row had, before it was filled up with blanks."""

    def __len__(self) -> int:
        return len(self.lines)

    def rows(self, keep: Bools) -> "Table":
        return replace(
            self, cells=self.cells[keep], lines=self.lines[keep], sheets=self.sheets[keep], widths=self.widths[keep]
        )

    def place(self, row: int) -> str:
        return line_text(self.sheets[row], self.lines[row])

    def first(self, rows: Bools) -> str:
        return self.place(int(rows.argmax()))

    def header_error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, {self.header_place}: {problem}")

    def point_out(self, rows: Bools, remark: str) -> None:
        """Warn once about these rows, if there are any."""
        if count := np.count_nonzero(rows):
            warn(f"{self.path}, {self.first(rows)}{f' and {count - 1} more' if count > 1 else ''}: {remark}")

    def refuse(self, bad: Bools, column: int, problem: str) -> None:
        """Raise for the first bad row, if there is one. `problem` goes on from "the cell" and says what to do."""
        if not bad.any():
            return
        row = int(bad.argmax())
        cell = self.cells[row, column]
        others = f" ({bad.sum()} rows are like this.)" if bad.sum() > 1 else ""
        raise InputError(
            f"{self.path}, {self.place(row)}, column {quoted(self.headers[column])}: "
            f"{quoted(cell) if cell else 'a blank'} {problem}{others}"
        )

    def labels(self, column: int) -> Texts:
        """A column of names, none of them blank."""
        cells = self.cells[:, column]
        self.refuse(cells == "", column, "is not allowed here. Fill it in, or remove the row.")
        return cells
