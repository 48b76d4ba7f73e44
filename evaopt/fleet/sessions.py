"""Charging sessions as arrays, laid onto the steps of a horizon. The planner, the simulator and policies share them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from evaopt.arrays import Bools, Floats, Ints
from evaopt.errors import InputError
from evaopt.feeder.connection import Rows
from evaopt.feeder.places import BUS
from evaopt.fleet.physics import Physics
from evaopt.markets.reserve import Group
from evaopt.study.horizon import Horizon
from evaopt.study.schema import FleetOptions

_TIMES = ("arrival", "due", "leaves")
_NO_TABLE = pd.DataFrame()
GOES_ON: Group = {"goes on past the end": [True]}  # the group that `Sessions.goes_on` picks


@dataclass(frozen=True, eq=False)
class Sessions:
    """A *session* lasts from plugging a car in to unplugging it, and a *slot* is one plugged-in step of it.

    A car with trips has several sessions, which follow each other. The fields have a value for each session. Times are
    counted in steps from the horizon's start, and energies are in the battery of one car of the session's `count`.
    """

    horizon: Horizon
    options: FleetOptions

    arrival: Floats
    due: Floats  # the departure that the driver declared
    leaves: Floats  # where the slots end; no later than `due`
    count: Floats
    max_kw: Floats
    max_discharge_kw: Floats
    battery_kwh: Floats  # infinite where it is unknown
    start_kwh: Floats  # when the car first arrives
    target_kwh: Floats  # when the car last leaves
    floor_kwh: Floats
    ceiling_kwh: Floats
    follows_trip: Bools  # whether it is the car of the session before
    trip_kwh: Floats  # used since that session, as far as the battery can have held it
    planned_kwh: Floats  # on leaving, if every session so far took the energy that it asks for
    unreachable_kwh: Floats  # at the meter: asked for, but more than the charger or the battery can take
    behind_kwh: Floats  # at the horizon's start: what it has less than under direct charging
    optional_kwh: Floats  # if it goes on past the horizon's end: what direct charging has then beyond `target_kwh`

    table: pd.DataFrame = field(default_factory=lambda: _NO_TABLE)  # the rows that they were read from, if kept
    members: Mapping[str, Bools] = field(default_factory=dict)  # in its place, who is in each of the markets' groups
    feeder: Rows | None = None
    site_load_kw: Floats | None = None  # for each step, what else draws behind the site limit
    ends_at_target: bool = False  # and not above it
    last_step: float = np.inf  # a slot in this step lasts until the session is due, however long that is

    def __len__(self) -> int:
        return len(self.count)

    @cached_property
    def physics(self) -> Physics:
        return Physics(self.options, self.horizon.step_hours, self.max_kw, self.battery_kwh)

    # For each session

    @cached_property
    def car(self) -> Ints:
        """The physical car, counted from 0."""
        return np.cumsum(~self.follows_trip) - 1

    @cached_property
    def is_final(self) -> Bools:
        """Which sessions are their car's last."""
        return np.diff(self.car, append=-1).astype(bool)

    @property
    def goes_on(self) -> Bools:
        """Which sessions carry their energy past the horizon's end."""
        return self.optional_kwh > 0

    @property
    def is_limited(self) -> bool:
        """Whether a site limit or a feeder ties the cars together."""
        return self.options.site_limit_kw is not None or self.feeder is not None

    def in_group(self, group: Group) -> Bools:
        if group == GOES_ON:
            return self.goes_on
        if str(group) in self.members:
            return self.members[str(group)]
        belongs = np.ones(len(self), dtype=bool)
        for column, values in group.items() if len(self) else ():
            if column not in self.table:
                raise InputError(f"A market picks cars by '{column}'. Add that column to the sessions.")
            belongs &= self.table[column].isin(values).to_numpy()
        return belongs

    def even_pace_kwh(self, time: float) -> Floats:
        """The energy at that time, if each car charges evenly through its session, or faster if a taper needs it."""
        share = np.clip((time - self.arrival) / (self.due - self.arrival), 0.0, 1.0)
        even_kwh = self.start_kwh + share * (self.target_kwh - self.start_kwh)
        if self.options.taper_soc is None:
            return even_kwh
        line_kwh = self.physics.least_kwh(self.target_kwh, np.clip(time, self.arrival, self.due), self.due)
        return np.where(share > 0, np.maximum(even_kwh, line_kwh), even_kwh)

    def time_left(self, time: float) -> Floats:
        """The share of the step that holds `time` for which each car is still to be plugged in, as declared."""
        return np.asarray(np.maximum(np.minimum(self.due, np.floor(time) + 1) - np.maximum(self.arrival, time), 0.0))

    # For each slot

    @cached_property
    def session(self) -> Ints:
        return np.repeat(np.arange(len(self)), self.slot_counts)

    @cached_property
    def step(self) -> Ints:
        """A session that wraps runs past the horizon's end, and comes round again."""
        return self.unwrapped_step % self.horizon.step_count

    @cached_property
    def unwrapped_step(self) -> Ints:
        before = np.cumsum(self.slot_counts) - self.slot_counts
        return np.arange(len(self.session)) + (np.floor(self.arrival).astype(np.int64) - before)[self.session]

    @cached_property
    def share(self) -> Floats:
        """Of the step that the car is plugged in."""
        return self._until() - np.maximum(self.unwrapped_step, self.arrival[self.session])

    @cached_property
    def is_first(self) -> Bools:
        """Which slots begin a session."""
        return np.diff(self.session, prepend=-1).astype(bool)

    @cached_property
    def is_last(self) -> Bools:
        return np.diff(self.session, append=-1).astype(bool)

    @cached_property
    def starts_car(self) -> Bools:
        """Which slots begin a car's first session."""
        return self.is_first & ~self.follows_trip[self.session]

    @cached_property
    def ends_car(self) -> Bools:
        return self.is_last & self.is_final[self.session]

    @cached_property
    def target_line_kwh(self) -> Floats:
        """Least energy at the end of each slot from which the target is still reachable."""
        return self._line(self.target_kwh, np.full(len(self), -np.inf))

    @cached_property
    def trip_line_kwh(self) -> Floats:
        """Least energy at the end of each slot from which every later trip ends at or above the floor; else −inf."""
        if not self.follows_trip.any():
            return np.full(len(self.session), -np.inf)
        return self._line(np.full(len(self), -np.inf), self.floor_kwh)

    @cached_property
    def line_kwh(self) -> Floats:
        return np.maximum(self.target_line_kwh, self.trip_line_kwh)

    def slots_of(self, group: Group) -> Bools:
        return self.in_group(group)[self.session]

    @cached_property
    def slot_counts(self) -> Ints:
        return (np.ceil(self.leaves) - np.floor(self.arrival)).astype(np.int64)

    def _until(self) -> Floats:
        until = np.minimum(self.unwrapped_step + 1, self.leaves[self.session])
        if np.isfinite(self.last_step):
            return np.where(self.unwrapped_step >= self.last_step, self.due[self.session], until)
        return until

    def _line(self, final_kwh: Floats, arriving_kwh: Floats) -> Floats:
        """leaving[k−1] = trip[k] + max(arriving, the least from which session k reaches leaving[k]), from the last"""
        leaving_kwh, physics, session = final_kwh.copy(), self.physics, self.session
        for rows in reversed(later_sessions(self.car)):
            needed_kwh = physics.of(rows).least_kwh(leaving_kwh[rows], self.arrival[rows], self.due[rows])
            leaving_kwh[rows - 1] = self.trip_kwh[rows] + np.maximum(arriving_kwh[rows], needed_kwh)
        return physics.of(session).least_kwh(leaving_kwh[session], self._until(), self.due[session])

    # Sums

    def total(self, per_slot: Floats) -> Floats:
        """The sum over all cars, for each step."""
        weights = self.count[self.session] * per_slot
        return np.bincount(self.step, weights, minlength=self.horizon.step_count).astype(float)

    def by_place(self, per_slot: Floats) -> Floats:
        """The same for each of the feeder's places."""
        places = self.feeder.places if self.feeder else ()
        return np.array([self.total(per_slot * self.slots_of({BUS: [place]})) for place in places])

    def per_session(self, per_slot: Floats) -> Floats:
        return np.bincount(self.session, per_slot, minlength=len(self)).astype(float)

    def plugged_kw(self) -> Floats:
        """Σ count·P·a and Σ count·Pd·a, for each step"""
        return np.array([self.total(kw[self.session] * self.share) for kw in (self.max_kw, self.max_discharge_kw)])

    # Other sessions made from these

    def take(self, rows: Ints | Bools) -> Self:
        """Some of them. A car with trips must be taken whole."""
        table = self.table.iloc[rows] if len(self.table) else self.table
        members = {key: values[rows] for key, values in self.members.items()}
        return replace(self, table=table, members=members, **{name: vars(self)[name][rows] for name in _ARRAYS})

    def followed_by(self, *others: Self) -> Self:
        """All in one, with no table."""
        parts = (self, *others)
        members = {key: np.concatenate([part.members[key] for part in parts]) for key in self.members}
        arrays: dict[str, Any] = {name: np.concatenate([vars(part)[name] for part in parts]) for name in _ARRAYS}
        return replace(self, table=_NO_TABLE, members=members, **arrays)

    def in_groups(self, groups: Sequence[Group]) -> Self:
        """With membership of these groups in place of the table, which is slow to cut and join."""
        members = {str(group): self.in_group(group) for group in groups if group and group != GOES_ON}
        return replace(self, table=_NO_TABLE, members=members)

    def moved(self, steps: int) -> Self:
        return replace(self, **{name: vars(self)[name] + steps for name in _TIMES})

    def over(self, step_count: int) -> Self:
        return replace(self, horizon=replace(self.horizon, step_count=step_count))

    def as_declared(self) -> Self:
        return replace(self, leaves=self.due)

    def as_direct(self) -> Self:
        """With the energy that direct charging has at the horizon's ends."""
        if not (self.behind_kwh.any() or self.optional_kwh.any()):
            return self
        start_kwh, none = self.start_kwh + self.behind_kwh, np.zeros(len(self))
        target_kwh = np.minimum(self.target_kwh + self.optional_kwh, self.ceiling_kwh)
        reachable_kwh = self.physics.most_kwh(start_kwh, self.arrival, self.due)
        target_kwh = np.where(self.goes_on, np.minimum(target_kwh, reachable_kwh), target_kwh)
        planned_kwh = np.where(self.goes_on, target_kwh, self.planned_kwh)
        return replace(
            self,
            start_kwh=start_kwh,
            target_kwh=target_kwh,
            planned_kwh=planned_kwh,
            behind_kwh=none,
            optional_kwh=none,
        )

    def resumed(self, step: int, energy_kwh: Floats) -> Self:
        """What is left of each session from this step on, given its energy then."""
        arrival = np.maximum(self.arrival, step)
        target_kwh = np.minimum(self.target_kwh, self.physics.most_kwh(energy_kwh, arrival, self.due))
        floor_kwh = np.minimum(self.floor_kwh, energy_kwh)
        return replace(self, arrival=arrival, start_kwh=energy_kwh, target_kwh=target_kwh, floor_kwh=floor_kwh)

    def in_step(self, step: int) -> Self:
        """One slot for each session, on a horizon of that step alone. Lines still lead to the declared departure."""
        horizon, leaves = replace(self.horizon, step_count=1), np.minimum(self.leaves - step, 1)
        return replace(self, horizon=horizon, arrival=self.arrival - step, due=self.due - step, leaves=leaves)

    def needing(self, energy_kwh: Floats | None) -> Self:
        """Sessions of one slot each, which need only this energy when it ends."""
        if energy_kwh is None:
            return self
        return replace(self, due=self.leaves, target_kwh=np.minimum(self.target_kwh, energy_kwh))

    def pooled(self, *keys: Floats | Ints | Bools) -> tuple[Self, Ints]:
        """One mean car for the sessions that agree in every key, and each session's pool.

        A pool can do more than its cars can, so it serves forecasts only.
        """
        traits = np.column_stack([*keys, self.max_discharge_kw > 0, *self.members.values()])
        _, examples, pool = np.unique(traits, axis=0, return_index=True, return_inverse=True)

        def mean(values: Floats, weights: Floats) -> Floats:
            return np.asarray(np.bincount(pool, weights * values) / np.bincount(pool, weights), dtype=float)

        arrays: dict[str, Any] = {
            "count": np.bincount(pool, self.count).astype(float),
            "follows_trip": np.zeros(len(examples), dtype=bool),
            "battery_kwh": np.full(len(examples), np.inf),
            # Weighted by power, the pool can store just what its cars can. Rounding keeps whole steps whole.
            **{name: mean(vars(self)[name], self.count * self.max_kw).round(11) for name in _TIMES},
        }
        arrays |= {name: mean(vars(self)[name], self.count) for name in _ARRAYS if name not in arrays}
        members = {key: values[examples] for key, values in self.members.items()}
        return replace(self, table=_NO_TABLE, members=members, **arrays), pool


_ARRAYS = tuple(each.name for each in fields(Sessions) if each.type in (Floats, Bools))


def later_sessions(car: Ints) -> list[Ints]:
    """The rows of all second sessions of a car, then of all third ones: a recursion takes one list at a time."""
    earlier = np.arange(len(car)) - np.searchsorted(car, car)
    return [np.flatnonzero(earlier == number) for number in range(1, earlier.max(initial=0) + 1)]
