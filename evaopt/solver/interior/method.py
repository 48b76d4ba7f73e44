"""Mehrotra's primal-dual predictor-corrector method, over the markets' programme and any scenarios' cars."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from evaopt.arrays import Bools, Floats, Ints
from evaopt.milp.deadline import abandon_if_due
from evaopt.milp.program import Program
from evaopt.solver.interior.fleet_block import FleetBlock
from evaopt.solver.interior.inequalities import Inequalities
from evaopt.solver.interior.market_block import BreakdownError, MarketSystem

_ITERATION_LIMIT = 200
_PATIENCE = 15  # steps without progress, once rounding has taken over
_SAFE_STEPS = 60
_SAFE_GAP = 1e-4  # of the objective
_TO_BOUNDARY = 0.99
# Rows can leave no interior, as when a bid of 0 is held. A little give in each step keeps their prices finite.
_ROW_GIVE = 1e-9
_START_MARGIN = 0.2  # of a column's range
# A market's bound counts for this share of its fleet, or the many cars would crowd it off the central path.
_MARKET_WEIGHT = 0.3


@dataclass(frozen=True, eq=False)
class LinkedFleet:
    """A scenario's cars, and the rows of the markets' programme that belong with them. The links come last."""

    cars: FleetBlock
    rows: Ints
    probability: float = 1.0

    @property
    def link_rows(self) -> Ints:
        return self.rows[len(self.rows) - self.cars.links.shape[0] :]


@dataclass(frozen=True)
class Tolerance:
    gap: Callable[[float], float]  # in money, given the objective
    violation: float  # in kW or kWh for a car, and as a share of its size for a row of the markets


@dataclass(frozen=True, eq=False)
class InteriorSolution:
    values: Floats  # of the markets' columns
    prices: Floats  # the objective's gain for each unit by which a row's bound rises
    schedules: list[Floats]  # each fleet's variables
    worths: list[float]  # proven: no schedule of that fleet is worth more at these prices
    error: float  # the gap or the violation, whichever is the larger multiple of its tolerance


class InteriorProgram:
    """A row that is an inequality gets a column for its value, so that all rows are equations.

    `weighing` marks the columns and then the rows that weigh the scenarios' profits. Their prices are probabilities,
    and the method runs away if they start as small as the price of a kW.
    """

    def __init__(
        self,
        program: Program,
        fleets: Sequence[LinkedFleet],
        each: Callable[..., Any] = map,
        weighing: Bools | None = None,
    ) -> None:
        self.program, self._each = program, each
        self._cars = [fleet.cars for fleet in fleets]
        self._links = [fleet.link_rows for fleet in fleets]
        self._shares = np.array([fleet.probability for fleet in fleets])
        is_equation = program.row_lower == program.row_upper
        self._ranged = np.flatnonzero(~is_equation)
        self._least_price = np.zeros(program.column_count + len(self._ranged))
        if weighing is not None:
            self._least_price += (
                self._shares.mean() * weighing[np.r_[np.ones(program.column_count, bool), ~is_equation]]
            )
        identity = sparse.eye_array(program.row_count, format="csc")
        self._matrix = sparse.hstack([program.matrix, -identity[:, self._ranged]], format="csr")
        self._right = np.where(is_equation, program.row_lower, 0.0)
        has_cars = [cars.has_cars for cars in self._cars]
        self._system = MarketSystem(self._matrix, [fleet.rows for fleet in fleets], has_cars)
        self._size_kw = max(cars.size_kw for cars in self._cars)
        self._bound_weight = _MARKET_WEIGHT * self._size_kw * float(self._shares.mean())

    def solve(
        self,
        program: Program,
        tolerance: Tolerance,
        *,
        pull: tuple[Floats, Floats] | None = None,
        should_stop: Callable[[], bool] = bool,
        with_worths: bool = True,
    ) -> InteriorSolution:
        """Return the best iterate, however good that is. `program` may differ from the first in gains and bounds.

        With `pull`, a curvature and a centre, Σ curvature/2 · (x − centre)² comes off the objective.
        """
        best, least_error, waited = None, np.inf, 0
        for step, (values, prices, gap, violation) in enumerate(self._iterates(program, pull)):
            error = max(gap / tolerance.gap(program.value(values)), violation / tolerance.violation)
            waited = 0 if error < least_error else waited + 1
            least_error = min(error, least_error)
            is_last = error <= 1 or waited >= _PATIENCE or (best and error > 1e3 * least_error) or should_stop()
            # A snapshot costs half a step, so it waits until rounding might spoil the next one.
            is_at_risk = step >= _SAFE_STEPS or gap < _SAFE_GAP * abs(program.value(values))
            if (not waited and error < 1e3 and (is_at_risk or is_last)) or (is_last and best is None):
                best = self._snapshot(values, prices, error, with_worths)
            if is_last:
                break
        best = best or self._snapshot(values, prices, np.inf, with_worths)
        for cars in self._cars:
            cars.release()
        return best

    def _snapshot(self, values: Floats, prices: Floats, error: float, with_worths: bool) -> InteriorSolution:
        link_prices = [prices[rows] for rows in self._links]
        worths = list(self._each(FleetBlock.most_worth, self._cars, link_prices)) if with_worths else []
        return InteriorSolution(values, prices, [cars.x.copy() for cars in self._cars], worths, error)

    def _iterates(
        self, program: Program, pull: tuple[Floats, Floats] | None
    ) -> Iterator[tuple[Floats, Floats, float, float]]:
        ranged, fleets = self._ranged, self._cars
        lower, upper = np.r_[program.lower, program.row_lower[ranged]], np.r_[program.upper, program.row_upper[ranged]]
        gain, curvature, centre = np.pad(
            [program.gain, *(pull or np.zeros((2, program.column_count)))], ((0, 0), (0, len(ranged)))
        )
        can_move = upper > lower
        scale = np.where(np.isfinite(upper - lower) & can_move, upper - lower, self._size_kw)
        row_scale = np.maximum(abs(self._matrix) @ scale, 1e-9)
        # A column with no bound is steadied as if it had a distant one.
        steadying = np.where(np.isinf(lower) & np.isinf(upper), self._bound_weight / scale**2, 0.0)
        x, bounds = self._start(lower, upper, scale)
        prices, row_give = np.zeros(program.row_count), _ROW_GIVE
        weight = bounds.total_weight + self._shares @ [cars.inequalities.total_weight for cars in fleets]

        for _ in range(_ITERATION_LIMIT):
            gap = bounds.gap + sum(cars.inequalities.gap for cars in fleets)
            miss = self._system.matrix.times(x) - self._right
            whole_miss = miss.copy()
            for cars, rows in zip(fleets, self._links, strict=True):
                whole_miss[rows] += cars.sums
            violation = max(float(np.abs(whole_miss / row_scale).max()), *(cars.violation for cars in fleets))
            if not np.isfinite(gap + violation):
                return
            yield x[: program.column_count], prices, gap, violation

            hessian = curvature + gap / weight * steadying
            force = gain - curvature * (x - centre) - self._system.matrix.weighted_by(prices)
            bounds.predict(hessian[None], force[None])
            give = (row_give * row_scale) ** 2 / (gap / weight * self._bound_weight)
            try:
                self._factor(np.divide(1.0, hessian, out=np.zeros(len(x)), where=can_move), give, prices)
            except BreakdownError:
                return
            *_, gap_change = self._step(bounds, force, miss, reach=1.0)
            mu = gap / weight * (1 + gap_change / gap) ** 2
            bounds.correct(mu, force[None])
            list(self._each(FleetBlock.correct, fleets, mu * self._shares))
            step, price_step, primal, dual, gap_change = self._step(
                bounds, force, miss, reach=_TO_BOUNDARY, refine=violation < 1e-5
            )
            if gap_change > 10 * gap and violation < 1e-6:  # rounding has spoilt the step: try again, with more give
                row_give *= 10
                continue
            if pull is not None:  # the dual equations then hold x too
                primal = dual = min(primal, dual)
            x, prices = x + primal * step, prices + dual * price_step
            bounds.advance(primal, dual)
            list(self._each(FleetBlock.advance, fleets, [primal] * len(fleets), [dual] * len(fleets)))

    def _start(self, lower: Floats, upper: Floats, scale: Floats) -> tuple[Floats, Inequalities]:
        can_move, margin = upper > lower, _START_MARGIN * scale
        middle = np.where(np.isfinite(upper - lower), np.nan_to_num(lower) / 2 + np.nan_to_num(upper) / 2, 0.0)
        x = np.where(can_move, np.clip(middle, lower + margin, upper - margin), lower)
        below, above = (np.flatnonzero(np.isfinite(bound) & can_move) for bound in (lower, upper))
        columns, signs = np.r_[below, above], np.r_[-np.ones(len(below)), np.ones(len(above))]
        matrix = sparse.csr_array((signs, columns, np.arange(len(columns) + 1)), shape=(len(columns), len(x)))
        bounds = Inequalities(matrix, np.r_[-lower[below], upper[above]], np.full(len(columns), self._bound_weight), 1)
        mu = float(np.mean([cars.typical_price for cars in self._cars]))
        bounds.start(x, margin[columns], mu, self._least_price[columns])
        for cars, share in zip(self._cars, self._shares, strict=True):
            abandon_if_due()
            cars.start(mu * share)
        return x, bounds

    def _factor(self, softness: Floats, give: Floats, prices: Floats) -> None:
        def factor(place: int) -> Floats:
            has_cars = place < len(self._cars)
            response = self._cars[place].predict(prices[self._links[place]]) if has_cars else None
            return self._system.blocks[place].factor(softness, give, response)

        self._system.factor_shared(softness, list(self._each(factor, range(len(self._system.blocks)))))

    def _step(
        self, bounds: Inequalities, force: Floats, miss: Floats, reach: float, refine: bool = False
    ) -> tuple[Floats, Floats, float, float, float]:
        """The Newton direction, the primal and dual step lengths, and the change in the gap that they bring."""
        miss = miss.copy()
        for rows, sums in zip(self._links, self._each(FleetBlock.sums_at_same_prices, self._cars), strict=True):
            miss[rows] += sums
        step, price_step = self._system.solve(force, miss, refine)
        followed = self._each(FleetBlock.follow, self._cars, [price_step[rows] for rows in self._links])
        terms = np.array([bounds.follow(step[None]), *followed])
        primal, dual = (reach / np.maximum(terms[:, :2].max(axis=0), reach)).tolist()
        return step, price_step, primal, dual, float(terms[:, 2:].sum(axis=0) @ (primal, dual, primal * dual))
