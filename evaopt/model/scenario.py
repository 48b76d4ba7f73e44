"""One scenario's whole programme, and the reading of its solution."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from evaopt.arrays import Floats, Ints
from evaopt.markets.market import AnyMarket
from evaopt.model.fleet import FleetColumns, add_fleet, baseline_terms, read_columns
from evaopt.model.market_program import MarketProgram
from evaopt.model.outcome import Outcome
from evaopt.model.program import Program, ProgramBuilder
from evaopt.model.review import review
from evaopt.model.sampling import count_distinct, merge_identical
from evaopt.model.site import least_lowering
from evaopt.model.usage import follow_cars
from evaopt.model.vehicles import Vehicles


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
        return cls(name, series, markets, lambda: vehicles, *count_distinct(vehicles, markets.groups))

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
            return read_columns(values, places)[self._merged[1]]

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
            cash=markets.cash_at(values),
            products=markets.products,
            position_kw=markets.positions_at(values),
            shortfall_kw=markets.shortfalls_at(values),
            baseline_kw=self.vehicles.total(baseline_kw),
            reports=markets.reports_at(values),
            decisions=values[markets.decisions.columns],
            curves={name: curve.with_sizes(values[curve.variable]) for name, curve in markets.curves.items()},
            deduction=float(sum(deduct(values) for deduct in markets.deductions)),
            **follow_cars(
                self.vehicles, per_slot(columns.charge), per_slot(columns.discharge), baseline_kw, held_kw, called_kw
            ),
        )
        return replace(outcome, reports=review(self.reviewers, self.name, self.series, self.vehicles, outcome))
