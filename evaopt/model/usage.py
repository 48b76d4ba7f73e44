"""From each slot's power to what the cars did: the fleet's and the groups' totals, and what drivers went without."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from evaopt.arrays import Floats
from evaopt.model.outcome import NO_SCHEDULE, UNGROUPED, GroupUse, Schedule
from evaopt.model.trips import later_stays
from evaopt.model.vehicles import Vehicles, stored_kwh

_NOISE_KWH = 1e-6  # for one car: what the solver's tolerance leaves behind


def follow_cars(
    vehicles: Vehicles,
    charge_kw: Floats,
    discharge_kw: Floats,
    baseline_kw: Floats | None = None,
    held_kw: Mapping[str, Floats] | None = None,
    called_kw: Floats | None = None,
    *,
    with_schedule: bool = True,
) -> dict[str, Any]:
    """The fields of an outcome that follow from each slot's power. Without reserves, the baseline is the draw."""
    hours = vehicles.horizon.step_hours
    gained_kwh = stored_kwh(charge_kw, discharge_kw, hours, vehicles.options)
    cut_kwh, beyond_kwh = _against_needs(vehicles, vehicles.per_vehicle(gained_kwh))
    site_limited_kwh = float(vehicles.count @ (cut_kwh + np.maximum(-beyond_kwh, 0.0)))
    baseline_kw = charge_kw - discharge_kw if baseline_kw is None else baseline_kw
    return {
        "charge_kw": vehicles.total(charge_kw),
        "discharge_kw": vehicles.total(discharge_kw),
        "unserved_kwh": float(vehicles.count @ vehicles.unreachable_kwh) + site_limited_kwh,
        "site_limited_kwh": site_limited_kwh,
        "extra_kwh": float(vehicles.count @ np.maximum(beyond_kwh, 0.0)),
        "simultaneous_kwh": float(vehicles.total(np.minimum(charge_kw, discharge_kw)).sum() * hours),
        "schedule": _schedule(vehicles, charge_kw, discharge_kw) if with_schedule else NO_SCHEDULE,
        "place_kw": np.array(
            [vehicles.by_place(baseline_kw + kw) for kw in ((0, 0, 0) if called_kw is None else called_kw)]
        ),
        "groups": _use_by_group(vehicles, charge_kw, discharge_kw, baseline_kw, held_kw or {}),
    }


def _against_needs(vehicles: Vehicles, gained_kwh: Floats) -> tuple[Floats, Floats]:
    """For each stay, at the meter: what the trip before it went without, and how far past the target the car ends."""
    leaving_kwh, cut_kwh = vehicles.start_kwh + gained_kwh, np.zeros(len(gained_kwh))
    for rows in later_stays(vehicles.car):
        arriving_kwh = leaving_kwh[rows - 1] - vehicles.trip_kwh[rows]
        cut_kwh[rows] = np.maximum(vehicles.floor_kwh[rows] - arriving_kwh, 0.0)
        leaving_kwh[rows] = arriving_kwh + cut_kwh[rows] + gained_kwh[rows]
    beyond_kwh = np.where(vehicles.is_final_stay, leaving_kwh - vehicles.target_kwh, 0.0)
    at_meter_kwh = np.array([cut_kwh, beyond_kwh]) / vehicles.options.charge_efficiency
    at_meter_kwh[np.abs(at_meter_kwh) < _NOISE_KWH] = 0.0
    return at_meter_kwh[0], at_meter_kwh[1]


def _schedule(vehicles: Vehicles, charge_kw: Floats, discharge_kw: Floats) -> Schedule:
    # A stay that wraps all the way round meets its first step again; the two parts make one row.
    step_count = vehicles.horizon.step_count
    keys, row = np.unique(vehicles.vehicle * step_count + vehicles.step, return_inverse=True)
    return Schedule(
        vehicle_ids=tuple(vehicles.sessions["id"]),
        vehicle=keys // step_count,
        step=keys % step_count,
        charge_kw=np.bincount(row, charge_kw).astype(float),
        discharge_kw=np.bincount(row, discharge_kw).astype(float),
    )


def _use_by_group(
    vehicles: Vehicles, charge_kw: Floats, discharge_kw: Floats, baseline_kw: Floats, held_kw: Mapping[str, Floats]
) -> dict[str, GroupUse]:
    """Empty unless the sessions have a column `group`. `held_kw` has each slot's power for each reserve product."""
    if "group" not in vehicles.sessions:
        return {}
    group, names = pd.factorize(vehicles.sessions["group"].astype(object).fillna(UNGROUPED).astype(str))
    steps = vehicles.horizon.step_count
    cell, count = group[vehicles.vehicle] * steps + vehicles.step, vehicles.count[vehicles.vehicle]

    def totals(per_slot: Floats) -> Floats:
        return np.bincount(cell, count * per_slot, minlength=len(names) * steps).reshape(-1, steps).astype(float)

    charge, discharge, baseline = totals(charge_kw), totals(discharge_kw), totals(baseline_kw)
    held = {product: totals(kw) for product, kw in held_kw.items()}
    return {
        name: GroupUse(charge[at], discharge[at], baseline[at], {product: kw[at] for product, kw in held.items()})
        for at, name in enumerate(names)
    }
