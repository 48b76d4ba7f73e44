"""One scenario's whole programme, and the reading of its solution."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from evaopt.arrays import Floats, Ints
from evaopt.markets.market import AnyMarket
from evaopt.markets.records import Report
from evaopt.model.compile import MarketProgram
from evaopt.model.fleet import FleetColumns, add_fleet, baseline_terms
from evaopt.model.groups import use_by_group
from evaopt.model.outcome import NO_SCHEDULE, Outcome, Schedule
from evaopt.model.program import Program, ProgramBuilder
from evaopt.model.review import review
from evaopt.model.sampling import merge_identical
from evaopt.model.site import least_lowering
from evaopt.model.trips import later_stays
from evaopt.model.vehicles import Vehicles

_NOISE_KWH = 1e-6  # for one car: what the solver's tolerance leaves behind


@dataclass(frozen=True, eq=False)
class ScenarioModel:
    name: str
    series: Mapping[str, Floats]
    markets: MarketProgram
    load: Callable[[], Vehicles]
    car_count: int  # once identical cars are merged
    slot_count: int  # likewise
    reviewers: Sequence[AnyMarket] = ()  # the markets that may report on a dispatch

    @classmethod
    def of(cls, name: str, series: Mapping[str, Floats], markets: MarketProgram, vehicles: Vehicles) -> Self:
        distinct, _ = merge_identical(vehicles, markets.groups)
        return cls(name, series, markets, lambda: vehicles, int(distinct.is_final_stay.sum()), len(distinct.step))

    @cached_property
    def vehicles(self) -> Vehicles:
        return self.load()

    @property
    def distinct(self) -> Vehicles:
        """The cars that the programme has."""
        return self._merged[0]

    @property
    def program(self) -> Program:
        """The markets' columns and rows come first, then the cars'."""
        return self._with_fleet[0]

    @property
    def size(self) -> int:
        """About how many columns the programme has, without building it."""
        return self.markets.program.column_count + self.slot_count * (3 + len(self.markets.holdings))

    @property
    def car_columns(self) -> FleetColumns:
        return self._with_fleet[1]

    @property
    def leaving_columns(self) -> Ints:
        """For each of `vehicles`, the column of its energy on leaving."""
        return np.asarray(self.car_columns.energy[self._merged[1]][self.vehicles.is_last])

    @cached_property
    def _merged(self) -> tuple[Vehicles, Ints]:
        return merge_identical(self.vehicles, self.markets.groups)

    @cached_property
    def _with_fleet(self) -> tuple[Program, FleetColumns]:
        builder, markets = ProgramBuilder(self.markets.program), self.markets
        vehicles, lowering_kwh = least_lowering(self.distinct)
        columns = add_fleet(builder, vehicles, markets.totals, markets.holdings, lowering_kwh)
        return builder.build(), columns

    def read_outcome(self, values: Floats) -> Outcome:
        markets, columns = self.markets, self.car_columns

        def per_slot(places: Ints) -> Floats:
            return np.where(places >= 0, np.maximum(values[places], 0.0), 0.0)[self._merged[1]]

        terms = baseline_terms(self.vehicles, markets.holdings, columns)
        baseline_kw = np.sum([per_slot(places) * factor for places, factor in terms], axis=0)
        held_kw: dict[str, Floats] = {}
        called_kw = np.zeros((3, len(baseline_kw)))
        for holding, places in zip(markets.holdings, columns.held, strict=True):
            held_kw[holding.product] = held_kw.get(holding.product, 0.0) + per_slot(places)
            called_kw[0 if holding.is_up else 2] += (
                (-1 if holding.is_up else 1) * holding.power_factor * per_slot(places)
            )
        outcome = Outcome(
            cash=dict(zip(markets.terms, markets.cash.at(values).tolist(), strict=True)),
            products=markets.products,
            position_kw={name: forms.at(values) for name, forms in markets.position_kw.items()},
            shortfall_kw={name: np.maximum(forms.at(values), 0.0) for name, forms in markets.shortfall_kw.items()},
            baseline_kw=self.vehicles.total(baseline_kw),
            reports=read_reports(markets, values),
            decisions=values[markets.decisions.columns],
            curves={name: curve.with_sizes(values[curve.variable]) for name, curve in markets.curves.items()},
            deduction=float(sum(deduct(values) for deduct in markets.deductions)),
            **follow_cars(
                self.vehicles, per_slot(columns.charge), per_slot(columns.discharge), baseline_kw, held_kw, called_kw
            ),
        )
        return replace(outcome, reports=review(self.reviewers, self.name, self.series, self.vehicles, outcome))


def read_reports(markets: MarketProgram, values: Floats) -> dict[str, Report]:
    return {
        name: Report(forms.at(values).reshape(entry.values), entry.units, entry.long_name)
        for name, (forms, entry) in markets.reports.items()
    }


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
    options, hours = vehicles.options, vehicles.horizon.step_hours
    stored_kwh = hours * (options.charge_efficiency * charge_kw - discharge_kw / options.discharge_efficiency)
    cut_kwh, beyond_kwh = _against_needs(vehicles, vehicles.per_vehicle(stored_kwh))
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
        "groups": use_by_group(vehicles, charge_kw, discharge_kw, baseline_kw, held_kw or {}),
    }


def _against_needs(vehicles: Vehicles, stored_kwh: Floats) -> tuple[Floats, Floats]:
    """For each stay, at the meter: what the trip before it went without, and how far past the target the car ends."""
    leaving_kwh, cut_kwh = vehicles.start_kwh + stored_kwh, np.zeros(len(stored_kwh))
    for rows in later_stays(vehicles.car):
        arriving_kwh = leaving_kwh[rows - 1] - vehicles.trip_kwh[rows]
        cut_kwh[rows] = np.maximum(vehicles.floor_kwh[rows] - arriving_kwh, 0.0)
        leaving_kwh[rows] = arriving_kwh + cut_kwh[rows] + stored_kwh[rows]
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
