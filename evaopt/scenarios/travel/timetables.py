"""Drawing one group's sessions in one scenario: cars that plug in once a day, or between the same daily trips."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evaopt.arrays import Floats, Ints
from evaopt.scenarios.clock import clock_span, first_day, from_clock
from evaopt.study.distributions import Distribution
from evaopt.study.horizon import Horizon
from evaopt.study.travel import DRIVING, LIMITS, Group, Trip

HOUR = pd.Timedelta(hours=1)
_SHORTEST_HOURS = 1 / 60
_LONGEST_RANK = np.array([1 - 1e-6])  # longer sessions are too rare to draw further days for


@dataclass(frozen=True)
class Dice:
    """Each quantity has a stream of its own on each date, so changing one leaves the others' draws as they were."""

    seed: int
    draw: int
    group: str
    size: int
    horizon: Horizon

    def ranks(self, what: str, days: Sequence[int]) -> Floats:
        """Uniform numbers: a row for each car, and a column for each day counted from the horizon's first."""
        key = int.from_bytes(hashlib.sha256(f"{self.group}\n{what}".encode()).digest()[:4])
        date = first_day(self.horizon).toordinal()
        seeds = (np.random.SeedSequence(self.seed, spawn_key=(self.draw, key, date + day)) for day in days)
        return np.column_stack([np.random.default_rng(seed).random(self.size) for seed in seeds])

    def values(self, key: str, distribution: Distribution | None, days: Sequence[int], trip: str = "") -> Floats:
        """Draws of the study's key, shaped like `ranks`. NaN if the study does not give it."""
        if distribution is None:
            return np.full((self.size, len(days)), np.nan)
        return distribution.quantiles(self.ranks(f"{trip}.{key}", days), LIMITS[key])

    def kept_shares(self, probability: float | None, days: Sequence[int], trip: str = "") -> Floats:
        """How much of each planned session takes place. An unplanned departure is as likely at any moment of it."""
        if not probability:
            return np.ones((self.size, len(days)))
        leaves = self.ranks(f"{trip}.unplanned", days) < probability
        return np.where(leaves, self.ranks(f"{trip}.unplanned_at", days), 1.0)


def elapsed_hours(clock_hours: Floats, horizon: Horizon) -> Floats:
    """Hours on the local clock from the first day's midnight, as hours since the horizon's start."""
    # Clocks change on a quarter hour, so converting that grid is exact, and far cheaper than converting each car.
    quarter = np.floor(clock_hours * 4).astype(np.int64)
    first = int(quarter.min())
    grid = first_day(horizon) + pd.to_timedelta(np.arange(first, quarter.max() + 1) * 15, unit="min")
    elapsed = np.asarray((from_clock(grid, horizon.timezone) - horizon.start) / HOUR, dtype=np.float64)
    return np.asarray(elapsed[quarter - first] + (clock_hours - quarter / 4), dtype=np.float64)


def whole_seconds(hours: Floats) -> Floats:
    """Rounded as the time stamps will be, so that no session that is kept turns out empty."""
    return np.rint(hours * 3600) / 3600


@dataclass(frozen=True, eq=False)
class DrawnSessions:
    """A value for each session, sorted by car and then by time. Hours count from the horizon's start."""

    car: Ints
    arrival_hours: Floats
    departure_hours: Floats
    declared_hours: Floats  # the planned departure
    energy_kwh: Floats
    arrival_soc: Floats
    trip_kwh: Floats


def draw_daily_sessions(group: Group, dice: Dice, battery_kwh: Floats, efficiency: float) -> DrawnSessions:
    horizon = dice.horizon
    opens, closes = ((time - first_day(horizon)) / HOUR for time in clock_span(horizon))
    days = range(0 if horizon.edges == "wrap" else -_days_before(group), math.ceil((closes - opens) / 24))

    # Days begin at the horizon's own clock time, so that 24 hours from any start see each car arrive once.
    clock = opens + (dice.values("arrival_hour", group.arrival_hour, days) - opens) % 24 + 24 * np.array(days)
    arrival = whole_seconds(elapsed_hours(clock, horizon))
    if group.departure_hour is None:
        declared = arrival + dice.values("stay_hours", group.stay_hours, days)
    else:
        on_clock_hours = 24 - (clock - dice.values("departure_hour", group.departure_hour, days)) % 24
        declared = elapsed_hours(clock + on_clock_hours, horizon)
    stay_hours = np.maximum(declared - arrival, _SHORTEST_HOURS)
    kept_hours = np.maximum(stay_hours * dice.kept_shares(group.unplanned_probability, days), _SHORTEST_HOURS)
    declared, departure = whole_seconds(arrival + stay_hours), whole_seconds(arrival + kept_hours)

    energy_kwh = dice.values("energy_kwh", group.energy_kwh, days)
    arrival_soc = dice.values("arrival_soc", group.arrival_soc, days)
    if group.target_soc is not None:
        target_soc, full_kwh = dice.values("target_soc", group.target_soc, days), battery_kwh[:, None] / efficiency
        if group.arrival_soc is None:
            arrival_soc = np.maximum(target_soc - energy_kwh / full_kwh, 0.0)
        else:
            energy_kwh = np.maximum(target_soc - arrival_soc, 0.0) * full_kwh

    keep = (arrival < horizon.step_count * horizon.step_hours) & (departure > 0)
    car = np.nonzero(keep)[0]
    no_trips = np.full(len(car), np.nan)
    return DrawnSessions(
        car, arrival[keep], departure[keep], declared[keep], energy_kwh[keep], arrival_soc[keep], no_trips
    )


def _days_before(group: Group) -> int:
    """From how many days ago a car may still be plugged in."""
    if group.stay_hours is None:
        return 1
    return math.ceil(float(group.stay_hours.quantiles(_LONGEST_RANK, LIMITS["stay_hours"])[0]) / 24)


def draw_trips(group: Group, dice: Dice, battery_kwh: Floats, efficiency: float) -> DrawnSessions:
    """Each car's sessions, cut to the horizon. Together they ask for the energy that it drives on in the horizon."""
    horizon = dice.horizon
    end_hours = horizon.step_count * horizon.step_hours
    # A day on either side gives the sessions that cross the edges their far ends.
    days = range(-1, math.ceil((clock_span(horizon)[1] - first_day(horizon)) / HOUR / 24) + 1)
    cycle = max(round(end_hours / 24), 1)
    drawn_days = [day % cycle for day in days] if horizon.edges == "wrap" else days
    trips = sorted((group.trips or {}).items(), key=lambda item: _usual_hour(item[1]))
    drawn = np.stack([_draw_trip(name, trip, group, dice, days, drawn_days) for name, trip in trips], axis=-1)
    planned, travel_hours, used_kwh, kept_share = drawn.reshape(4, dice.size, -1)  # a column for each trip in turn

    # A trip waits for the one before it to end.
    driven_hours = np.cumsum(travel_hours, axis=1) - travel_hours
    leaves = np.maximum.accumulate(planned - driven_hours, axis=1) + driven_hours
    returns = leaves + travel_hours
    inside_hours = np.clip(returns, 0, end_hours) - np.clip(leaves, 0, end_hours)
    so_far_kwh = np.cumsum(used_kwh * inside_hours / np.maximum(travel_hours, 1e-12), axis=1)

    # Each session follows a trip.
    arrival, declared = returns[:, :-1], leaves[:, 1:]
    departure = declared - (declared - arrival) * (1 - kept_share[:, :-1])
    arrival, departure, declared = (
        whole_seconds(np.clip(each, 0, end_hours)) for each in (arrival, departure, declared)
    )
    has_charger = np.tile([trip.plugs_in is not False for _, trip in trips], len(days))[:-1]
    keep = has_charger & (departure > arrival)
    car, before_kwh = np.nonzero(keep)[0], so_far_kwh[:, :-1][keep]

    # The first session also makes up for the driving after the last, which leaves the car as it began.
    is_first, is_last = np.diff(car, prepend=-1) != 0, np.diff(car, append=-1) != 0
    trip_kwh = np.diff(before_kwh, prepend=0.0)
    trip_kwh[is_first] = before_kwh[is_first] + (so_far_kwh[car[is_last], -1] - before_kwh[is_last])
    start_soc = dice.values("start_soc", group.start_soc, [0])[car, 0]
    return DrawnSessions(
        car=car,
        arrival_hours=arrival[keep],
        departure_hours=departure[keep],
        declared_hours=declared[keep],
        energy_kwh=trip_kwh / efficiency,
        arrival_soc=np.maximum(start_soc - trip_kwh / battery_kwh[car], 0.0),
        trip_kwh=np.where(is_first, np.nan, trip_kwh),
    )


def _draw_trip(
    name: str, trip: Trip, group: Group, dice: Dice, days: Sequence[int], drawn_days: Sequence[int]
) -> Floats:
    """By car and day: when it means to leave, the hours and energy taken, and the next session's kept share."""
    clock = dice.values("departure_hour", trip.departure_hour, drawn_days, name)
    clock += 24 * (np.array(days) - _median_hour(trip) // 24)
    hours, speed_kmh, kwh_per_km = (
        dice.values(key, getattr(trip, key) or getattr(group, key), drawn_days, name) for key in DRIVING
    )
    kept_share = dice.kept_shares(group.unplanned_probability, drawn_days, name)
    return np.stack([elapsed_hours(clock, dice.horizon), hours, hours * speed_kmh * kwh_per_km, kept_share])


def _median_hour(trip: Trip) -> float:
    hour = trip.departure_hour
    return float(hour.quantiles(np.array([0.5]), LIMITS["departure_hour"])[0]) if hour else 0.0


def _usual_hour(trip: Trip) -> float:
    return _median_hour(trip) % 24
