"""Sessions laid onto the horizon's steps, with the limits of each battery."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from evaopt.arrays import Bools, Floats, Ints
from evaopt.errors import InputError
from evaopt.markets.reserve import Group
from evaopt.study.horizon import Horizon
from evaopt.study.schema import FleetOptions


@dataclass(frozen=True, eq=False)
class Vehicles:
    """A scenario's cars. A *slot* is one plugged-in step of one vehicle; a vehicle's slots follow each other."""

    horizon: Horizon
    options: FleetOptions
    sessions: pd.DataFrame  # a row for each vehicle

    # For each vehicle
    count: Floats
    max_kw: Floats
    max_discharge_kw: Floats
    start_kwh: Floats
    target_kwh: Floats
    floor_kwh: Floats
    ceiling_kwh: Floats
    unreachable_kwh: Floats  # at the meter: asked for, but more than the charger or the battery can take

    # For each slot
    vehicle: Ints
    step: Ints
    share: Floats  # of the step that the car is plugged in
    line_kwh: Floats  # least energy at the end of the step from which the target is still reachable

    @cached_property
    def is_first(self) -> Bools:
        return np.diff(self.vehicle, prepend=-1).astype(bool)

    @cached_property
    def is_last(self) -> Bools:
        return np.diff(self.vehicle, append=-1).astype(bool)

    def total(self, per_slot: Floats) -> Floats:
        """The sum over all cars, for each step."""
        weights = self.count[self.vehicle] * per_slot
        return np.bincount(self.step, weights, minlength=self.horizon.step_count).astype(float)

    def per_vehicle(self, per_slot: Floats) -> Floats:
        return np.bincount(self.vehicle, per_slot, minlength=len(self.count)).astype(float)

    def slots_of(self, group: Group) -> Bools:
        belongs = np.ones(len(self.count), dtype=bool)
        for column, values in group.items():
            if column in self.sessions:
                belongs &= self.sessions[column].isin(values).to_numpy()
            elif len(belongs):
                raise InputError(f"A market picks cars by '{column}'. Add that column to the sessions.")
        return belongs[self.vehicle]


def lay_out_vehicles(sessions: pd.DataFrame, horizon: Horizon, options: FleetOptions) -> Vehicles:
    """Each car's target and line.

    target = min(e0 + ηc · min(energy, P · dt · Σ a), ceiling)
    line[t] = target − ηc · P · dt · Σ_{u>t} a[u]
    """
    arrival, departure = (
        _steps_from_start(sessions["arrival"], horizon),
        _steps_from_start(sessions["departure"], horizon),
    )
    begin, end = _cut_at_edges(arrival, departure, horizon)
    inside = end > begin
    sessions, begin, end = sessions[inside], begin[inside], end[inside]
    asked_kwh = sessions["energy_kwh"].to_numpy(float) * (end - begin) / (departure - arrival)[inside]

    max_kw = sessions["max_kw"].to_numpy(float)
    battery_kwh = sessions["battery_kwh"].to_numpy(float)
    start_kwh = sessions["arrival_soc"].to_numpy(float) * battery_kwh
    has_battery = ~np.isnan(start_kwh)
    start_kwh = np.where(has_battery, start_kwh, 0.0)
    efficiency = options.charge_efficiency
    wanted_kwh = start_kwh + efficiency * np.minimum(asked_kwh, max_kw * horizon.step_hours * (end - begin))
    ceiling_kwh = np.where(has_battery, np.maximum(options.max_soc * battery_kwh, start_kwh), wanted_kwh)
    target_kwh = np.minimum(wanted_kwh, ceiling_kwh)
    unreachable_kwh = asked_kwh - (target_kwh - start_kwh) / efficiency

    first_step = np.floor(begin).astype(np.int64)
    slot_count = np.ceil(end).astype(np.int64) - first_step
    vehicle = np.repeat(np.arange(len(begin)), slot_count)
    step = np.arange(len(vehicle)) + (first_step - np.cumsum(slot_count) + slot_count)[vehicle]
    plugged_until = np.minimum(step + 1, end[vehicle])
    later_hours = (end[vehicle] - plugged_until) * horizon.step_hours
    return Vehicles(
        horizon=horizon,
        options=options,
        sessions=sessions,
        count=sessions["count"].to_numpy(float),
        max_kw=max_kw,
        max_discharge_kw=np.where(has_battery, sessions["max_discharge_kw"].to_numpy(float), 0.0),
        start_kwh=start_kwh,
        target_kwh=target_kwh,
        floor_kwh=np.where(has_battery, np.minimum(options.min_soc * battery_kwh, start_kwh), 0.0),
        ceiling_kwh=ceiling_kwh,
        unreachable_kwh=np.where(unreachable_kwh > 1e-9, unreachable_kwh, 0.0),
        vehicle=vehicle,
        step=step % horizon.step_count,
        share=plugged_until - np.maximum(step, begin[vehicle]),
        line_kwh=target_kwh[vehicle] - efficiency * max_kw[vehicle] * later_hours,
    )


def _steps_from_start(stamps: pd.Series, horizon: Horizon) -> Floats:
    if stamps.empty:
        return np.empty(0)
    return np.asarray((stamps - horizon.start) / horizon.step, dtype=float)


def _cut_at_edges(arrival: Floats, departure: Floats, horizon: Horizon) -> tuple[Floats, Floats]:
    """The part of each stay that counts. A wrapped stay runs past the horizon here, and comes round again later."""
    if horizon.edges == "wrap":
        return arrival, np.minimum(departure, arrival + horizon.step_count)
    return np.maximum(arrival, 0.0), np.minimum(departure, horizon.step_count)
