"""Price files, and other series over time, in long form."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evaopt.arrays import Floats, Ints
from evaopt.errors import InputError, PluginError, warn
from evaopt.files.intervals import infer_lengths_s, sample_ends_s
from evaopt.files.layout import Layout
from evaopt.files.locations import at_location
from evaopt.files.matching import Match, match_layout
from evaopt.files.numbers import holds_numbers, read_numbers
from evaopt.files.price_times import TIME_NAMES, read_times_s
from evaopt.files.published import PRICE_LAYOUTS
from evaopt.files.source import FileSource
from evaopt.files.table import Table, quoted
from evaopt.files.zones import as_utc, find_zone, says_utc

PLACES: dict[str, str | tuple[str, ...]] = {
    "scenario": "scenario",
    "location": (
        *("location", "settlement point", "settlement point name", "zone", "load zone", "bidding zone"),
        *("price zone", "area", "price area", "region", "hub", "node"),
    ),
    "repeated": ("repeated", "repeated hour flag"),
}
_PLAIN = (
    Layout("plain prices", "prices", {"time": "time"}, {**PLACES, "date": "date", "end": "end"}, plain=True),
    Layout(
        "plain prices by hour ending",
        "prices",
        {"date": "date", "hour_ending": "hour ending"},
        {**PLACES, "quarter": "quarter"},
        plain=True,
    ),
)


@dataclass(frozen=True)
class PriceFile:
    """`frame` has `scenario`, `series`, `start`, `end` (both UTC) and `value`. A hole has no row."""

    frame: pd.DataFrame
    layout: str
    summary: str


def read_prices(
    source: FileSource,
    *,
    timezone: str,
    location: str | None,
    layouts: Sequence[Layout] = (),
    fallback_layouts: Sequence[Layout] = (),
) -> PriceFile:
    """Read a file for a study in `timezone`. `fallback_layouts` are tried only if nothing else fits."""
    tiers = (layouts, PRICE_LAYOUTS, _PLAIN[:1], _PLAIN[1:], fallback_layouts)
    match = match_layout(source, [[layout for layout in tier if layout.kind == "prices"] for tier in tiers])
    table, columns = match.table, match.columns
    if not len(table):
        raise table.header_error("there are no rows below the header. Add the prices, or leave the file out.")
    table, place = at_location(match, location)

    series = _series_columns(match, table)
    values = {name: read_numbers(table, column) for name, column in series.items()}
    has_value = np.isfinite(list(values.values())).sum(axis=0) > 0
    if not has_value.any():
        raise table.header_error("every price below is blank. Fill them in, or leave the file out.")
    for name, column in series.items():
        # Markets may do without a series, so its loss could go unseen. A publisher's empty column is no news.
        if match.layout.plain and np.isnan(values[name]).all():
            warn(f"{source.path}: the column {quoted(table.headers[column])} is blank throughout, and is left out.")
    scenarios = table.labels(columns["scenario"]) if "scenario" in columns else np.full(len(table), "", dtype=object)
    in_utc = "time" in columns and says_utc(table.headers[columns["time"]])
    zone = find_zone(source.timezone or match.layout.timezone or ("UTC" if in_utc else timezone), source.path)
    start_s, end_s = read_times_s(table, columns, zone, match.layout, scenarios, has_value)
    values = _derived(match, table, values, start_s)
    has_value = np.isfinite(list(values.values())).sum(axis=0) > 0
    if not has_value.any():
        raise table.header_error("no row below has a usable value. Check the units, or leave the file out.")

    pieces = []
    for rows in _rows_by_scenario(pd.factorize(scenarios)[0], start_s):
        rows_s = np.unique(start_s[rows])
        holes_s = np.append(np.setdiff1d(rows_s, start_s[rows[has_value[rows]]]), np.inf)
        for name, value in values.items():
            own = _distinct(table, name, rows[~np.isnan(value[rows])], start_s, end_s, value)
            if not len(own):
                continue
            if end_s is None and match.layout.sampled and name not in match.others:
                own_end_s = sample_ends_s(start_s[own], rows_s)
            elif end_s is None:
                # A row with nothing but its time is a stated hole, whatever the step seems to be.
                next_hole_s = holes_s[np.searchsorted(holes_s, start_s[own])]
                own_end_s = np.minimum(start_s[own] + infer_lengths_s(start_s[own], rows_s), next_hole_s)
            else:
                own_end_s = end_s[own]
            pieces.append((own, np.full(len(own), name, dtype=object), own_end_s, value[own]))
    kept, names, ends_s, numbers = (np.concatenate(part) for part in zip(*pieces, strict=True))
    frame = pd.DataFrame(
        {
            "scenario": pd.array(scenarios[kept], dtype="str"),
            "series": pd.array(names, dtype="str"),
            "start": as_utc(start_s[kept]),
            "end": as_utc(ends_s),
            "value": numbers,
        }
    )
    return PriceFile(frame, match.layout.name, _summary(match, table, series, place, zone.key, frame))


def _series_columns(match: Match, table: Table) -> dict[str, int]:
    series = {name: column for name, column in match.columns.items() if name not in (*TIME_NAMES, *PLACES)}
    for column in series.values():
        if re.search(r"(?i)(/|per)\s*kwh?\b", table.headers[column]):
            raise table.header_error(f"{quoted(table.headers[column])} is not per MWh or MW. Convert the column.")
    series |= {name: column for name, column in match.others.items() if holds_numbers(table, column)}
    if not series:
        raise table.header_error("no column holds numbers. Add one for each series, such as day_ahead.")
    return series


def _derived(match: Match, table: Table, values: Mapping[str, Floats], start_s: Floats) -> dict[str, Floats]:
    """What the layout makes of its own columns, beside the other series."""
    if match.layout.derive is None:
        return dict(values)
    own = {name: column for name, column in match.own.items() if name not in (*TIME_NAMES, *PLACES)}
    # The user may call a column something else, such as another auction's price. The layout still sees to it.
    called = {name: [each for each in values if match.columns.get(each) == column] for name, column in own.items()}
    given = {name: values[names[0]] for name, names in called.items() if names}
    taken = {each for names in called.values() for each in names}
    try:
        derived = match.layout.derive({**given, "start_s": start_s.copy()}, table.point_out)
        series = {name: np.asarray(each, dtype=float).reshape(len(table)) for name, each in derived.items()}
    except InputError:
        raise
    except Exception as error:
        raise PluginError(
            f"{table.path}: the layout '{match.layout.name}' failed to derive a value for each row: {error!r}"
        ) from error
    series = {final: each for name, each in series.items() for final in called.get(name, [name])}
    # A column that the file gives outright wins over one that is worked out.
    return series | {name: each for name, each in values.items() if name not in taken}


def _rows_by_scenario(codes: Ints, start_s: Floats) -> Iterator[Ints]:
    """The rows of each scenario that have a time, in order of it."""
    rows = np.lexsort((start_s, codes))
    rows = rows[~np.isnan(start_s[rows])]
    yield from np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1)


def _distinct(table: Table, name: str, rows: Ints, start_s: Floats, end_s: Floats | None, value: Floats) -> Ints:
    """One series' rows, in order of time, without those that only say the same again."""
    earlier, later = rows[:-1], rows[1:]
    again = start_s[earlier] == start_s[later]
    conflict = again & (value[earlier] != value[later])
    if end_s is not None:
        conflict |= np.where(again, end_s[earlier] != end_s[later], end_s[earlier] > start_s[later])
    if conflict.any():
        first, second = earlier[conflict][0], later[conflict][0]
        raise InputError(
            f"{table.path}, {table.place(second)}: {name} is {value[second]:.12g} at "
            f"{as_utc(start_s[[second]])[0]:%Y-%m-%d %H:%M} UTC, but {table.place(first)} already gives "
            f"{value[first]:.12g} for that time. Remove one, or tell them apart by a scenario or location column."
        )
    return np.concatenate([rows[:1], later[~again]])


def _summary(
    match: Match, table: Table, series: Mapping[str, int], place: str | None, zone: str, frame: pd.DataFrame
) -> str:
    lengths = (frame["end"] - frame["start"]).dt.total_seconds() / 60
    minutes = [lengths.median()] if match.layout.sampled else sorted(lengths.unique(), reverse=True)
    names = ", ".join(frame["series"].unique())
    if place is not None:
        names += f" at {place}"
    parts = [
        f"{match.layout.name}: {names}",
        f"{len(table)} rows of {' and '.join(f'{length:g}' for length in minutes[:4])} minutes",
        f"{frame['start'].min():%Y-%m-%d %H:%M} to {frame['end'].max():%Y-%m-%d %H:%M} UTC",
        f"times without an offset are in {zone}",
    ]
    if "scenario" in match.columns:
        parts.append(f"scenarios: {frame['scenario'].nunique()}")
    if unread := [quoted(table.headers[column]) for name, column in match.others.items() if name not in series]:
        parts.append(f"text not read: {', '.join(unread)}")
    return "; ".join(parts)
