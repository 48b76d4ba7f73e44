"""One scenario's whole programme, and the reading of its solution."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from evaopt.arrays import Floats, Ints
from evaopt.fleet.connection_limit import least_lowering
from evaopt.fleet.constraints import FleetColumns, add_fleet, baseline_factors, has_chain_structure, read_powers
from evaopt.fleet.sampling import count_distinct, merge_identical
from evaopt.fleet.sessions import Sessions
from evaopt.fleet.usage import follow_cars
from evaopt.markets.market import AnyMarket
from evaopt.milp.program import Program, ProgramBuilder
from evaopt.model.distributing import RemoteMarkets, held_here
from evaopt.model.market_building import review
from evaopt.model.market_program import MarketProgram
from evaopt.model.outcome import Outcome


@dataclass(frozen=True, eq=False)
class ScenarioModel:
    name: str
    series: Mapping[str, Floats]
    source: MarketProgram | RemoteMarkets  # of `markets`
    load: Callable[[], Sessions]
    car_count: int  # once identical cars are merged
    slot_count: int  # likewise
    reviewers: Sequence[AnyMarket] = ()  # the markets that may report on a dispatch

    @classmethod
    def of(cls, name: str, series: Mapping[str, Floats], markets: MarketProgram, sessions: Sessions) -> Self:
        return cls(name, series, markets, lambda: sessions, *count_distinct(sessions, markets.groups))

    def with_markets(self, markets: MarketProgram) -> Self:
        return replace(self, source=markets)

    @property
    def markets(self) -> MarketProgram:
        return held_here(self.source)

    @cached_property
    def sessions(self) -> Sessions:
        return self.load()

    @property
    def distinct(self) -> Sessions:
        """The cars that the programme has."""
        return self._merged[0]

    @property
    def program(self) -> Program:
        """The markets' columns and rows come first, then the cars'."""
        return self._with_fleet[0]

    @property
    def size(self) -> int:
        """About how many columns the programme has, without building it."""
        return self.source.column_count + self.slot_count * (3 + self.source.leg_count)

    @property
    def car_columns(self) -> FleetColumns:
        return self._with_fleet[1]

    @property
    def leaving_columns(self) -> Ints:
        """For each of `sessions`, the column of its energy on leaving."""
        return np.asarray(self.car_columns.energy[self._merged[1]][self.sessions.is_last])

    @cached_property
    def has_chains(self) -> bool:
        """Whether the interior-point method can take the cars. It cannot where a limit lowers their targets."""
        markets = self.markets.program
        return has_chain_structure(self.program, self.car_columns, markets.row_count, markets.column_count)

    @property
    def is_short_of_energy(self) -> bool:
        """Whether a limit on the fleet lowers a target or cuts a trip."""
        sessions, lowering_kwh = self._lowered
        return bool(lowering_kwh or not np.allclose(sessions.trip_kwh, self.distinct.trip_kwh, rtol=0, atol=1e-6))

    @cached_property
    def _lowered(self) -> tuple[Sessions, float]:
        return least_lowering(self.distinct)

    @cached_property
    def _merged(self) -> tuple[Sessions, Ints]:
        return merge_identical(self.sessions, self.markets.groups)

    @cached_property
    def _with_fleet(self) -> tuple[Program, FleetColumns]:
        builder, markets = ProgramBuilder(self.markets.program), self.markets
        sessions, lowering_kwh = self._lowered
        columns = add_fleet(builder, sessions, markets.totals, markets.holdings, lowering_kwh)
        return builder.build(), columns

    def read_outcome(self, values: Floats) -> Outcome:
        markets, sessions, held_kw = self.markets, self.sessions, dict[str, Floats]()
        powers_kw = read_powers(values, self.car_columns)[:, self._merged[1]]
        baseline_kw = (baseline_factors(sessions, markets.holdings) * powers_kw).sum(axis=0)
        called_kw = np.zeros((3, len(baseline_kw)))
        for leg, kw in zip(markets.holdings, powers_kw[2:], strict=True):
            held_kw[leg.product] = held_kw.get(leg.product, 0.0) + kw
            called_kw[0 if leg.is_up else 2] += (-1 if leg.is_up else 1) * leg.headroom_ratio * kw
        outcome = Outcome(
            cash=markets.cash_at(values),
            products=markets.products,
            position_kw=markets.positions_at(values),
            shortfall_kw=markets.shortfalls_at(values),
            baseline_kw=self.sessions.total(baseline_kw),
            reports=markets.reports_at(values),
            decisions=values[markets.decisions.columns],
            market_values=values[: markets.program.column_count].copy(),
            curves={name: curve.with_sizes(values[curve.variable]) for name, curve in markets.curves.items()},
            deduction=float(sum(deduct(values) for deduct in markets.deductions)),
            **follow_cars(sessions, powers_kw[0], powers_kw[1], baseline_kw, held_kw, called_kw),
        )
        return replace(outcome, reports=review(self.reviewers, self.name, self.series, self.sessions, outcome))
