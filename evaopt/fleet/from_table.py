"""From a table of sessions to `Sessions`: each battery's limits and target, and trips that join rows into one car.

A row with `trip_kwh` is the next session of the car in the row above.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from evaopt.arrays import Bools, Floats
from evaopt.errors import InputError, warn
from evaopt.files.sessions.session_file import DECLARED, TRIP
from evaopt.fleet.physics import Physics
from evaopt.fleet.sessions import Sessions, later_sessions
from evaopt.fleet.uncontrolled import as_separate_cars
from evaopt.study.horizon import Horizon
from evaopt.study.schema import FleetOptions

LEFT_EARLY = "left_early"
_ACTUAL = "actual_departure"


def lay_out_sessions(table: pd.DataFrame, horizon: Horizon, options: FleetOptions, *, uncut: bool = False) -> Sessions:
    """The part of each session that counts in the horizon. `uncut` keeps all of a car's only stay in it.

    target = e0 + ηc · Σ energy − Σ trips, at least the floor and at most what full power can reach
    """
    table, efficiency = _read_trips(table), options.charge_efficiency
    arrival, departure = (horizon.steps_to(table[name]) for name in ("arrival", "departure"))
    if horizon.edges == "wrap":
        begin, end = arrival, np.minimum(departure, arrival + horizon.step_count)
    else:
        begin, end = np.maximum(arrival, 0.0), np.minimum(departure, horizon.step_count)
    inside = end > begin
    past_kwh = efficiency * table["energy_kwh"].to_numpy(float) * (departure <= 0)
    table, begin, end = keep_sessions(table, inside, past_kwh), begin[inside], end[inside]
    if uncut:
        is_first = np.isnan(trips_kwh(table))
        is_alone = is_first & np.append(is_first[1:], True)
        begin, end = np.where(is_alone, arrival[inside], begin), np.where(is_alone, departure[inside], end)
    asked_kwh = efficiency * table["energy_kwh"].to_numpy(float) * (end - begin) / (departure - arrival)[inside]

    battery_kwh = table["battery_kwh"].to_numpy(float)
    start_kwh = table["arrival_soc"].to_numpy(float) * battery_kwh
    has_battery = ~np.isnan(start_kwh)
    start_kwh = np.where(has_battery, start_kwh, 0.0)
    if options.taper_soc is not None and not has_battery.all():
        warn(
            "fleet.taper_soc does not apply to the sessions without battery_kwh and arrival_soc. They keep full power."
        )
    max_kw = table["max_kw"].to_numpy(float)
    physics = Physics(options, horizon.step_hours, max_kw, np.where(has_battery, battery_kwh, np.inf))
    most_kwh = physics.most_kwh(start_kwh, begin, end)
    floor_kwh = np.where(has_battery, np.minimum(options.min_soc * battery_kwh, start_kwh), 0.0)
    full_kwh = np.maximum(options.max_soc * battery_kwh, start_kwh)
    ceiling_kwh = np.where(has_battery, full_kwh, np.minimum(asked_kwh, most_kwh))

    # Forwards from session to session: what the driver plans to leave with, and the most that the car can leave with.
    asked_trip_kwh = trips_kwh(table)
    car, trip_kwh = np.cumsum(np.isnan(asked_trip_kwh)) - 1, np.zeros(len(table))
    planned_kwh, most_kwh = start_kwh + asked_kwh, np.minimum(most_kwh, ceiling_kwh)
    for rows in later_sessions(car):
        planned_kwh[rows] = planned_kwh[rows - 1] - asked_trip_kwh[rows] + asked_kwh[rows]
        trip_kwh[rows] = np.minimum(asked_trip_kwh[rows], most_kwh[rows - 1] - floor_kwh[rows])
        reached_kwh = physics.of(rows).most_kwh(most_kwh[rows - 1] - trip_kwh[rows], begin[rows], end[rows])
        most_kwh[rows] = np.minimum(reached_kwh, ceiling_kwh[rows])
    is_final = np.diff(car, append=-1).astype(bool)
    target_kwh = np.clip(planned_kwh, floor_kwh, most_kwh)[is_final][car]
    short_of_plan_kwh = np.where(is_final, np.maximum(planned_kwh - target_kwh, 0.0), 0.0)
    unreachable_kwh = (np.nan_to_num(asked_trip_kwh) - trip_kwh + short_of_plan_kwh) / efficiency
    return Sessions(
        horizon,
        options,
        arrival=begin,
        due=end,
        leaves=end,
        count=table["count"].to_numpy(float),
        max_kw=max_kw,
        max_discharge_kw=np.where(has_battery, table["max_discharge_kw"].to_numpy(float), 0.0),
        battery_kwh=physics.battery_kwh,
        start_kwh=start_kwh,
        target_kwh=target_kwh,
        floor_kwh=floor_kwh,
        ceiling_kwh=ceiling_kwh,
        follows_trip=~np.isnan(asked_trip_kwh),
        trip_kwh=trip_kwh,
        planned_kwh=planned_kwh,
        unreachable_kwh=np.where(unreachable_kwh > 1e-9, unreachable_kwh, 0.0),
        behind_kwh=np.zeros(len(table)),
        optional_kwh=np.zeros(len(table)),
        table=table,
    )


def with_declared_departures(table: pd.DataFrame, origin: Horizon, options: FleetOptions) -> pd.DataFrame:
    """`departure` as declared. A car that outstays its word charges until it has its energy, as if not steered."""
    if DECLARED not in table or table.empty:
        return table
    actual, arrival = table["departure"], table["arrival"]
    declared = table[DECLARED].fillna(actual)
    full = arrival + pd.to_timedelta(np.ceil(table["energy_kwh"] / table["max_kw"] * 3600).clip(lower=1), "s")
    if options.taper_soc is not None:
        full = full + _taper_delay(table, origin.steps_to(full), origin, options)
    follows = table[TRIP].notna() if TRIP in table else pd.Series(False, index=table.index)
    comes_back = follows.shift(-1, fill_value=False)
    due = declared.mask((declared < full) & ~follows & ~comes_back, full)
    due = due.mask(comes_back & (due > arrival.shift(-1)), arrival.shift(-1)).mask(due <= arrival, actual)
    return table.assign(departure=due, **{_ACTUAL: actual, DECLARED: declared})


def _taper_delay(table: pd.DataFrame, untapered: Floats, origin: Horizon, options: FleetOptions) -> pd.TimedeltaIndex:
    """How much later than `untapered` each car has its energy, or else leaves. Found by bisection."""
    battery_kwh, soc, energy_kwh, max_kw = (
        table[["battery_kwh", "arrival_soc", "energy_kwh", "max_kw"]].to_numpy(float).T
    )
    physics = Physics(options, origin.step_hours, max_kw, np.where(np.isnan(battery_kwh * soc), np.inf, battery_kwh))
    start_kwh, arrival = np.nan_to_num(battery_kwh * soc), origin.steps_to(table["arrival"])
    wanted_kwh = np.minimum(start_kwh + options.charge_efficiency * energy_kwh, options.max_soc * physics.battery_kwh)
    low, high = untapered, np.maximum(untapered, origin.steps_to(table["departure"]))
    for _ in range(30):
        middle = (low + high) / 2
        is_enough = physics.most_kwh(start_kwh, arrival, middle) >= wanted_kwh
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return pd.to_timedelta(np.ceil((low - untapered) * origin.step_hours * 3600), "s")


def whole_sessions(table: pd.DataFrame, origin: Horizon, options: FleetOptions) -> Sessions:
    """For operation: uncut, in order of arrival, and each on its own. The table gains the column `LEFT_EARLY`."""
    first = math.floor(origin.steps_to(table["arrival"]).min(initial=0.0))
    step_count = math.ceil(origin.steps_to(table["departure"]).max(initial=first + 1)) - first
    whole = replace(origin, start=origin.start + first * origin.step, step_count=step_count, edges="prorate")
    sessions = as_separate_cars(lay_out_sessions(table, whole, options))
    table = sessions.table
    arrival, due = origin.steps_to(table["arrival"]), origin.steps_to(table["departure"])
    actual, declared = (origin.steps_to(table[name]) if _ACTUAL in table else due for name in (_ACTUAL, DECLARED))
    table, leaves = table.assign(**{LEFT_EARLY: actual < np.fmin(declared, due)}), np.fmin(actual, due)
    order = np.argsort(arrival, kind="stable")
    sessions = replace(sessions, horizon=origin, arrival=arrival, due=due, leaves=leaves, table=table)
    return sessions.take(order[(leaves > arrival)[order]])


def stationary_battery(kw: float, kwh: float, horizon: Horizon, options: FleetOptions) -> pd.DataFrame:
    """A car that never leaves. It starts halfway between its limits, and ends there."""
    row = {"id": "battery", "arrival": horizon.start, "departure": horizon.end, "energy_kwh": 0.0, "count": 1.0}
    soc = (options.min_soc + options.max_soc) / 2
    return pd.DataFrame([row | {"max_kw": kw, "max_discharge_kw": kw, "battery_kwh": kwh, "arrival_soc": soc}])


def _read_trips(table: pd.DataFrame) -> pd.DataFrame:
    """The sessions with `trip_kwh` as checked numbers, and the car's battery in every one of its rows."""
    if TRIP not in table or table.empty:
        return table
    trip_kwh = _as_numbers(table)
    follows = ~np.isnan(trip_kwh)
    _refuse(
        table,
        follows & ~(table["departure"].shift() <= table["arrival"]).to_numpy(),
        "follows no earlier session. Put a car's sessions in consecutive rows, in order of time, and leave "
        f"{TRIP} blank in the first one that touches the horizon.",
    )
    first_row = np.flatnonzero(~follows)[np.cumsum(~follows) - 1]
    battery_kwh, soc, count = (table[name].to_numpy(float) for name in ("battery_kwh", "arrival_soc", "count"))
    _refuse(
        table,
        follows & np.isnan(battery_kwh * soc)[first_row],
        "needs a battery to draw on. Give battery_kwh and arrival_soc in the car's first row.",
    )
    _refuse(
        table,
        (np.abs(battery_kwh - battery_kwh[first_row]) > 0) | (count != count[first_row]),
        "makes it the same car as the row above, but its battery_kwh or count differs. "
        f"Make them equal, or leave {TRIP} blank for a new car.",
    )
    return table.assign(trip_kwh=trip_kwh, battery_kwh=battery_kwh[first_row], arrival_soc=soc[first_row])


def trips_kwh(table: pd.DataFrame) -> Floats:
    """What each row's car has used since the row above; NaN in a car's first row."""
    return table[TRIP].to_numpy(float) if TRIP in table else np.full(len(table), np.nan)


def keep_sessions(table: pd.DataFrame, keep: Bools, past_kwh: Floats) -> pd.DataFrame:
    """The rows to keep. Trips around a dropped session become one, or set the start if no session is left before them.

    `past_kwh` is what a row stored before the horizon began.
    """
    trip_kwh = trips_kwh(table)
    if keep.all() or np.isnan(trip_kwh).all():
        return table[keep]
    car = np.cumsum(np.isnan(trip_kwh))
    used_kwh = pd.Series(np.nan_to_num(trip_kwh) - np.where(keep, 0.0, past_kwh)).groupby(car).cumsum().to_numpy()[keep]
    kept, is_first = table[keep], np.diff(car[keep], prepend=0) > 0
    soc = np.clip(kept["arrival_soc"].to_numpy(float) - used_kwh / kept["battery_kwh"].to_numpy(float), 0.0, 1.0)
    return kept.assign(
        trip_kwh=np.where(is_first, np.nan, np.diff(used_kwh, prepend=0.0)),
        arrival_soc=soc[is_first][np.cumsum(is_first) - 1],
    )


def _as_numbers(table: pd.DataFrame) -> Floats:
    given = table[TRIP]
    written = given if pd.api.types.is_numeric_dtype(given) else given.astype(str).str.replace(",", ".")
    trip_kwh: Floats = pd.to_numeric(written, errors="coerce").to_numpy(float)
    _refuse(
        table,
        given.notna().to_numpy() & ~(np.isfinite(trip_kwh) & (trip_kwh >= 0)),
        "is not a number of at least 0. Give the kWh used since the session before, or leave it blank for a new car.",
    )
    return trip_kwh


def _refuse(table: pd.DataFrame, is_bad: Bools, problem: str) -> None:
    if is_bad.any():
        row = table.iloc[int(is_bad.argmax())]
        raise InputError(f"[fleet] sessions: the {TRIP} '{row[TRIP]}' of the session '{row['id']}' {problem}")
