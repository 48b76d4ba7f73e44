"""The cars that are plugged in now: a session file that needs no arrivals, and may say what each car has had."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from evaopt.arrays import Bools, Floats
from evaopt.errors import Problems, warn
from evaopt.files.cells.headings import header_key
from evaopt.files.cells.numbers import is_missing
from evaopt.files.cells.text_table import TextTable
from evaopt.files.cells.timezones import as_utc
from evaopt.files.sessions.amounts import point_out_implausible, read_amounts
from evaopt.files.sessions.session_file import (
    _NUMBERS,
    _OPTIONAL,
    DECLARED,
    TRIP,
    _bad_amounts,
    _complete,
    _passed_on,
    _stays_s,
)
from evaopt.files.sessions.stay_times import STAY_NAMES, read_stays
from evaopt.files.source import FileSource
from evaopt.files.tables.clocks import file_zone
from evaopt.files.tables.describing import describe_sessions
from evaopt.files.tables.layout import Layout
from evaopt.files.tables.matching import Match, match_layout

DELIVERED, SOC_NOW = "delivered_kwh", "soc"
_STILL_NEEDED = ("needed_kwh", "remaining_kwh")
_LAYOUT = Layout(
    "plugged-in cars",
    "sessions",
    {"departure": "departure", "energy_kwh": ("energy_kwh", *_STILL_NEEDED)},
    {name: name for name in ("arrival", *_OPTIONAL, DELIVERED, SOC_NOW)} | {"id": ("id", "vehicle", "car")},
    plain=True,
)


def read_plugged_in(source: FileSource, at: pd.Timestamp, timezone: str, max_kw: float | None) -> pd.DataFrame:
    """The rows that are plugged in `at` that time, with the plain layout's columns, `DELIVERED` and `SOC_NOW`.

    Unlike a log's, no bad row is dropped, as its charger would be left unsteered.
    """
    match = match_layout(source, [[_LAYOUT]], _describe, [_LAYOUT])
    table, columns = match.table, match.columns
    others = {name: at for name, at in _passed_on(match).items() if name not in (DELIVERED, SOC_NOW, TRIP)}
    with Problems(str(source.path)) as problems:
        with problems.noting():
            arrival_s, departure_s, declared_s = _times_s(source, match, others.pop(DECLARED, None), timezone)
        numbers = read_amounts(match, (*_NUMBERS, DELIVERED, SOC_NOW), problems)[0]
    now_s = at.timestamp()
    table.point_out(has_left := departure_s <= now_s, "this car has left, and gets no setpoint.")
    table.point_out(is_coming := (arrival_s > now_s) & ~has_left, "this car has not yet come, and gets no setpoint.")
    is_here = ~has_left & ~is_coming
    ids = table.texts(columns["id"]) if "id" in columns else np.full(len(table), "", dtype=object)
    ids = np.where(ids == "", np.arange(1, len(table) + 1).astype(str), ids)[is_here]
    table, numbers = table.rows(is_here), {name: each[is_here] for name, each in numbers.items()}
    if "id" in columns:
        table.refuse(pd.Index(ids).duplicated(), columns["id"], "is plugged in twice. Give each row its own id.")
    delivered_kwh, soc = _checked_progress(table, columns, numbers, arrival_s[is_here] < now_s)
    if header_key(table.headers[columns["energy_kwh"]]) in map(header_key, _STILL_NEEDED):
        numbers["energy_kwh"] = numbers["energy_kwh"] + delivered_kwh
    frame = pd.DataFrame(
        {
            "id": pd.array(ids, dtype="str"),
            "arrival": as_utc(np.fmin(arrival_s[is_here], now_s)),
            "departure": as_utc(departure_s[is_here]),
            DECLARED: as_utc(declared_s[is_here]),
            **_complete(table, columns, numbers, max_kw),
            DELIVERED: delivered_kwh,
            SOC_NOW: soc,
        }
    )
    point_out_implausible(table, frame.assign(scenario="", energy_kwh=frame["energy_kwh"] - delivered_kwh))
    frame.attrs["has_counts"] = "count" in columns
    return frame.assign(**{name: table.texts(column) for name, column in others.items() if name not in frame})


def _describe(headers: Sequence[str], rows: Sequence[Sequence[str]], given: Mapping[str, str]) -> Layout | None:
    """By a log's other names. There, the energy that was delivered is what the driver needed, and here it is not."""
    layout = describe_sessions(headers, rows, given)
    says_need = not set(map(header_key, _STILL_NEEDED)).isdisjoint(map(header_key, headers))
    return None if layout is None or says_need or "deliver" in str(layout.columns["energy_kwh"]).lower() else layout


def _times_s(source: FileSource, match: Match, declared: int | None, timezone: str) -> tuple[Floats, Floats, Floats]:
    """Arrivals, which may be NaN; departures; and the departures that the drivers declared."""
    table, columns, zone = match.table, match.columns, file_zone(source, match, STAY_NAMES, timezone)

    def read(own: Mapping[str, int]) -> tuple[Floats, Floats]:
        stays = read_stays(table, own if "arrival" in own else {**own, "arrival": own["departure"]}, source.day_first)
        return _stays_s(table, *stays, zone)

    arrival_s, departure_s = read(columns)
    said = {name: columns[name] for name in ("arrival", "arrival_date") if name in columns}
    declared_s = departure_s if declared is None else read(said | {"departure": declared})[1]
    departure_s = np.where(np.isnan(departure_s), declared_s, departure_s)
    last = columns["departure" if "departure" in columns else "duration"]
    table.refuse(np.isnan(departure_s), last, "gives no time. Say when the driver means to leave.")
    if "arrival" not in columns:
        arrival_s = np.full(len(table), np.nan)
    table.refuse(departure_s < arrival_s, last, "is before the arrival. Correct it.")
    return arrival_s, departure_s, np.where(np.isnan(declared_s), departure_s, declared_s)


def _checked_progress(
    table: TextTable, columns: Mapping[str, int], numbers: dict[str, Floats], came_earlier: Bools
) -> tuple[Floats, Floats]:
    """What each car has had, and its state of charge now or else NaN. That stands in for a missing `arrival_soc`."""
    delivered_kwh, soc = numbers[DELIVERED], numbers[SOC_NOW]
    for name in numbers.keys() & columns.keys():
        is_blank = is_missing(table.cells[:, columns[name]]) & (name != "energy_kwh")
        table.refuse(~(numbers[name] >= 0) & ~is_blank, columns[name], "is not a number of 0 or more. Correct it.")
    if SOC_NOW in columns:
        table.refuse(soc > 1, columns[SOC_NOW], "is not between 0 and 1. Write 40% as 0.4.")
    numbers["arrival_soc"] = np.where(np.isnan(numbers["arrival_soc"]), soc, numbers["arrival_soc"])
    everyone, checked = np.ones(len(table), dtype=bool), {name: numbers[name] for name in _NUMBERS}
    if (is_bad := _bad_amounts(table, columns, checked, ~everyone, everyone)).any():
        raise table.header_error(f"the car on {table.first(is_bad)} has a bad amount. Correct it.")
    if (is_unsaid := came_earlier & np.isnan(delivered_kwh)).any():
        warn(
            f"{table.path}: {is_unsaid.sum()} of the cars came earlier and have no {DELIVERED}, so all of their "
            f"energy_kwh is taken as still needed. Give {DELIVERED}, or leave `arrival` out, to say so."
        )
    return np.nan_to_num(delivered_kwh), soc
