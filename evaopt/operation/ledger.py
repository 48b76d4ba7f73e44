"""What one approach's days came to for the drivers, and the bill for what they got less than by direct charging."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evaopt.arrays import Floats
from evaopt.operation.period import Period
from evaopt.operation.records import DayRecord
from evaopt.solver.choices import DIRECT

_NOISE_KWH = 1e-5  # for one car: what the solver's tolerance leaves behind


@dataclass(frozen=True, eq=False)
class Ledger:
    """Energies are at the meter. A loss counts on the day on which the car leaves."""

    unserved_kwh: Floats  # for each day that was lived
    left_early_kwh: Floats
    owed_cash: Floats
    given_kwh: Floats  # for one car of each of the period's visits


def make_ledger(period: Period, records: Sequence[DayRecord], approach: str) -> Ledger:
    efficiency = period.study.fleet.charge_efficiency
    given_kwh, days, yesterday_kwh = np.zeros(len(period.visits.stays)), [], None
    for day, record in enumerate(records):
        if record.skipped:
            yesterday_kwh = None
            continue
        rows, energy_kwh = period.rows(day), record.accounts[approach].energy_kwh
        given_kwh[rows] += (energy_kwh - period.opening_kwh(day, yesterday_kwh)) / efficiency
        visits, yesterday_kwh = period.visits.take(rows), energy_kwh
        stays = visits.stays
        lacking_kwh = (stays.target_kwh - np.array([energy_kwh, record.accounts[DIRECT].energy_kwh])) / efficiency
        own_kwh, direct_kwh = np.where(lacking_kwh > _NOISE_KWH, lacking_kwh, 0.0)
        has_left = stays.leaves <= period.first_step(day) + period.horizons[day].step_count
        is_last = day + 1 == len(records) or bool(records[day + 1].skipped)
        owed_kwh = np.where(has_left, np.maximum(own_kwh - direct_kwh, 0.0), (own_kwh - direct_kwh) * is_last)
        days.append(
            (
                (stays.count * has_left) @ (visits.unreachable_kwh + own_kwh * ~visits.left_early),
                (stays.count * has_left) @ (own_kwh * visits.left_early),
                -(stays.count @ owed_kwh) * record.owed_price,
            )
        )
    unserved_kwh, left_early_kwh, owed_cash = np.array(days).T
    return Ledger(unserved_kwh, left_early_kwh, owed_cash, given_kwh)
