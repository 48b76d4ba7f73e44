"""The one reader of tables, in delimited text, JSON or a workbook: it finds the header and the rows below it."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from evaopt.errors import InputError, warn
from evaopt.files.packing import ZIP, read_content
from evaopt.files.records import read_records
from evaopt.files.table import Table, header_key, line_text, quoted
from evaopt.files.text import to_text
from evaopt.files.workbook import read_sheets

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 100

_IsHeader = Callable[[Sequence[str]], bool]
_Explain = Callable[[list[str]], str]


class UnknownLayoutError(InputError):
    """No line of the file is a header of the kind that was sought."""


def read_table(path: Path, is_header: _IsHeader, explain: _Explain) -> Table:
    """Read below the first line that `is_header` accepts. If none does, `explain` words the error for the likeliest."""
    content = read_content(path)
    if content.startswith(ZIP):
        return _from_sheets(path, read_sheets(path, content), is_header, explain)
    text = to_text(path, content)
    if re.match(r'\s*(?:\{\s*"|\[\s*\{)', text):
        return _from_sheets(path, {"JSON records": read_records(path, text)}, is_header, explain)
    stream = io.StringIO(text, newline=None)
    tried = []
    for number, line in enumerate(islice(stream, _MOST_TITLE_LINES), start=1):
        splits = {delimiter: _split(line, delimiter) for delimiter in _DELIMITERS}
        for delimiter, headers in sorted(splits.items(), key=lambda split: -len(split[1])):
            if is_header(headers):
                return _below(path, "", delimiter, number, headers, _records(path, stream, delimiter, number))
            tried.append((line_text("", number), headers))
    if re.match(r"\s*<", text):
        raise InputError(f"{path}: this looks like XML or a web page. Save the table as CSV.")
    raise _no_header(path, tried, explain)


def _no_header(path: Path, tried: Iterable[tuple[str, list[str]]], explain: _Explain) -> InputError:
    named = [(place, [header for header in headers if header]) for place, headers in tried if any(headers)]
    if not named:
        return InputError(f"{path}: the file is empty. It needs at least a line of headers.")
    place, headers = next((each for each in named if len(each[1]) > 1), named[0])
    return UnknownLayoutError(f"{path}, {place}: {explain(headers)}")


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _records(path: Path, stream: io.StringIO, delimiter: str, header_line: int) -> Iterator[tuple[int, list[str]]]:
    # Strict, or a quote that is never closed would swallow the rows after it.
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = header_line + 1
    try:
        for record in reader:
            yield line, list(map(str.strip, record))
            line = header_line + reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{path}, line {line}: a quoted cell does not end properly. Close or remove the quote."
        ) from None


def _below(
    path: Path, sheet: str, delimiter: str, header_line: int, headers: list[str], rows: Iterable[tuple[int, list[str]]]
) -> Table:
    width = len(headers)
    cells: list[str] = []
    lines, widths = [], []
    for line, row in rows:
        if any(row) and row != headers and not (row[0].startswith("#") and not any(row[1:])):
            if any(row[width:]):
                raise InputError(
                    f"{path}, line {line}: {len(row)} cells under {width} headers. "
                    f"Remove the extra ones, or put quotes around a cell that holds {delimiter!r}."
                )
            cells += row[:width] + [""] * (width - len(row))
            lines.append(line)
            widths.append(len(row))
    table = Table(
        path=path,
        delimiter=delimiter,
        header_place=line_text(sheet, header_line),
        headers=headers,
        cells=np.array(cells, dtype=object).reshape(len(lines), width),
        lines=np.array(lines, dtype=np.int64),
        sheets=np.full(len(lines), sheet, dtype=object),
        widths=np.array(widths, dtype=np.int64),
    )
    for column in range(1, width):  # an unnamed first column is a row number
        if not headers[column] and (filled := table.cells[:, column] != "").any():
            raise InputError(f"{path}, {table.first(filled)}: column {column + 1} has no header. Name or remove it.")
    return table


def _from_sheets(path: Path, sheets: Mapping[str, list[list[str]]], is_header: _IsHeader, explain: _Explain) -> Table:
    tables, unread = [], []
    tried: list[tuple[str, list[str]]] = []
    for sheet, rows in sheets.items():
        top = list(enumerate(rows[:_MOST_TITLE_LINES], start=1))
        if header_line := next((line for line, row in top if is_header(row)), None):
            # A sheet does not store the blanks at the end of a row.
            width = max(len(row) for row in rows if any(row))
            headers, *padded = (row + [""] * (width - len(row)) if any(row) else [] for row in rows[header_line - 1 :])
            tables.append(_below(path, sheet, "", header_line, headers, enumerate(padded, start=header_line + 1)))
        elif any(map(any, rows)):
            unread.append(sheet)
            tried += [(line_text(sheet, line), row) for line, row in top]
    if not tables:
        raise _no_header(path, tried, explain)
    if unread:
        warn(f"{path}: passed over the sheets without a known line of headers: {', '.join(map(quoted, unread))}.")
    return _joined(tables)


def _joined(tables: Sequence[Table]) -> Table:
    """The sheets one after another, with the columns of each in the order of the first."""
    first = tables[0]
    keys = [np.array([header_key(header) for header in table.headers], dtype=object) for table in tables]
    orders = [[column for column in np.argsort(own, kind="stable") if own[column]] for own in keys]
    parts = []
    for table, own, order in zip(tables, keys, orders, strict=True):
        if list(own[order]) != list(keys[0][orders[0]]):
            raise table.header_error(
                f"the headers differ from those on {first.header_place}. Make them alike, or save each sheet apart."
            )
        parts.append(np.full((len(table), len(first.headers)), "", dtype=object))
        parts[-1][:, orders[0]] = table.cells[:, order]
    lines = np.concatenate([table.lines for table in tables])
    sheets = np.concatenate([table.sheets for table in tables])
    widths = np.full(len(lines), len(first.headers))
    return replace(first, cells=np.concatenate(parts), lines=lines, sheets=sheets, widths=widths)
