"""The part of a step that has passed when the controller plans again, on seeing who has plugged in since."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from evaopt.arrays import Floats
from evaopt.markets.book import Holding
from evaopt.model.fleet import FleetColumns, baseline_terms
from evaopt.model.program import ProgramBuilder
from evaopt.model.vehicles import Vehicles
from evaopt.operation.stays import Stays

_LEEWAY_KW = 1e-7


@dataclass(frozen=True, eq=False)
class Elapsed:
    """`kw` has a row each for charging, discharging and every leg held, and a column for each known car.

    They are means over the whole step, so a car that drew 4 kW for half of it has 2.
    """

    share: float
    kw: Floats

    def carried_on(self, planned_kw: Floats, cars: Stays, step: int, share: float) -> Self:
        """Until `share` of the step, each car works evenly through what is left of its plan for the step."""
        left, still_left = (_time_left(cars, step, each) for each in (self.share, share))
        progress = np.divide(left - still_left, left, out=np.ones_like(left), where=left > 0)
        return type(self)(share, self.kw + progress * np.maximum(planned_kw - self.kw, 0.0))

    def joined_by(self, charge_kw: Floats) -> Self:
        newcomers_kw = np.zeros((len(self.kw), len(charge_kw)))
        newcomers_kw[0] = charge_kw
        return type(self)(self.share, np.hstack([self.kw, newcomers_kw]))

    def most_held_kw(self, known: Stays, leg: int, bid_kw: float) -> float:
        """What was missing until now cannot be made up for."""
        return float(known.count @ self.kw[2 + leg] + (1 - self.share) * bid_kw + _LEEWAY_KW * known.count.sum())

    def bind(
        self,
        builder: ProgramBuilder,
        known: Stays,
        step: int,
        slots: Vehicles,
        columns: FleetColumns,
        legs: Sequence[Holding],
    ) -> None:
        """What was done stays done, and the rest of the step must keep to each charger's limits by itself.

        x ≥ done,   and with x − done in place of x:   c/P + d/Pd ≤ time left,   −Pd ≤ (b ∓ Σ f·r) / time left ≤ P
        """
        own, left = slice(len(known)), _time_left(known, step, self.share)
        places = [each[own] for each in (columns.charge, columns.discharge, *columns.held)]

        def limit(factors: Sequence[Floats | float], most_kw: Floats) -> None:
            done_kw = sum(factor * kw for factor, kw in zip(factors, self.kw, strict=True))
            rows = builder.add_rows(len(known), upper=most_kw + done_kw + _LEEWAY_KW)
            for factor, at in zip(factors, places, strict=True):
                builder.add_entries(rows, at, factor)

        for at, kw in zip(places, self.kw, strict=True):
            is_done = (at >= 0) & (kw > _LEEWAY_KW)
            builder.add_entries(builder.add_rows(int(is_done.sum()), lower=kw[is_done] - _LEEWAY_KW), at[is_done], 1.0)
        per_discharge = known.max_kw / np.where(known.max_discharge_kw > 0, known.max_discharge_kw, 1.0)
        limit([1.0, per_discharge, *[0.0] * len(legs)], left * known.max_kw)
        baseline = [factor[own] for _, factor in baseline_terms(slots, legs, columns)]
        for is_up, sign, most_kw in ((True, -1.0, known.max_discharge_kw), (False, 1.0, known.max_kw)) if legs else ():
            called = [0.0, 0.0, *(leg.power_factor * (leg.is_up == is_up) for leg in legs)]
            limit([sign * each + more for each, more in zip(baseline, called, strict=True)], left * most_kw)


def _time_left(cars: Stays, step: int, share: float) -> Floats:
    return np.asarray(np.maximum(np.minimum(cars.due, step + 1) - np.maximum(cars.arrival, step + share), 0.0))
