"""What one scenario comes to, once it is dispatched."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from evaopt.arrays import Floats, Ints
from evaopt.markets.records import BidCurve, Product, Report

UNGROUPED = "ungrouped"  # the group of cars that name none


@dataclass(frozen=True, eq=False)
class Schedule:
    """A row for each plugged-in step of each vehicle, for one car of its `count`. Rows are alike in every plan."""

    vehicle_ids: tuple[str, ...]
    vehicle: Ints  # a place in `vehicle_ids`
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


@dataclass(frozen=True, eq=False)
class Outcome:
    """Powers are fleet totals for each step. Energies are at the meter."""

    cash: Mapping[str, float]
    products: Mapping[str, Product]
    position_kw: Mapping[str, Floats]  # for every product
    shortfall_kw: Mapping[str, Floats]  # for every reserve product
    charge_kw: Floats
    discharge_kw: Floats
    baseline_kw: Floats
    unserved_kwh: float  # asked for and not given, whatever the cause
    site_limited_kwh: float  # the part of that which the site limit or the feeder caused
    extra_kwh: float  # given beyond the targets
    simultaneous_kwh: float  # charged and discharged again by one car within one step
    reports: Mapping[str, Report]  # the markets' own variables; `imbalance` is one
    schedule: Schedule
    groups: Mapping[str, GroupUse] = field(default_factory=dict)  # empty unless the sessions name groups
    decisions: Floats = field(default_factory=lambda: np.empty(0))  # of the scenario's markets; none for `direct`
    # The power at each of a feeder's places and steps: with every up leg called, with none, and with every down leg.
    place_kw: Floats = field(default_factory=lambda: np.empty(0))
    deduction: float = 0.0  # what the approach counts against the profit, such as a loss under stress
    curves: Mapping[str, BidCurve] = field(default_factory=dict)  # for the products that have one

    @property
    def profit(self) -> float:
        return sum(self.cash.values())
