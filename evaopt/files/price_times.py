"""When each row of a price file starts, in UTC, and when it ends if the file says."""

import re
import zoneinfo
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from evaopt.arrays import Bools, Floats
from evaopt.errors import warn
from evaopt.files.layout import Layout
from evaopt.files.stamps import DAY_S, HOUR_S, Stamps, read_stamps, starts_with_date
from evaopt.files.table import Table, Texts
from evaopt.files.zones import Instants, to_utc

TIME_NAMES = ("time", "end", "date", "hour", "minute", "hour_ending", "quarter", "repeated")

_QUARTER_S = HOUR_S // 4
_RANGE = re.compile(r"\s+[-–]\s+(?=\d+[-./]\d+[-./]\d)")
_YES = ("y", "yes", "true", "1")
_NO = ("n", "no", "false", "0", "")


def read_times_s(
    table: Table,
    columns: Mapping[str, int],
    zone: zoneinfo.ZoneInfo,
    layout: Layout,
    scenarios: Texts,
    has_value: Bools,
) -> tuple[Floats, Floats | None]:
    """Starts and ends. A row without values may name no real time, and then its start is NaN."""
    end = length_s = None
    day_first = layout.day_first
    ranges = "time" in columns and any(map(_RANGE.search, table.cells[:2, columns["time"]]))
    if "time" in columns:
        column = columns["time"]
        start, end = _from_ranges(table, column, day_first) if ranges else _from_stamps(table, columns, day_first)
    elif {"date", "hour", "minute"} <= columns.keys():
        column = columns["date"]
        start = _from_hour_and_minute(table, columns, day_first)
    elif "date" in columns and "hour_ending" in columns:
        column = columns["hour_ending"]
        start, length_s = _from_hour_ending(table, columns, day_first)
    else:
        raise table.header_error("no column is left for the time. Give `time` in `columns`.")
    table.refuse(np.isnan(start.wall_s) & has_value, column, "gives no time. Fill it in, or remove the row.")

    instants = to_utc(start, zone)
    if layout.repeats_a_minute_late:
        instants = _settle_late_stamps(table, column, start, instants)
    table.refuse(
        instants.skipped & has_value,
        column,
        f"is in the hour that clocks skip in {zone.key}. If the file keeps another zone's time, give its `timezone`.",
    )
    if "repeated" in columns:
        second = _read_flags(table, columns["repeated"])
    else:
        second = _second_by_order(table, instants, scenarios)
    start_s = np.where(instants.skipped, np.nan, np.where(second, instants.second_s, instants.first_s))

    if end is None:
        return start_s, None if length_s is None else start_s + length_s
    ends = to_utc(end, zone)
    end_s = np.where(ends.first_s > start_s, ends.first_s, ends.second_s)
    if ranges:
        # Both passes of the repeated hour may be labelled 02:00 - 03:00, though the first ends at 02:00.
        on_clock_s = end.wall_s - start.wall_s
        short = np.isnan(end.offset_s) & (on_clock_s > 0) & (on_clock_s <= HOUR_S)
        end_s = np.where(short, start_s + on_clock_s, end_s)
        table.refuse(~(end_s > start_s) & has_value, column, "has no end after its start. Correct it.")
    else:
        table.refuse(~(end_s > start_s) & has_value, columns["end"], "is not after the row's start. Correct it.")
    return start_s, end_s


def _from_stamps(table: Table, columns: Mapping[str, int], day_first: bool | None) -> tuple[Stamps, Stamps | None]:
    column = columns["time"]
    date_column = None if starts_with_date(table.cells[0, column]) else columns.get("date")
    start = read_stamps(table, [column], day_first, date_column=date_column, ends=False)[0]
    if "end" not in columns or date_column is not None:
        return start, None
    return start, read_stamps(table, [column, columns["end"]], day_first)[1]


def _from_ranges(table: Table, column: int, day_first: bool | None) -> tuple[Stamps, Stamps]:
    halves = np.array([[*_RANGE.split(cell, maxsplit=1), ""][:2] for cell in table.cells[:, column]], dtype=object)
    start, end = read_stamps(replace(table, headers=[table.headers[column]] * 2, cells=halves), [0, 1], day_first)
    return start, end


def _from_hour_and_minute(table: Table, columns: Mapping[str, int], day_first: bool | None) -> Stamps:
    wall_s = _midnights_s(table, columns["date"], day_first)
    wall_s += _read_ordinals(table, columns["hour"], 0, 23, "an hour") * HOUR_S
    wall_s += _read_ordinals(table, columns["minute"], 0, 59, "a minute") * 60
    return Stamps(wall_s, np.full(len(table), np.nan))


def _from_hour_ending(table: Table, columns: Mapping[str, int], day_first: bool | None) -> tuple[Stamps, int]:
    wall_s = _midnights_s(table, columns["date"], day_first)
    wall_s += (_read_ordinals(table, columns["hour_ending"], 1, 24, "an hour ending") - 1) * HOUR_S
    offset_s = np.full(len(table), np.nan)
    if "quarter" not in columns:
        return Stamps(wall_s, offset_s), HOUR_S
    wall_s += (_read_ordinals(table, columns["quarter"], 1, 4, "a quarter hour") - 1) * _QUARTER_S
    return Stamps(wall_s, offset_s), _QUARTER_S


def _midnights_s(table: Table, column: int, day_first: bool | None) -> Floats:
    wall_s = read_stamps(table, [column], day_first)[0].wall_s
    table.refuse(wall_s % DAY_S > 0, column, "has a time of day. Give the date alone.")
    return wall_s


def _read_ordinals(table: Table, column: int, least: int, most: int, what: str) -> Floats:
    codes, distinct = pd.factorize(table.cells[:, column])
    matches = [re.fullmatch(r"([0-9]{1,2})(?:[:.,]00?){0,2}", cell) for cell in distinct]
    numbers: Floats = np.array([float(match[1]) if match else -1.0 for match in matches])[codes]
    table.refuse((numbers < least) | (numbers > most), column, f"is not {what}. Count them from {least} to {most}.")
    return numbers


def _settle_late_stamps(table: Table, column: int, start: Stamps, instants: Instants) -> Instants:
    """A stamp that is a minute late is the second pass of its time, so one on time beside it is the first."""
    twice = instants.second_s > instants.first_s
    late = twice & (start.wall_s % _QUARTER_S == 60)
    problem = "is not on a quarter hour, nor a minute late in the repeated autumn hour. Check it and the `timezone`."
    table.refuse((start.wall_s % _QUARTER_S > 0) & ~late, column, problem)
    first_s = np.where(late, instants.second_s - 60, instants.first_s)
    settled = late | (twice & np.isin(start.wall_s, start.wall_s[late] - 60))
    return replace(instants, first_s=first_s, second_s=np.where(settled, first_s, instants.second_s))


def _read_flags(table: Table, column: int) -> Bools:
    codes, distinct = pd.factorize(table.cells[:, column])
    flags = [cell.lower() for cell in distinct]
    table.refuse(~np.isin(flags, _YES + _NO)[codes], column, "is not a flag. Write Y on the repeated hour, else N.")
    second: Bools = np.isin(flags, _YES)[codes]
    return second


def _second_by_order(table: Table, instants: Instants, scenarios: Texts) -> Bools:
    """Which unflagged rows are the second pass of a repeated hour. An hour that is given once is the first."""
    second = np.zeros(len(table), dtype=bool)
    twice = instants.second_s > instants.first_s
    unordered_rows = []
    for scenario in pd.unique(scenarios[twice]):
        own = scenarios == scenario
        for month in np.unique(instants.first_s[own & twice] // (30 * DAY_S)):
            rows = np.flatnonzero(own & twice & (instants.first_s // (30 * DAY_S) == month))
            around = own & ~twice & (np.abs(instants.first_s - instants.first_s[rows[0]]) < DAY_S)
            moves = np.diff(instants.first_s[around])
            if (moves < 0).sum() > (moves > 0).sum():  # newest first
                rows = rows[::-1]
            times_s = instants.first_s[rows]
            ordered = (moves >= 0).all() or (moves <= 0).all()
            if ordered and (np.diff(times_s) < 0).sum() == 1:
                # The step back marks the change even if a row is missing from the first pass.
                second[rows[1:]] = np.cumsum(np.diff(times_s) < 0) > 0
            else:
                second[rows] = pd.Series(times_s).groupby(times_s).cumcount().to_numpy() % 2 == 1
            if not ordered and second[rows].any():
                unordered_rows.append(rows.min())
    if unordered_rows:
        warn(
            f"{table.path}, {table.place(min(unordered_rows))}: this hour comes twice as clocks go back, and the rows "
            "are not in order of time, so its two passes may be swapped. "
            "Sort the rows, or write offsets such as -05:00."
        )
    return second
