"""Fewer cars that stand for many: identical ones merged exactly, or a weighted sample. No two batteries are pooled."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from evaopt.arrays import Bools, Floats, Ints
from evaopt.markets.reserve import Group
from evaopt.model.site import charge_at_once
from evaopt.model.vehicles import Vehicles

_PER_SLOT = ("step", "share", "still_storable_kwh")
_NOT_PER_VEHICLE = (*_PER_SLOT, "horizon", "options", "sessions", "vehicle", "car", "feeder", "ends_at_target")
_MOST_LABELS = 12  # a column with more values than this names cars, not kinds of car
_HEAVY = 10.0  # times the mean row's power or energy
_MOST_HEAVY = 200
_KEPT_SHARE = 0.1  # of its even weight, which a sampled car keeps whatever the totals ask
_RIDGE = 1e-3  # how closely the weights chase the totals, against staying even


def slots_in(vehicles: Vehicles, rows: Ints) -> Ints:
    """The slots of these vehicles, in their order."""
    first = np.flatnonzero(vehicles.is_first)
    counts = np.diff(first, append=len(vehicles.step))[rows]
    return np.asarray(np.arange(counts.sum()) + np.repeat(first[rows] - np.cumsum(counts) + counts, counts))


def take(vehicles: Vehicles, rows: Ints) -> Vehicles:
    """Some of the vehicles, in rising order, with all the stays of their cars."""
    slots = slots_in(vehicles, rows)
    own = {
        each.name: getattr(vehicles, each.name)[rows] for each in fields(vehicles) if each.name not in _NOT_PER_VEHICLE
    }
    own |= {name: getattr(vehicles, name)[slots] for name in _PER_SLOT}
    return replace(
        vehicles,
        sessions=vehicles.sessions.iloc[rows],
        car=np.unique(vehicles.car[rows], return_inverse=True)[1],
        vehicle=np.searchsorted(rows, vehicles.vehicle[slots]),
        **own,
    )


def merge_identical(vehicles: Vehicles, groups: Sequence[Group]) -> tuple[Vehicles, Ints]:
    """One vehicle for each kind that the programme cannot tell apart, and the slot that each old slot became."""
    first, last = vehicles.is_first, vehicles.is_last
    has_trips = np.bincount(vehicles.car)[vehicles.car] > 1
    traits = [
        np.where(has_trips, np.arange(len(has_trips)), -1),
        *(per_slot[ends] for per_slot in (vehicles.step, vehicles.share) for ends in (first, last)),
        *(vehicles.slots_of(group)[first] for group in groups if group),
        vehicles.storable_kwh,
        vehicles.max_kw,
        vehicles.max_discharge_kw,
        vehicles.start_kwh,
        vehicles.target_kwh,
        vehicles.floor_kwh,
        vehicles.ceiling_kwh,
    ]
    _, examples, kind = np.unique(np.column_stack(traits), axis=0, return_index=True, return_inverse=True)
    if len(examples) == len(kind):
        return vehicles, np.arange(len(vehicles.step))
    rows = np.sort(examples)
    row = np.searchsorted(rows, examples[kind])
    merged = replace(take(vehicles, rows), count=np.bincount(row, vehicles.count).astype(float))
    return merged, slots_in(merged, row)


def count_distinct(vehicles: Vehicles, groups: Sequence[Group]) -> tuple[int, int]:
    """How many cars and slots are left once identical cars are merged."""
    distinct, _ = merge_identical(vehicles, groups)
    return int(distinct.is_final_stay.sum()), len(distinct.step)


@dataclass(frozen=True, eq=False)
class Pool:
    """Cars picked at random from a fleet, and its heavy rows. Samples from different parts share only the latter."""

    vehicles: Vehicles
    heavy: Ints  # the cars that every sample has, at their own count
    order: Ints  # of the other cars, shuffled
    traits: Floats  # a row for each car, in units of the totals of the fleet's light part; the first is 1
    fleet_traits: Floats  # the mean of that part
    fleet_count: float

    def sample(self, start: int, size: int) -> Vehicles:
        """Weighted so that the sample's power and energy follow the fleet's from step to step."""
        light = np.sort(self.order[: start + size][-size:])
        cars = np.union1d(light, self.heavy)
        sample = take(self.vehicles, np.flatnonzero(np.isin(self.vehicles.car, cars)))
        count, is_light = sample.count[sample.is_final_stay], np.isin(cars, light)
        even, traits = count[is_light] / count[is_light].sum(), self.traits[light]
        kept = _KEPT_SHARE * even
        shares = kept + _calibrate(even - kept, traits, self.fleet_traits - kept @ traits)
        count[is_light] = self.fleet_count * shares / shares.sum()
        return replace(sample, count=count[sample.car])


def draw_pool(vehicles: Vehicles, size: int, stream: np.random.Generator) -> Pool:
    is_heavy = _is_heavy(vehicles)
    heavy, light = np.flatnonzero(is_heavy), np.flatnonzero(~is_heavy)
    drawn = stream.choice(light, min(size, len(light)), replace=False)
    picked = np.union1d(drawn, heavy)
    rows = np.flatnonzero(np.isin(vehicles.car, picked))
    pool, slots = take(vehicles, rows), slots_in(vehicles, rows)
    count = vehicles.count * ~is_heavy[vehicles.car]
    fleet_count = float(count[vehicles.is_final_stay].sum())
    weight, car = count[vehicles.vehicle] / fleet_count, pool.car[pool.vehicle]
    traits, means = [np.ones((len(picked), 1))], [np.ones(1)]
    for place, value in _traits(vehicles):
        mean = np.bincount(place, weight * value)
        if (scale := mean.max()) > 0:
            cells = np.bincount(car * len(mean) + place[slots], value[slots], len(picked) * len(mean))
            traits.append(cells.reshape(len(picked), -1) / scale)
            means.append(mean / scale)
    heavy, order = (np.searchsorted(picked, cars) for cars in (heavy, drawn))
    return Pool(pool, heavy, order, np.hstack(traits), np.concatenate(means), fleet_count)


def _is_heavy(vehicles: Vehicles) -> Bools:
    """The cars, such as a depot's row, that are too large a part of the fleet to leave to chance."""
    size = np.zeros(int(vehicles.car[-1]) + 1)
    for per_car in (vehicles.max_kw + vehicles.max_discharge_kw, np.abs(vehicles.target_kwh - vehicles.start_kwh)):
        own = (vehicles.count * per_car)[vehicles.is_final_stay]
        size = np.maximum(size, own / max(own.mean(), 1e-12))
    return np.asarray(size > max(_HEAVY, np.sort(size)[-_MOST_HEAVY - 1 :][0]))


def _traits(vehicles: Vehicles) -> list[tuple[Ints, Floats]]:
    """What a sample should get right: for each slot, which total it adds to, and how much."""
    vehicle, step, is_whole = vehicles.vehicle, vehicles.step, vehicles.share == 1
    max_kw, least_kwh = vehicles.max_kw[vehicle], np.maximum(vehicles.line_kwh, vehicles.floor_kwh[vehicle])
    due_kwh = np.maximum(vehicles.line_kwh - vehicles.start_kwh[vehicle], 0.0)
    by_step = (
        max_kw * vehicles.share,
        max_kw * is_whole,
        vehicles.max_discharge_kw[vehicle] * is_whole,
        charge_at_once(vehicles),
        np.where(vehicles.is_first, due_kwh, np.maximum(np.diff(due_kwh, prepend=0.0), 0.0)),
        (vehicles.ceiling_kwh[vehicle] - least_kwh) * is_whole,
        np.maximum(vehicles.start_kwh[vehicle] - least_kwh, 0.0) * is_whole,
    )
    traits = [(step, value) for value in by_step]
    for column in vehicles.sessions.select_dtypes(exclude=["number", "datetimetz"]):
        values = vehicles.sessions[column]
        if values.iloc[:1000].nunique() <= _MOST_LABELS:
            label, names = pd.factorize(values, use_na_sentinel=False)
            if 1 < len(names) <= _MOST_LABELS:
                traits.append((label[vehicle], by_step[0]))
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
