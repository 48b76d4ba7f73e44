"""The Newton system without the cars: a block for each scenario, and a Schur complement on shared columns."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from evaopt.arrays import Bools, Floats, Ints
from evaopt.solver.interior.elimination import add_both_halves, add_lower, order_elimination
from evaopt.solver.interior.jit import QuickMatrix


class BreakdownError(ArithmeticError):
    """Rounding has overwhelmed a Newton system."""


def cholesky(matrix: Floats) -> Floats:
    """Of a lower triangle. Near the optimum it is all but singular, and more on its diagonal only shortens the step."""
    diagonal = matrix.diagonal().copy()
    for boost in (1e-15, 1e-13, 1e-11, 1e-8):
        np.fill_diagonal(matrix, diagonal * (1 + boost) + 1e-30)
        factor, failed = lapack.dpotrf(matrix, lower=True, clean=False)
        if not failed:
            return np.asarray(factor)
    raise BreakdownError


class RowBlock:
    """Rows A_own x_own + A_shared x_shared = b. The last rows are the links, if the block has cars.

    Most rows belong to one step, and are eliminated one by one. Only the links of steps with cars, and rows that span
    many steps, are left for a dense Cholesky factorisation.
    """

    def __init__(self, matrix: sparse.csr_array, rows: Ints, is_shared: Floats, has_cars: Bools) -> None:
        """`has_cars` is for each link."""
        block = matrix[rows]
        used = np.unique(block.indices)
        self.rows, self.own, self.shared = rows, used[is_shared[used] == 0], used[is_shared[used] != 0]
        own, shared = block[:, self.own], block[:, self.shared].tocoo()
        self._own = QuickMatrix(own)
        # A_own D A_ownᵀ is linear in D: list every pair of entries within a column once.
        by_column = own.T.tocsr()
        counts = np.diff(by_column.indptr)
        column = np.repeat(np.arange(len(counts)), counts**2)
        pair = np.arange(len(column)) - (np.cumsum(counts**2) - counts**2)[column]
        first, second = (by_column.indptr[column] + each for each in np.divmod(pair, counts[column]))
        is_once = first <= second
        first, second, self._pair_column = first[is_once], second[is_once], column[is_once]
        self._pair_factor = by_column.data[first] * by_column.data[second]

        # The shared columns border the matrix, so that eliminating a row also does its part of their Schur complement.
        every_row, self.links = np.arange(len(rows)), rows[len(rows) - len(has_cars) :][has_cars]
        self._order = order = order_elimination(
            np.r_[every_row, by_column.indices[first], shared.row],
            np.r_[every_row, by_column.indices[second], len(rows) + shared.col],
            np.r_[np.zeros(len(rows) - len(has_cars), dtype=bool), has_cars],
            len(self.shared),
        )
        self._diagonal, self._pair_place, self._shared_place = np.split(
            order.places, np.cumsum([len(rows), len(first)])
        )
        self._shared_factor = shared.data

    def factor(self, softness: Floats, give: Floats, response: Floats | None) -> Floats:
        """Return the lower triangle of the curvature that the block adds to the shared columns.

        `softness` is 1 / curvature for every column, and `response` is what `FleetBlock.predict` returns.
        """
        order, self._softness, self.response = self._order, softness[self.own], response
        weights = self._pair_factor * self._softness[self._pair_column]
        self._entries = entries = np.bincount(self._pair_place, weights, order.entry_count).astype(float, copy=False)
        entries[self._diagonal] += give[self.rows]
        entries[self._shared_place] = self._shared_factor
        normal, border, corner = order.eliminate(entries)
        if response is not None:
            add_both_halves(normal, response)
        self._factor = cholesky(normal)
        if not len(self.shared):
            return corner
        self._reach = blas.dtrsm(1.0, self._factor, border, side=1, lower=True, trans_a=1, overwrite_b=True)
        return np.asarray(blas.dsyrk(1.0, self._reach, beta=-1.0, c=corner, lower=True, overwrite_c=True))

    def reduce(self, force: Floats, miss: Floats) -> Floats:
        """`miss` is A x − b. Return the force that the block puts on the shared columns."""
        order, self._force = self._order, force[self.own]
        self._half = order.forward(self._entries, self._own.times(self._softness * self._force) + miss[self.rows])
        dense, shared = self._half[order.dense], self._half[order.border]
        dense[:] = blas.dtrsv(self._factor, dense, lower=True)
        return np.asarray(shared - self._reach @ dense) if len(self.shared) else np.empty(0)

    def expand(self, step: Floats, price_step: Floats) -> None:
        """Given the shared columns' step, fill in the own columns' and the rows' prices'."""
        order, half = self._order, self._half
        dense = half[order.dense] + step[self.shared] @ self._reach if len(self.shared) else half[order.dense]
        half[order.dense], half[order.border] = blas.dtrsv(self._factor, dense, lower=True, trans=1), -step[self.shared]
        price_step[self.rows] = prices = order.backward(self._entries, half)
        step[self.own] = self._softness * (self._force - self._own.weighted_by(prices))


class MarketSystem:
    """Solves  H dx + Aᵀ dy = force  and  A dx − (response + responseᵀ) dy = −miss,  for a diagonal H."""

    def __init__(self, matrix: sparse.csr_array, row_blocks: Sequence[Ints], has_cars: Sequence[Bools]) -> None:
        """`has_cars` is for each block's links. The rows that are in none of the blocks make one more."""
        rest = np.setdiff1d(np.arange(matrix.shape[0]), np.concatenate(row_blocks))
        row_blocks = [*row_blocks, rest] if len(rest) else row_blocks
        uses = np.zeros(matrix.shape[1])
        for rows in row_blocks:
            uses[matrix[rows].indices] += 1  # once for each column
        self.matrix, self._shape = QuickMatrix(matrix), matrix.shape
        self._shared = np.flatnonzero(uses != 1)
        self.blocks = [
            RowBlock(matrix, rows, uses - 1, own)
            for rows, own in zip(row_blocks, [*has_cars, np.empty(0, dtype=bool)], strict=False)
        ]
        self._places = [np.searchsorted(self._shared, block.shared) for block in self.blocks]

    def factor_shared(self, softness: Floats, curvatures: Sequence[Floats]) -> None:
        """Call this with what each block's `factor` returned. A column with no softness is fixed."""
        self._is_free = softness[self._shared] > 0
        if not self._is_free.any():
            return
        total = np.zeros((len(self._shared), len(self._shared)), order="F")
        for places, curvature in zip(self._places, curvatures, strict=True):
            add_lower(total, curvature, places)
        if not self._is_free.all():
            total = total.T[self._is_free][:, self._is_free].T
        np.fill_diagonal(total, total.diagonal() + 1 / softness[self._shared[self._is_free]])
        self._factor = cholesky(total)

    def solve(self, force: Floats, miss: Floats, refine: bool) -> tuple[Floats, Floats]:
        step, price_step = self._solve(force, miss)
        if not refine:
            return step, price_step
        left_over = miss + self.matrix.times(step)
        for block in self.blocks:
            if block.response is not None:
                rise = price_step[block.links]
                left_over[block.links] -= block.response @ rise + rise @ block.response
        more, more_price = self._solve(np.zeros_like(force), left_over)
        return step + more, price_step + more_price

    def _solve(self, force: Floats, miss: Floats) -> tuple[Floats, Floats]:
        shared_force = force[self._shared]
        for block, places in zip(self.blocks, self._places, strict=True):
            shared_force[places] += block.reduce(force, miss)
        step, price_step = np.zeros(self._shape[1]), np.zeros(self._shape[0])
        if self._is_free.any():
            step[self._shared[self._is_free]] = lapack.dpotrs(self._factor, shared_force[self._is_free], lower=True)[0]
        for block in self.blocks:
            block.expand(step, price_step)
        return step, price_step
