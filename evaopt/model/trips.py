"""Session rows joined into cars: a row with `trip_kwh` is the next stay of the car in the row above."""

import numpy as np
import pandas as pd

from evaopt.arrays import Bools, Floats, Ints
from evaopt.errors import InputError

TRIP = "trip_kwh"


def read_trips(sessions: pd.DataFrame) -> pd.DataFrame:
    """The sessions with `trip_kwh` as checked numbers, and the car's battery in every one of its rows."""
    if TRIP not in sessions or sessions.empty:
        return sessions
    trip_kwh = _as_numbers(sessions)
    follows = ~np.isnan(trip_kwh)
    above = sessions.shift()
    _refuse(
        sessions,
        follows & ~(above["departure"] <= sessions["arrival"]).to_numpy(),
        "follows no earlier stay. Put a car's stays in consecutive rows, in order of time, and leave "
        f"{TRIP} blank in the first one that touches the horizon.",
    )
    first_row = np.flatnonzero(~follows)[np.cumsum(~follows) - 1]
    battery_kwh, soc, count = (sessions[name].to_numpy(float) for name in ("battery_kwh", "arrival_soc", "count"))
    _refuse(
        sessions,
        follows & np.isnan(battery_kwh * soc)[first_row],
        "needs a battery to draw on. Give battery_kwh and arrival_soc in the car's first row.",
    )
    _refuse(
        sessions,
        (np.abs(battery_kwh - battery_kwh[first_row]) > 0) | (count != count[first_row]),
        "makes it the same car as the row above, but its battery_kwh or count differs. "
        f"Make them equal, or leave {TRIP} blank for a new car.",
    )
    return sessions.assign(trip_kwh=trip_kwh, battery_kwh=battery_kwh[first_row], arrival_soc=soc[first_row])


def trips_kwh(sessions: pd.DataFrame) -> Floats:
    """What each row's car has used since the row above; NaN in a car's first row."""
    return sessions[TRIP].to_numpy(float) if TRIP in sessions else np.full(len(sessions), np.nan)


def keep_stays(sessions: pd.DataFrame, keep: Bools, past_kwh: Floats) -> pd.DataFrame:
    """The rows to keep. Trips around a dropped stay become one, or set the start if no stay is left before them.

    `past_kwh` is what a row stored before the horizon began.
    """
    trip_kwh = trips_kwh(sessions)
    if keep.all() or np.isnan(trip_kwh).all():
        return sessions[keep]
    car = np.cumsum(np.isnan(trip_kwh))
    used_kwh = pd.Series(np.nan_to_num(trip_kwh) - np.where(keep, 0.0, past_kwh)).groupby(car).cumsum().to_numpy()[keep]
    kept, is_first = sessions[keep], np.diff(car[keep], prepend=0) > 0
    soc = np.clip(kept["arrival_soc"].to_numpy(float) - used_kwh / kept["battery_kwh"].to_numpy(float), 0.0, 1.0)
    return kept.assign(
        trip_kwh=np.where(is_first, np.nan, np.diff(used_kwh, prepend=0.0)),
        arrival_soc=soc[is_first][np.cumsum(is_first) - 1],
    )


def later_stays(car: Ints) -> list[Ints]:
    """The rows of all second stays, then of all third ones, and so on: a recursion takes one list at a time."""
    earlier_stays = np.arange(len(car)) - np.searchsorted(car, car)
    return [np.flatnonzero(earlier_stays == number) for number in range(1, earlier_stays.max(initial=0) + 1)]


def _as_numbers(sessions: pd.DataFrame) -> Floats:
    given = sessions[TRIP]
    written = given if pd.api.types.is_numeric_dtype(given) else given.astype(str).str.replace(",", ".")
    trip_kwh: Floats = pd.to_numeric(written, errors="coerce").to_numpy(float)
    _refuse(
        sessions,
        given.notna().to_numpy() & ~(np.isfinite(trip_kwh) & (trip_kwh >= 0)),
        "is not a number of at least 0. Give the kWh used since the stay before, or leave it blank for a new car.",
    )
    return trip_kwh


def _refuse(sessions: pd.DataFrame, is_bad: Bools, problem: str) -> None:
    if is_bad.any():
        row = sessions.iloc[int(is_bad.argmax())]
        raise InputError(f"[fleet] sessions: the {TRIP} '{row[TRIP]}' of the session '{row['id']}' {problem}")
