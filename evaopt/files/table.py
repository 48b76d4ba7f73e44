"""The one reader of delimited text: it finds the header and gives cells as text, each with its line."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from evaopt.arrays import Bools, Ints
from evaopt.errors import InputError, warn
from evaopt.files.text import read_text

Texts = NDArray[np.object_]

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 100


def header_key(header: str) -> str:
    """What is left of a header when case, spaces and punctuation do not count."""
    return re.sub(r"[\W_]+", "", header.casefold())


def quoted(cell: str) -> str:
    """A cell for a message: short, and with control characters made visible."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


@dataclass(frozen=True)
class Table:
    """Trimmed cells by row and column, and the line of the file on which each row starts."""

    path: Path
    delimiter: str
    header_line: int
    headers: Sequence[str]
    cells: Texts
    lines: Ints

    def __len__(self) -> int:
        return len(self.lines)

    def rows(self, keep: Bools) -> "Table":
        return replace(self, cells=self.cells[keep], lines=self.lines[keep])

    def header_error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.header_line}: {problem}")

    def refuse(self, bad: Bools, column: int, problem: str) -> None:
        """Raise for the first bad row, if there is one. `problem` goes on from "the cell" and says what to do."""
        if not bad.any():
            return
        row = int(bad.argmax())
        cell = self.cells[row, column]
        others = f" ({bad.sum()} rows are like this.)" if bad.sum() > 1 else ""
        raise InputError(
            f"{self.path}, line {self.lines[row]}, column {quoted(self.headers[column])}: "
            f"{quoted(cell) if cell else 'a blank'} {problem}{others}"
        )

    def labels(self, column: int) -> Texts:
        """A column of names, none of them blank."""
        cells = self.cells[:, column]
        self.refuse(cells == "", column, "is not allowed here. Fill it in, or remove the row.")
        return cells


def read_table(path: Path, is_header: Callable[[Sequence[str]], bool], explain: Callable[[list[str]], str]) -> Table:
    """Read below the first line that `is_header` accepts. If none does, `explain` words the error for the likeliest."""
    stream = io.StringIO(read_text(path), newline=None)
    likeliest: tuple[int, list[str]] = (0, [])
    for number, line in enumerate(islice(stream, _MOST_TITLE_LINES), start=1):
        splits = {delimiter: _split(line, delimiter) for delimiter in _DELIMITERS}
        for delimiter, headers in sorted(splits.items(), key=lambda split: -len(split[1])):
            if is_header(headers):
                cells, lines = _read_rows(path, stream, delimiter, number, headers)
                return Table(path, delimiter, number, headers, cells, lines)
            named = [header for header in headers if header]
            if len(named) > len(likeliest[1]) and len(likeliest[1]) < 2:
                likeliest = (number, named)
    if not likeliest[1]:
        raise InputError(f"{path}: the file is empty. It needs at least a line of headers.")
    if re.match(r"\s*(?:[{<]|\[\s*\{)", stream.getvalue()):
        raise InputError(f"{path}: this looks like JSON, XML or a web page. Save the table as CSV.")
    raise InputError(f"{path}, line {likeliest[0]}: {explain(likeliest[1])}")


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _read_rows(
    path: Path, stream: io.StringIO, delimiter: str, header_line: int, headers: list[str]
) -> tuple[Texts, Ints]:
    width = len(headers)
    # Strict, or a quote that is never closed would swallow the rows after it.
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True)
    cells: list[str] = []
    lines: list[int] = []
    short_lines: list[int] = []
    line = header_line + 1
    try:
        for record in reader:
            row = list(map(str.strip, record))
            if any(row) and row != headers and not (row[0].startswith("#") and not any(row[1:])):
                if len(row) < width:
                    if any(headers[len(row) :]):
                        short_lines.append(line)
                    row += [""] * (width - len(row))
                elif any(row[width:]):
                    raise InputError(
                        f"{path}, line {line}: {len(row)} cells under {width} headers. "
                        f"Remove the extra ones, or put quotes around a cell that holds {delimiter!r}."
                    )
                cells += row[:width]
                lines.append(line)
            line = header_line + reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{path}, line {line}: a quoted cell does not end properly. Close or remove the quote."
        ) from None
    if short_lines:
        warn(
            f"{path}, line {short_lines[0]}: fewer cells than headers, in {len(short_lines)} of {len(lines)} rows. "
            "The last columns are taken as blank there; check that no cell is missing before them."
        )
    table = np.array(cells, dtype=object).reshape(len(lines), width)
    for column in range(1, width):  # an unnamed first column is a row number
        if not headers[column] and len(filled := np.flatnonzero(table[:, column] != "")):
            raise InputError(f"{path}, line {lines[filled[0]]}: column {column + 1} has no header. Name or remove it.")
    return table, np.array(lines, dtype=np.int64)
