"""Recognising a file's layout, and finding our columns in it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evaopt.errors import suggest, warn
from evaopt.files.layout import Layout
from evaopt.files.reader import read_table
from evaopt.files.source import FileSource
from evaopt.files.table import Table, header_key, quoted


@dataclass(frozen=True)
class Match:
    """A table and its layout. The mappings go from our name to a column's place."""

    table: Table
    layout: Layout
    columns: dict[str, int]
    """What the layout or the user named."""
    others: dict[str, int]
    """The rest of a plain file."""
    own: dict[str, int]
    """The layout's columns under its own names, even where the user gave them others."""


def match_layout(source: FileSource, tiers: Sequence[Sequence[Layout]]) -> Match:
    """Read a file by the layout that fits. An earlier tier wins; within one, the order of layouts does not count."""
    known = [layout for tier in tiers for layout in sorted(tier, key=lambda each: (-len(each.columns), each.name))]
    plain = min((layout for layout in known if layout.plain), key=lambda layout: len(layout.columns))

    def fitting(headers: Sequence[str]) -> Layout | None:
        keys = {header_key(header) for header in headers}
        if any(header_key(header) not in keys for header in source.columns.values()):
            return None
        return next((layout for layout in known if not _lacking(layout, keys, source.columns)), None)

    table = read_table(
        source.path,
        is_header=lambda headers: fitting(headers) is not None,
        explain=lambda headers: _explain(headers, plain, source.columns),
    )
    layout = fitting(table.headers) or plain
    for header, values in layout.skip_rows.items():
        if (column := _find(table, header)) is not None:
            codes, cells = pd.factorize(table.cells[:, column])
            skipped = {value.casefold() for value in values}
            table = table.rows(np.array([cell.casefold() not in skipped for cell in cells], dtype=bool)[codes])
    _warn_of_short_rows(table, layout)
    columns = _named_columns(table, layout, source.columns)
    listed = {name: header for name, header in source.columns.items() if name in {**layout.columns, **layout.optional}}
    others = _other_columns(table, columns) if layout.plain else {}
    return Match(table, layout, columns, others, _named_columns(table, layout, listed))


def location_header(table: Table, layout: Layout) -> int | None:
    """The column whose header names the location of the whole file."""
    prefix = layout.location_prefix.casefold()
    named = (column for column, header in enumerate(table.headers) if header.casefold().startswith(prefix))
    return next(named, None) if prefix else None


def _warn_of_short_rows(table: Table, layout: Layout) -> None:
    cell_free = location_header(table, layout)
    last = max(column for column, header in enumerate(table.headers) if header and column != cell_free)
    if (short := table.widths <= last).any():
        warn(
            f"{table.path}, {table.first(short)}: fewer cells than headers, in {short.sum()} of {len(table)} rows. "
            "The last columns are taken as blank there; check that no cell is missing before them."
        )


def _spellings(headers: str | tuple[str, ...]) -> tuple[str, ...]:
    return (headers,) if isinstance(headers, str) else headers


def _lacking(layout: Layout, keys: set[str], given: Mapping[str, str]) -> list[str]:
    """The names that a layout needs and a header line does not supply."""
    # A publisher's layout is known by its own headers. Only a plain one can be completed by the user.
    if layout.plain:
        keys = keys - {header_key(header) for header in given.values()}
    return [
        name
        for name, headers in layout.columns.items()
        if not (layout.plain and name in given) and keys.isdisjoint(map(header_key, _spellings(headers)))
    ]


def _explain(headers: list[str], plain: Layout, given: Mapping[str, str]) -> str:
    keys = {header_key(header) for header in headers}
    for name, header in given.items():
        if header_key(header) not in keys:
            return f"there is no column {quoted(header)}, which `columns` gives for {name}. {suggest(header, headers)}"
    lacking = _lacking(plain, keys, given)
    example = ", ".join(f'{name} = "..."' for name in lacking)
    return (
        f"the layout is not recognised: there is no column {' or '.join(map(repr, lacking))} among "
        f"{', '.join(map(quoted, headers[:20]))}. Rename the headers, or give the file in the study as "
        f'{{ path = "...", columns = {{ {example} }} }}.'
    )


def _find(table: Table, header: str) -> int | None:
    alike = [column for column, theirs in enumerate(table.headers) if header_key(theirs) == header_key(header)]
    if len(alike) > 1:
        raise table.header_error(f"{len(alike)} columns are called {quoted(header)}. Rename or remove all but one.")
    return alike[0] if alike else None


def _named_columns(table: Table, layout: Layout, given: Mapping[str, str]) -> dict[str, int]:
    columns = {name: column for name, header in given.items() if (column := _find(table, header)) is not None}
    for name, headers in {**layout.columns, **layout.optional}.items():
        for header in _spellings(headers):
            if name not in columns and (column := _find(table, header)) is not None and column not in columns.values():
                columns[name] = column
    return columns


def _other_columns(table: Table, columns: Mapping[str, int]) -> dict[str, int]:
    others: dict[str, int] = {}
    for column, header in enumerate(table.headers):
        name = re.sub(r"[\W_]+", "_", header.lower()).strip("_")
        if name and name not in columns and column not in columns.values():
            _find(table, header)  # refuses a header that comes twice
            others[name] = column
    return others
