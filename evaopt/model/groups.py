"""Each group's part of the fleet's totals, where the sessions have a column `group`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from evaopt.arrays import Floats
from evaopt.model.outcome import UNGROUPED, GroupUse
from evaopt.model.vehicles import Vehicles


def use_by_group(
    vehicles: Vehicles, charge_kw: Floats, discharge_kw: Floats, baseline_kw: Floats, held_kw: Mapping[str, Floats]
) -> dict[str, GroupUse]:
    """From powers for each slot; `held_kw` has them for each reserve product."""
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
