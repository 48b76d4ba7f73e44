"""One scenario's cars, as the interior-point method sees them: chains of slots that add up to the totals."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import sparse

from evaopt.arrays import Bools, Floats
from evaopt.fleet.constraints import FleetColumns, most_held_kw
from evaopt.fleet.sessions import Sessions
from evaopt.markets.book import Holding
from evaopt.milp.program import Program
from evaopt.solver.interior.chains import add_response, factor_chains, solve_chains
from evaopt.solver.interior.inequalities import Inequalities
from evaopt.solver.interior.jit import QuickMatrix

_CENTRING_STEPS = 3.0  # their lengths add up to this


class _Markets(Protocol):
    @property
    def program(self) -> Program: ...
    @property
    def holdings(self) -> Sequence[Holding]: ...


class WithCars(Protocol):
    """A programme in which the markets' columns and rows come first, and then the cars'."""

    @property
    def program(self) -> Program: ...
    @property
    def markets(self) -> _Markets: ...
    @property
    def distinct(self) -> Sessions: ...
    @property
    def car_columns(self) -> FleetColumns: ...


class FleetBlock:
    """The cars' part of a scenario's programme, with a column for each slot, and the energy in the last row.

    `links` x + `totals` (the markets' columns) = 0, with the rows of one step together. The model must have
    chains, in the sense of `fleet.constraints.has_chain_structure`.
    """

    def __init__(self, model: WithCars) -> None:
        program, markets, sessions, own = model.program, model.markets.program, model.distinct, model.car_columns
        kinds = [each for each in (own.charge, own.discharge, *own.held) if (each >= 0).any()]
        self.columns = np.stack([*kinds, own.energy])
        width, slots = self.columns.shape
        exists = self.columns.ravel() >= 0
        place = np.zeros(program.column_count, dtype=np.int32)
        place[self.columns.ravel()[exists]] = np.flatnonzero(exists)
        place = place[markets.column_count :]

        rows = program.matrix[markets.row_count :]
        low, high = program.row_lower[markets.row_count :], program.row_upper[markets.row_count :]
        rows.eliminate_zeros()
        totals, ours = rows[:, : markets.column_count], rows[:, markets.column_count :]
        ours = sparse.csr_array((ours.data, place[ours.indices], ours.indptr), shape=(len(low), slots * width))
        is_link = np.diff(totals.indptr) > 0
        link_rows = np.flatnonzero(is_link).reshape(-1, sessions.horizon.step_count).T
        self.totals, self.links = totals[link_rows.ravel()], ours[link_rows.ravel()]
        entries, slot_links = self.links.tocoo(), np.zeros((link_rows.shape[1], width, slots))
        slot_links[entries.row % link_rows.shape[1], *np.divmod(entries.col, slots)] = entries.data
        self.has_cars = np.diff(self.links.indptr) > 0  # for each link
        places = np.where(self.has_cars, np.cumsum(self.has_cars) - 1, -1).reshape(link_rows.shape)
        is_used = (places >= 0).any(axis=0)
        self._slot_links = slot_links[is_used]
        self._link_places = np.ascontiguousarray(places[:, is_used][sessions.step])

        is_carry = (low == high) & ~is_link
        carry, self._carried_in = ours[is_carry], low[is_carry]
        entries = carry.tocoo()
        is_own = entries.col % slots == entries.row
        self._own, self._follows = np.zeros((width, slots)), np.zeros(slots)
        self._own.flat[entries.col[is_own]] = entries.data[is_own]
        self._follows[entries.row[~is_own]] = 1.0
        self._links, self._carry = QuickMatrix(self.links), QuickMatrix(carry)

        self._max_kw = sessions.max_kw[sessions.session]
        self.lower = np.where(exists, program.lower[self.columns.ravel()], 0.0)
        self.upper = np.where(exists, program.upper[self.columns.ravel()], 0.0)
        caps, floors = (low != high) & np.isfinite(high), (low != high) & np.isfinite(low)
        matrix, most = self._with_bounds(
            sparse.vstack([ours[caps], -ours[floors]], format="csr"), np.r_[high[caps], -low[floors]], exists
        )
        slot_of_row = matrix.indices[matrix.indptr[:-1]] % slots
        self._slot_kw = self._max_kw[slot_of_row]
        self.inequalities = Inequalities(
            matrix, most, sessions.count[sessions.session][slot_of_row] * self._slot_kw, width
        )

        # These bounds are implied by the rows, and so not among them.
        for leg, held in zip(model.markets.holdings, own.held, strict=True):
            self.upper[place[held[held >= 0] - markets.column_count]] = most_held_kw(sessions, leg)[held >= 0]
        variable, slot = np.nonzero(self.columns < 0)
        self._missing = variable * (variable + 3) // 2, slot  # on the diagonal of a packed triangle
        self.least_mu, self._centring, self._is_centring = 0.0, 0.0, False
        self.size_kw = float(sessions.total(self._max_kw).max())
        gains = np.abs(markets.gain[np.flatnonzero(markets.gain * ~markets.is_integer)])
        self.typical_price = float(gains.mean()) if len(gains) else 1e-6  # for a kW in a step

    def _with_bounds(self, rows: sparse.csr_array, most: Floats, exists: Bools) -> tuple[sparse.csr_array, Floats]:
        """Add the variables' bounds as rows, bar those that another row implies. Each saves work in every step."""
        entries = rows.tocoo()
        is_energy = np.arange(len(exists)) >= len(exists) - self.columns.shape[1]
        can_loosen = (entries.data < 0) | is_energy[entries.col]  # the other variables are at least 0
        alone = np.bincount(entries.row, can_loosen, len(most))[entries.row] == can_loosen
        implied = most[entries.row] / entries.data
        has_lower, has_upper = exists.copy(), exists & np.isfinite(self.upper)
        has_upper[entries.col[alone & (entries.data > 0) & (implied <= self.upper[entries.col] + 1e-12)]] = False
        has_lower[
            entries.col[alone & (entries.data < 0) & is_energy[entries.col] & (implied >= self.lower[entries.col])]
        ] = False
        identity = sparse.eye_array(len(exists), format="csr")
        matrix = sparse.vstack([rows, -identity[has_lower], identity[has_upper]], format="csr")
        return matrix, np.r_[most, -self.lower[has_lower], self.upper[has_upper]]

    def total_range(self) -> tuple[Floats, Floats]:
        """The least and the most that each link's sum over the cars can be."""
        middle, half = self.links @ ((self.lower + self.upper) / 2), abs(self.links) @ ((self.upper - self.lower) / 2)
        return middle - half, middle + half

    def stop_at(self, gap: float) -> None:
        """Follow the central path no further than to this gap. There, the steps only centre."""
        self.least_mu = gap / self.inequalities.total_weight

    @property
    def is_centred(self) -> bool:
        return self._centring >= _CENTRING_STEPS

    def start(self, mu: float) -> None:
        width, slots = self.columns.shape
        self.x = np.where(self.columns >= 0, 0.2 * self._max_kw, 0.0)
        self.x[-1] = (self.lower[-slots:] + self.upper[-slots:]) / 2
        self.inequalities.start(self.x, 0.5 * self._slot_kw, mu)
        self._factor: Floats = np.empty((width * (width + 1) // 2, slots))
        self._force, self._direction, self._x_step = np.empty((3, width, slots))
        self._stiffness, self._energy_price, self._energy_price_step = np.zeros((3, slots))
        self._measure()

    def predict(self, prices: Floats) -> Floats:
        """Factor this step's Newton system. Return `half`: as their prices rise, the sums of the links that have cars
        fall by half + halfᵀ.
        """
        self._factor[:], self._force[:] = 0.0, 0.0
        self._factor[self._missing] = 1.0
        self._carry.take_from(self._force, self._energy_price)
        self._links.take_from(self._force, prices)
        self.inequalities.predict(self._factor, self._force)
        factor_chains(self._factor, self._own, self._follows, self._direction, self._stiffness)
        half = np.zeros((np.count_nonzero(self.has_cars),) * 2)
        add_response(*self._chains, self._slot_links, self._link_places, half)
        return half

    def correct(self, mu: float) -> None:
        self._is_centring = mu < self.least_mu
        self.inequalities.correct(max(mu, self.least_mu), self._force, is_second_order=not self._is_centring)

    def sums_at_same_prices(self) -> Floats:
        """Where a full step would take the links' sums if their prices stayed."""
        self._x_step[:] = self._force
        solve_chains(*self._chains, self._x_step, self._right, self._energy_price_step)
        return self.sums + self._links.times(self._x_step)

    def follow(self, price_step: Floats) -> Floats:
        self._x_step[:] = self._force
        self._links.take_from(self._x_step, price_step)
        solve_chains(*self._chains, self._x_step, self._right, self._energy_price_step)
        return self.inequalities.follow(self._x_step)

    def advance(self, primal: float, dual: float) -> None:
        self._centring += self._is_centring * min(primal, dual)
        self._x_step *= primal
        self.x += self._x_step
        self._energy_price += dual * self._energy_price_step
        self.inequalities.advance(primal, dual)
        self._measure()

    def most_worth(self, prices: Floats) -> float:
        """A Lagrangian upper bound on −prices · links x over all schedules, however far the method has come.

        It is the dual objective, plus the most that any error in the duals could add within the variables' bounds.
        """
        inequalities, row_prices = self.inequalities, self.inequalities.prices
        error = (
            self._links.weighted_by(prices)
            + inequalities.matrix.T @ row_prices
            + self._carry.weighted_by(self._energy_price)
        )
        dual = inequalities.most @ row_prices + self._carried_in @ self._energy_price
        return float(dual - np.minimum(error * self.lower, error * self.upper).sum())

    def write(self, x: Floats, values: Floats) -> None:
        """Put a schedule into the columns of the scenario's programme."""
        exists = self.columns.ravel() >= 0
        values[self.columns.ravel()[exists]] = np.clip(x.ravel(), self.lower, self.upper)[exists]

    def release(self) -> None:
        """Free the arrays that only a solve needs."""
        self.x = self._factor = self._force = self._direction = self._x_step = self._right = np.empty(0)
        self.inequalities.release()

    @property
    def _chains(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self._factor, self._direction, self._stiffness, self._follows

    def _measure(self) -> None:
        """`violation` is by how much, in kW or kWh, any car may be outside its constraints."""
        self.sums, self._right = self._links.times(self.x), self._carried_in - self._carry.times(self.x)
        self.violation = max(self.inequalities.violation, float(np.abs(self._right).max()))
