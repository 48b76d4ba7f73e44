"""From each slot's power to what the cars did: the fleet's and the groups' totals, and what drivers went without."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evaopt.arrays import Floats, Ints
from evaopt.fleet.sessions import Sessions, later_sessions

_NOISE_KWH = 1e-6  # for one car: what the solver's tolerance leaves behind
UNGROUPED = "ungrouped"  # the group of cars that name none


@dataclass(frozen=True, eq=False)
class Schedule:
    """A row for each plugged-in step of each session, for one car of its `count`. Rows are alike in every plan."""

    session_ids: tuple[str, ...]
    session: Ints  # a place in `session_ids`
    step: Ints
    charge_kw: Floats
    discharge_kw: Floats


NO_SCHEDULE = Schedule((), np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))


@dataclass(frozen=True, eq=False)
class GroupUse:
    """The totals of one group's cars, for each step."""

    charge_kw: Floats
    discharge_kw: Floats
    baseline_kw: Floats
    held_kw: Mapping[str, Floats]  # for each reserve product, summed over its legs


def follow_cars(
    sessions: Sessions,
    charge_kw: Floats,
    discharge_kw: Floats,
    baseline_kw: Floats | None = None,
    held_kw: Mapping[str, Floats] | None = None,
    called_kw: Floats | None = None,
    *,
    with_schedule: bool = True,
) -> dict[str, Any]:
    """The fields of an outcome that follow from each slot's power. Without reserves, the baseline is the draw."""
    hours = sessions.horizon.step_hours
    gained_kwh = sessions.physics.stored_kwh(charge_kw, discharge_kw)
    cut_kwh, beyond_kwh = _against_needs(sessions, sessions.per_session(gained_kwh))
    site_limited_kwh = float(sessions.count @ (cut_kwh + np.maximum(-beyond_kwh, 0.0)))
    baseline_kw = charge_kw - discharge_kw if baseline_kw is None else baseline_kw
    return {
        "charge_kw": sessions.total(charge_kw),
        "discharge_kw": sessions.total(discharge_kw),
        "unserved_kwh": float(sessions.count @ sessions.unreachable_kwh) + site_limited_kwh,
        "site_limited_kwh": site_limited_kwh,
        "extra_kwh": float(sessions.count @ np.maximum(beyond_kwh, 0.0)),
        "simultaneous_kwh": float(sessions.total(np.minimum(charge_kw, discharge_kw)).sum() * hours),
        "schedule": _schedule(sessions, charge_kw, discharge_kw) if with_schedule else NO_SCHEDULE,
        "place_kw": np.array(
            [sessions.by_place(baseline_kw + kw) for kw in ((0, 0, 0) if called_kw is None else called_kw)]
        ),
        "groups": _use_by_group(sessions, charge_kw, discharge_kw, baseline_kw, held_kw or {}),
    }


def _against_needs(sessions: Sessions, gained_kwh: Floats) -> tuple[Floats, Floats]:
    """For each session, at the meter: what the trip before it lacked, and how far past the target the car ends."""
    leaving_kwh, cut_kwh = sessions.start_kwh + gained_kwh, np.zeros(len(gained_kwh))
    for rows in later_sessions(sessions.car):
        arriving_kwh = leaving_kwh[rows - 1] - sessions.trip_kwh[rows]
        cut_kwh[rows] = np.maximum(sessions.floor_kwh[rows] - arriving_kwh, 0.0)
        leaving_kwh[rows] = arriving_kwh + cut_kwh[rows] + gained_kwh[rows]
    beyond_kwh = np.where(sessions.is_final, leaving_kwh - sessions.target_kwh, 0.0)
    beyond_kwh -= np.clip(beyond_kwh, 0.0, sessions.optional_kwh)
    at_meter_kwh = np.array([cut_kwh, beyond_kwh]) / sessions.options.charge_efficiency
    at_meter_kwh[np.abs(at_meter_kwh) < _NOISE_KWH] = 0.0
    return at_meter_kwh[0], at_meter_kwh[1]


def _schedule(sessions: Sessions, charge_kw: Floats, discharge_kw: Floats) -> Schedule:
    # A session that wraps all the way round meets its first step again; the two parts make one row.
    step_count = sessions.horizon.step_count
    keys, row = np.unique(sessions.session * step_count + sessions.step, return_inverse=True)
    return Schedule(
        session_ids=tuple(sessions.table.get("id", ())),
        session=keys // step_count,
        step=keys % step_count,
        charge_kw=np.bincount(row, charge_kw).astype(float),
        discharge_kw=np.bincount(row, discharge_kw).astype(float),
    )


def _use_by_group(
    sessions: Sessions, charge_kw: Floats, discharge_kw: Floats, baseline_kw: Floats, held_kw: Mapping[str, Floats]
) -> dict[str, GroupUse]:
    """Empty unless the sessions have a column `group`. `held_kw` has each slot's power for each reserve product."""
    if "group" not in sessions.table:
        return {}
    kind, values = pd.factorize(sessions.table["group"].to_numpy(object), use_na_sentinel=False)
    of_kind, names = pd.factorize(np.array([UNGROUPED if pd.isna(each) else str(each) for each in values], object))
    group, steps = of_kind[kind], sessions.horizon.step_count
    cell, count = group[sessions.session] * steps + sessions.step, sessions.count[sessions.session]

    def totals(per_slot: Floats) -> Floats:
        return np.bincount(cell, count * per_slot, minlength=len(names) * steps).reshape(-1, steps).astype(float)

    charge, discharge, baseline = totals(charge_kw), totals(discharge_kw), totals(baseline_kw)
    held = {product: totals(kw) for product, kw in held_kw.items()}
    return {
        name: GroupUse(charge[at], discharge[at], baseline[at], {product: kw[at] for product, kw in held.items()})
        for at, name in enumerate(names)
    }
