"""The two-stage programme of one decision.

Each future has its own markets, its own later arrivals and its own copy of the cars that are plugged in. The first
stage is what those cars draw and hold in all during this step, and any bid that is due. Which of them does it may
differ between the futures, so that cars meet only in totals. The mean of the futures' powers is then possible for each
car, and adds up to the same totals.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evaopt.arrays import Floats, Ints
from evaopt.backtesting.look_ahead import MarketWindow
from evaopt.fleet.constraints import add_fleet, baseline_factors, continue_step, has_chain_structure, read_powers
from evaopt.fleet.sessions import Sessions
from evaopt.milp.highs import LiveProgram
from evaopt.milp.program import INF, Program, ProgramBuilder

_TIE = 1e-5  # of the dearest kW
_MOST_NODES = 20  # of branching; the next decision comes soon
_FEW_COLUMNS = 3_000  # up to here, the simplex method is the quicker
_GAP_PER_KW, _VIOLATION = 1e-4, 1e-6
_USABLE_ERROR = 100.0  # times the tolerance


class Branch:
    """One future. The first `known_count` of its cars are plugged in, and `done_kw` is what they did in this step."""

    def __init__(
        self,
        probability: float,
        window: MarketWindow,
        cars: Sessions,
        known_count: int,
        elapsed: float,
        done_kw: Floats | None,
    ) -> None:
        self.probability, self.window, self.distinct = probability, window, cars
        builder, steps = ProgramBuilder(window.program), cars.horizon.step_count
        known_kw = builder.add_columns(steps, -INF)  # only the first has cars, but every total has a row for each step
        # At equal cash, charge the known cars now, and discharge none.
        builder.add_gain(known_kw[:1], _TIE)
        for total in (total for total in window.totals if total.quantity == "discharge" and not total.group):
            builder.add_gain(total.variable, -10 * _TIE)
        self.markets = replace(window, program=builder.build())
        self.car_columns = columns = add_fleet(builder, cars, window.totals, window.holdings)
        self.present = np.flatnonzero(cars.is_first)[:known_count]
        rows = builder.add_rows(steps, 0.0, 0.0)
        builder.add_entries(rows, known_kw, -1.0)
        for places, factor in zip(columns.powers, baseline_factors(cars, window.holdings), strict=True):
            builder.add_entries(rows[0], places[self.present], cars.count[:known_count] * factor[self.present])
        if done_kw is not None:
            time_left = cars.time_left(elapsed)[:known_count]
            continue_step(builder, cars, window.holdings, columns, self.present, done_kw, time_left)
        self.program = builder.build()
        self.totals_now = np.unique([known_kw[0], *(leg.variable[0] for leg in window.holdings)])

    @cached_property
    def has_chains(self) -> bool:
        own = self.markets.program
        return has_chain_structure(self.program, self.car_columns, own.row_count, own.column_count)

    def powers_kw(self, values: Floats) -> Floats:
        return read_powers(values, self.car_columns)


@dataclass(frozen=True, eq=False)
class TwoStage:
    branches: Sequence[Branch]
    closing: Ints  # which of the windows' bids are due
    is_whole: bool  # whether to keep to the markets' integers, such as a fee above a threshold

    def solve(self) -> list[Floats] | None:
        """The values of each branch's programme, or None if there are none."""
        is_large = sum(each.program.column_count for each in self.branches) > _FEW_COLUMNS
        fits = is_large and not self.is_whole and all(each.has_chains for each in self.branches)
        if fits and (found := self._by_interior_point()) is not None:
            return found
        builder, places, _ = self._joined([each.program for each in self.branches])
        for each, own in zip(self.branches, places, strict=True):  # at equal cash, the most urgent car comes first
            cars = each.distinct.take(np.arange(len(each.present)))
            tie = _TIE / 10 * each.probability * cars.count * urgency(cars)
            builder.add_gain(own[each.car_columns.energy[each.present]], tie)
        program, values = builder.build(), None
        if self.is_whole:
            values = LiveProgram(program, mip_rel_gap=1e-4, mip_max_nodes=_MOST_NODES).solve().values
        if values is None:
            values = LiveProgram(program, relax=True).solve().values
        return None if values is None else [values[own] for own in places]

    def _by_interior_point(self) -> list[Floats] | None:
        from evaopt.solver.interior.fleet_block import FleetBlock  # Numba takes a second to load
        from evaopt.solver.interior.method import InteriorProgram, LinkedFleet, Tolerance

        builder, places, rows = self._joined([each.markets.program for each in self.branches])
        fleets = []
        for each, own, own_rows in zip(self.branches, places, rows, strict=True):
            cars = FleetBlock(each)
            links = builder.add_matrix(cars.totals, own, 0.0, 0.0)
            fleets.append(LinkedFleet(cars, np.r_[own_rows, links], each.probability))
        program, gap = builder.build(), _GAP_PER_KW * max(fleet.cars.size_kw for fleet in fleets)
        solution = InteriorProgram(program, fleets).solve(program, Tolerance(lambda _: gap, _VIOLATION))
        if solution.error > _USABLE_ERROR:
            return None
        found = [np.zeros(each.program.column_count) for each in self.branches]
        for values, own, fleet, schedule in zip(found, places, fleets, solution.schedules, strict=True):
            values[: len(own)] = solution.values[own]
            fleet.cars.write(schedule, values)
        return found

    def _joined(self, programs: Sequence[Program]) -> tuple[ProgramBuilder, list[Ints], list[Ints]]:
        """Side by side, with one column for each decision of the first stage; and each one's columns and rows."""
        builder, places, rows, first_stage = ProgramBuilder(), [], [], None
        for each, own in zip(self.branches, programs, strict=True):
            shared = np.r_[each.totals_now, each.window.bids[self.closing]]
            if first_stage is None:
                first_stage = builder.add_columns(len(shared), own.lower[shared], own.upper[shared])
            rest, place = np.delete(np.arange(own.column_count), shared), np.empty(own.column_count, np.int64)
            place[shared] = first_stage
            place[rest] = builder.add_columns(len(rest), own.lower[rest], own.upper[rest], 0.0, own.is_integer[rest])
            builder.add_gain(place, each.probability * own.gain)
            places.append(place)
            rows.append(builder.add_matrix(own.matrix, place, own.row_lower, own.row_upper))
        return builder, places, rows


def urgency(cars: Sessions) -> Floats:
    """The share of what full power could still store that each car needs."""
    storable_kwh = cars.physics.most_kwh(cars.start_kwh, cars.arrival, cars.due) - cars.start_kwh
    return np.asarray(np.maximum(cars.target_kwh - cars.start_kwh, 0.0) / np.maximum(storable_kwh, 1e-12))
