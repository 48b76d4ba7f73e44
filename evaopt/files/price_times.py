"""When each row of a price file starts, in UTC, and when it ends if the file says."""

import re
import zoneinfo
from collections.abc import Mapping

import numpy as np
import pandas as pd

from evaopt.arrays import Bools, Floats
from evaopt.errors import warn
from evaopt.files.stamps import DAY_S, HOUR_S, Stamps, read_stamps, starts_with_date
from evaopt.files.table import Table, Texts
from evaopt.files.zones import Instants, to_utc

TIME_NAMES = ("time", "end", "date", "hour_ending", "quarter", "repeated")

_QUARTER_S = HOUR_S // 4
_YES = ("y", "yes", "true", "1")
_NO = ("n", "no", "false", "0", "")


def read_times_s(
    table: Table,
    columns: Mapping[str, int],
    zone: zoneinfo.ZoneInfo,
    day_first: bool | None,
    scenarios: Texts,
    has_value: Bools,
) -> tuple[Floats, Floats | None]:
    """Starts and ends. A row without values may name no real time, and then its start is NaN."""
    end = length_s = None
    if "time" in columns:
        column = columns["time"]
        start, end = _from_stamps(table, columns, day_first)
    elif "date" in columns and "hour_ending" in columns:
        column = columns["hour_ending"]
        start, length_s = _from_hour_ending(table, columns, day_first)
    else:
        raise table.header_error("no column is left for the time. Give `time` in `columns`.")
    table.refuse(np.isnan(start.wall_s) & has_value, column, "gives no time. Fill it in, or remove the row.")

    instants = to_utc(start, zone)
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
    table.refuse(~(end_s > start_s) & has_value, columns["end"], "is not after the row's start. Correct it.")
    return start_s, end_s


def _from_stamps(table: Table, columns: Mapping[str, int], day_first: bool | None) -> tuple[Stamps, Stamps | None]:
    column = columns["time"]
    date_column = None if starts_with_date(table.cells[0, column]) else columns.get("date")
    start = read_stamps(table, [column], day_first, date_column=date_column, ends=False)[0]
    if "end" not in columns or date_column is not None:
        return start, None
    return start, read_stamps(table, [column, columns["end"]], day_first)[1]


def _from_hour_ending(table: Table, columns: Mapping[str, int], day_first: bool | None) -> tuple[Stamps, int]:
    date = read_stamps(table, [columns["date"]], day_first)[0]
    table.refuse(date.wall_s % DAY_S > 0, columns["date"], "has a time of day. Give the date alone.")
    wall_s = date.wall_s + (_read_ordinals(table, columns["hour_ending"], 24, "an hour ending") - 1) * HOUR_S
    offset_s = np.full(len(table), np.nan)
    if "quarter" not in columns:
        return Stamps(wall_s, offset_s), HOUR_S
    wall_s += (_read_ordinals(table, columns["quarter"], 4, "a quarter hour") - 1) * _QUARTER_S
    return Stamps(wall_s, offset_s), _QUARTER_S


def _read_ordinals(table: Table, column: int, most: int, what: str) -> Floats:
    codes, distinct = pd.factorize(table.cells[:, column])
    matches = [re.fullmatch(r"([0-9]{1,2})(?:[:.,]00?){0,2}", cell) for cell in distinct]
    numbers: Floats = np.array([float(match[1]) if match else 0.0 for match in matches])[codes]
    table.refuse((numbers < 1) | (numbers > most), column, f"is not {what}. Count them from 1 to {most}.")
    return numbers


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
    unordered_lines = []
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
                unordered_lines.append(table.lines[rows].min())
    if unordered_lines:
        warn(
            f"{table.path}, line {min(unordered_lines)}: this hour comes twice as clocks go back, and the rows are not "
            "in order of time, so its two passes may be swapped. Sort the rows, or write offsets such as -05:00."
        )
    return second
