"""Fewer cars that stand for many: identical ones merged exactly, or a weighted sample. No two batteries are pooled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from evaopt.arrays import Bools, Floats, Ints
from evaopt.fleet.connection_limit import direct_kw
from evaopt.fleet.sessions import Sessions
from evaopt.fleet.uncontrolled import uncontrolled_kw
from evaopt.fleet.usage import follow_cars
from evaopt.markets.reserve import Group

_MOST_LABELS = 12  # a column with more values than this names cars, not kinds of car
_HEAVY = 10.0  # times the mean row's power or energy
_MOST_HEAVY = 200
_KEPT_SHARE = 0.1  # of its even weight, which a sampled car keeps whatever the totals ask
_RIDGE = 1e-3  # how closely the weights chase the totals, against staying even


def slots_in(sessions: Sessions, rows: Ints) -> Ints:
    """The slots of these sessions, in their order."""
    first, counts = np.flatnonzero(sessions.is_first), sessions.slot_counts[rows]
    return np.asarray(np.arange(counts.sum()) + np.repeat(first[rows] - np.cumsum(counts) + counts, counts))


def merge_identical(sessions: Sessions, groups: Sequence[Group]) -> tuple[Sessions, Ints]:
    """One session for each kind that the programme cannot tell apart, and the slot that each old slot became."""
    lap = sessions.horizon.step_count * np.floor(sessions.arrival / sessions.horizon.step_count)
    has_trips = np.bincount(sessions.car)[sessions.car] > 1
    if np.count_nonzero(~has_trips) < 2:
        return sessions, np.arange(len(sessions.step))
    traits = [
        np.where(has_trips, np.arange(len(has_trips)), -1),
        *(times - lap for times in (sessions.arrival, sessions.leaves, sessions.due)),
        *(sessions.in_group(group) for group in groups if group),
        sessions.battery_kwh,
        sessions.max_kw,
        sessions.max_discharge_kw,
        sessions.start_kwh,
        sessions.target_kwh,
        sessions.floor_kwh,
        sessions.ceiling_kwh,
        sessions.behind_kwh,
        sessions.optional_kwh,
    ]
    _, examples, kind = np.unique(np.column_stack(traits), axis=0, return_index=True, return_inverse=True)
    if len(examples) == len(kind):
        return sessions, np.arange(len(sessions.step))
    rows = np.sort(examples)
    row = np.searchsorted(rows, examples[kind])
    merged = replace(sessions.take(rows), count=np.bincount(row, sessions.count).astype(float))
    return merged, slots_in(merged, row)


def count_distinct(sessions: Sessions, groups: Sequence[Group]) -> tuple[int, int]:
    """How many cars and slots are left once identical cars are merged."""
    distinct, _ = merge_identical(sessions, groups)
    return int(distinct.is_final.sum()), len(distinct.step)


@dataclass(frozen=True, eq=False)
class Pool:
    """Cars picked at random from a fleet, and its heavy rows. Samples from different parts share only the latter."""

    sessions: Sessions
    heavy: Ints  # the cars that every sample has, at their own count
    order: Ints  # of the other cars, shuffled
    traits: Floats  # a row for each car, in units of the totals of the fleet's light part; the first is 1
    fleet_traits: Floats  # the mean of that part
    fleet_count: float

    def sample(self, start: int, size: int) -> Sessions:
        """Weighted so that the sample's power and energy follow the fleet's from step to step."""
        light = np.sort(self.order[: start + size][-size:])
        cars = np.union1d(light, self.heavy)
        sample = self.sessions.take(np.flatnonzero(np.isin(self.sessions.car, cars)))
        count, is_light = sample.count[sample.is_final], np.isin(cars, light)
        even, traits = count[is_light] / count[is_light].sum(), self.traits[light]
        kept = _KEPT_SHARE * even
        shares = kept + _calibrate(even - kept, traits, self.fleet_traits - kept @ traits)
        count[is_light] = self.fleet_count * shares / shares.sum()
        return replace(sample, count=count[sample.car])


def draw_pool(sessions: Sessions, size: int, stream: np.random.Generator) -> Pool:
    is_heavy = _is_heavy(sessions)
    heavy, light = np.flatnonzero(is_heavy), np.flatnonzero(~is_heavy)
    drawn = stream.choice(light, min(size, len(light)), replace=False)
    picked = np.union1d(drawn, heavy)
    rows = np.flatnonzero(np.isin(sessions.car, picked))
    pool, slots = sessions.take(rows), slots_in(sessions, rows)
    count = sessions.count * ~is_heavy[sessions.car]
    fleet_count = float(count[sessions.is_final].sum())
    weight, car = count[sessions.session] / fleet_count, pool.car[pool.session]
    traits, means = [np.ones((len(picked), 1))], [np.ones(1)]
    for place, value in _traits(sessions):
        mean = np.bincount(place, weight * value)
        if (scale := mean.max()) > 0:
            cells = np.bincount(car * len(mean) + place[slots], value[slots], len(picked) * len(mean))
            traits.append(cells.reshape(len(picked), -1) / scale)
            means.append(mean / scale)
    heavy, order = (np.searchsorted(picked, cars) for cars in (heavy, drawn))
    return Pool(pool, heavy, order, np.hstack(traits), np.concatenate(means), fleet_count)


def _is_heavy(sessions: Sessions) -> Bools:
    """The cars, such as a depot's row, that are too large a part of the fleet to leave to chance."""
    size = np.zeros(int(sessions.car[-1]) + 1)
    for per_car in (sessions.max_kw + sessions.max_discharge_kw, np.abs(sessions.target_kwh - sessions.start_kwh)):
        own = (sessions.count * per_car)[sessions.is_final]
        size = np.maximum(size, own / max(own.mean(), 1e-12))
    return np.asarray(size > max(_HEAVY, np.sort(size)[-_MOST_HEAVY - 1 :][0]))


def _traits(sessions: Sessions) -> list[tuple[Ints, Floats]]:
    """What a sample should get right: for each slot, which total it adds to, and how much."""
    session, step, is_whole = sessions.session, sessions.step, sessions.share == 1
    max_kw, least_kwh = sessions.max_kw[session], np.maximum(sessions.line_kwh, sessions.floor_kwh[session])
    due_kwh = np.maximum(sessions.line_kwh - sessions.start_kwh[session], 0.0)
    by_step = (
        max_kw * sessions.share,
        max_kw * is_whole,
        sessions.max_discharge_kw[session] * is_whole,
        uncontrolled_kw(sessions),
        np.where(sessions.is_first, due_kwh, np.maximum(np.diff(due_kwh, prepend=0.0), 0.0)),
        (sessions.ceiling_kwh[session] - least_kwh) * is_whole,
        np.maximum(sessions.start_kwh[session] - least_kwh, 0.0) * is_whole,
    )
    traits = [(step, value) for value in by_step]
    if sessions.goes_on.any():  # the markets' programme prices their energy against the whole fleet's
        for kwh in (sessions.optional_kwh, sessions.target_kwh - sessions.start_kwh):
            traits.append((0 * step, (kwh * sessions.goes_on)[session] * sessions.is_last))
    for column in sessions.table.select_dtypes(exclude=["number", "datetimetz"]):
        values = sessions.table[column]
        if values.iloc[:1000].nunique() <= _MOST_LABELS:
            label, names = pd.factorize(values, use_na_sentinel=False)
            if 1 < len(names) <= _MOST_LABELS:
                traits.append((label[session], by_step[0]))
    return traits


def _calibrate(shares: Floats, traits: Floats, wanted: Floats) -> Floats:
    """Raking: the positive shares nearest to the given ones whose traits have about the wanted means."""

    def loss(tilt: Floats) -> float:
        return float(shares @ np.exp(np.minimum(traits @ tilt, 30.0)) - wanted @ tilt + _RIDGE / 2 * tilt @ tilt)

    tilt = np.zeros(len(wanted))
    for _ in range(20):
        tilted = shares * np.exp(traits @ tilt)
        slope = tilted @ traits - wanted + _RIDGE * tilt
        step = np.linalg.solve((traits.T * tilted) @ traits + _RIDGE * np.eye(len(wanted)), slope)
        if slope @ step < 1e-8:
            break
        while loss(tilt - step) > loss(tilt):
            step /= 2
        tilt -= step
    return np.asarray(shares * np.exp(traits @ tilt))


class RealFleet:
    """The cars are laid out when first asked for, so a rank that never asks for a scenario never builds it."""

    def __init__(self, lay_out: Callable[[], Sessions], pool_size: int, seed: int) -> None:
        self._lay_out, self._pool_size, self._seed = lay_out, pool_size, seed
        self._kept: Sessions | None = None
        self._keeps = True

    def load(self) -> Sessions:
        sessions = self._lay_out() if self._kept is None else self._kept
        if self._keeps:
            self._kept = sessions
        return sessions

    def direct(self, *, with_schedule: bool) -> dict[str, Any]:
        """The fields of the outcome of direct charging that follow from the cars."""
        return self._charge_directly(with_schedule=True) if with_schedule else self._direct_totals

    @cached_property
    def pool(self) -> Pool:
        return draw_pool(self.load(), self._pool_size, np.random.default_rng(self._seed))

    @cached_property
    def slot_count(self) -> int:
        return len(self.load().step)

    def let_go(self) -> None:
        """Keep only the pool, the size and the totals of direct charging."""
        _ = self.pool, self.slot_count, self._direct_totals
        self._kept, self._keeps = None, False

    @cached_property
    def _direct_totals(self) -> dict[str, Any]:
        return self._charge_directly(with_schedule=False)

    def _charge_directly(self, with_schedule: bool) -> dict[str, Any]:
        sessions = self.load().as_direct()
        charge_kw = direct_kw(sessions)
        return follow_cars(sessions, charge_kw, np.zeros_like(charge_kw), with_schedule=with_schedule)
