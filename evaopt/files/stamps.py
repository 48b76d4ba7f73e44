"""Dates and times from text, as the clock reading and the offset that were written."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evaopt.arrays import Floats
from evaopt.files.numbers import is_missing
from evaopt.files.table import Table, Texts

HOUR_S = 3600
DAY_S = 24 * HOUR_S

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEARS = range(1900, 2200)
_EPOCH = datetime.date(1970, 1, 1)
_STAMP = re.compile(
    r"(?:[a-z]{3,9},\s)?"  # a weekday
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?[/.]\d\d?[/.]\d\d|\d{8}"
    r"|\d\d?[- ][a-z]{3,9}[- ]\d{4}|\d\d?-[a-z]{3}-\d\d|[a-z]{3,9} \d\d?,? \d{4})"
    r"(?:(?:T|/|,?\s+)(.+))?",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?|(?=\s*[ap]))\s*(?:([ap])\.?m\.?)?"
    r"\s*(z|utc|gmt)?(?:([-+])(\d\d?)(?::?([0-5]\d))?)?",
    re.IGNORECASE,
)
# Only names that mean one offset the world over; CST and IST do not.
_OFFSETS = {"wet": "+00", "west": "+01", "cet": "+01", "cest": "+02", "eet": "+02", "eest": "+03"}
_NAMED_OFFSET = re.compile(rf"\s\(?({'|'.join(_OFFSETS)})\)?$", re.IGNORECASE)


@dataclass(frozen=True)
class Stamps:
    """Times as seconds, so that NaN can stand for a blank and for an offset that was not written."""

    wall_s: Floats
    """The clock reading, counted from midnight on 1970-01-01."""
    offset_s: Floats


def read_stamps(
    table: Table, columns: Sequence[int], day_first: bool | None, *, date_column: int | None = None, ends: bool = True
) -> list[Stamps]:
    """Read columns that share one order of day and month. Only `ends` of something may be written as 24:00."""
    parts = [_split(table, column, date_column) for column in columns]
    dates = [pd.factorize(date) for date, _ in parts]
    readings = [
        np.array([_read_date(text) for text in distinct], dtype=float).reshape(-1, 2)[codes]
        for codes, distinct in dates
    ]
    date_columns = [column if date_column is None else date_column for column in columns]
    for column, (date, _), reading in zip(date_columns, parts, readings, strict=True):
        impossible = (date != "") & np.isnan(reading).all(axis=1)
        table.refuse(impossible, column, "is not a date between 1900 and 2199. Write it like 2024-07-15 18:30.")
    order = _choose_order(table, date_columns, readings, day_first)

    stamps = []
    for column, (_, clock), reading in zip(columns, parts, readings, strict=True):
        codes, distinct = pd.factorize(clock)
        clock_s, offset_s = np.array([_read_clock(text) for text in distinct], dtype=float).reshape(-1, 2)[codes].T
        table.refuse(np.isnan(clock_s), column, "has no valid time of day. Write it like 18:30 or 18:30-05:00.")
        if not ends:
            table.refuse(clock_s == DAY_S, column, "ends a day. Give the time at which each interval starts.")
        stamps.append(Stamps(reading[:, order] + np.round(clock_s), offset_s))
    return stamps


def starts_with_date(cell: str) -> bool:
    return _STAMP.fullmatch(cell) is not None


def _split(table: Table, column: int, date_column: int | None) -> tuple[Texts, Texts]:
    """Dates and clock times apart: each has few distinct values, so little is left to parse."""
    cells = table.cells[:, column]
    if date_column is not None:
        cells = table.labels(date_column) + " " + table.labels(column)
    codes, distinct = pd.factorize(cells)
    matches = [_STAMP.fullmatch(cell) for cell in distinct]
    unreadable = np.array([match is None for match in matches], dtype=bool)
    unreadable[unreadable] = ~is_missing(distinct[unreadable])
    table.refuse(
        unreadable[codes],
        column if date_column is None else date_column,
        "is not a date and time. Write it like 2024-07-15 18:30, or remove the row.",
    )
    dates = np.array([match[1] if match else "" for match in matches], dtype=object)
    clocks = np.array([match[2] or "" if match else "" for match in matches], dtype=object)
    return dates[codes], clocks[codes]


def _read_date(text: str) -> tuple[float, float]:
    """A date's midnight if the month comes first, and if the day does; NaN where that is no date."""
    fields = re.findall(r"\d+|[a-z]+", text.lower())
    if not fields:
        return np.nan, np.nan
    if len(fields) == 1:
        fields = [text[:4], text[4:6], text[6:]]
    first, second, last = fields
    if first.isdigit() and len(first) == 4:
        return (_midnight_s(first, second, last),) * 2
    year = last if len(last) == 4 else f"20{last}"
    if first.isalpha():
        return (_midnight_s(year, first, second),) * 2
    if second.isalpha() or "." in text:  # nobody writes the month first with dots
        return (_midnight_s(year, second, first),) * 2
    return _midnight_s(year, first, second), _midnight_s(year, second, first)


def _midnight_s(year: str, month: str, day: str) -> float:
    try:
        date = datetime.date(int(year), int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1, int(day))
    except ValueError:
        return np.nan
    return (date - _EPOCH).total_seconds() if date.year in _YEARS else np.nan


def _choose_order(table: Table, columns: Sequence[int], readings: Sequence[Floats], day_first: bool | None) -> int:
    """0 if the month comes first, 1 if the day does."""
    failures = [np.isnan(reading) & ~np.isnan(reading[:, ::-1]) for reading in readings]
    against_month, against_day = np.concatenate(failures).sum(axis=0)
    if against_month or against_day:
        order = int(against_month > against_day)
        for column, failure in zip(columns, failures, strict=True):
            problem = "has day and month in another order than other rows. Write all dates like 2024-07-15."
            table.refuse(failure[:, order], column, problem)
        return order
    if day_first is None:
        for column, reading in zip(columns, readings, strict=True):
            problem = "could have the day or the month first, and no row settles it. Write dates like 2024-07-15."
            table.refuse(np.abs(reading[:, 0] - reading[:, 1]) > 0, column, problem)
    return int(bool(day_first))


def _read_clock(text: str) -> tuple[float, float]:
    """Seconds since midnight (NaN if invalid) and the offset (NaN if none)."""
    if not text:
        return 0.0, np.nan  # spreadsheets leave out midnight
    match = _CLOCK.fullmatch(_NAMED_OFFSET.sub(lambda name: _OFFSETS[name[1].lower()], text))
    if not match:
        return np.nan, np.nan
    hours, minutes, seconds = int(match[1]), int(match[2] or 0), float((match[3] or "0").replace(",", "."))
    half, utc, sign = match[4], match[5], match[6]
    valid = minutes < 60 and seconds < 60 and (not half or 1 <= hours <= 12)
    if half:
        hours = hours % 12 + 12 * (half.lower() == "p")
    clock_s = hours * HOUR_S + minutes * 60 + seconds
    offset_s = 0.0 if utc else np.nan
    if sign:
        offset_s = (int(match[7]) * HOUR_S + int(match[8] or 0) * 60) * (-1 if sign == "-" else 1)
    if not valid or clock_s > DAY_S or abs(offset_s) > 14 * HOUR_S:
        return np.nan, np.nan
    return clock_s, offset_s
