"""A linear programme as arrays, and a builder that adds whole families of columns and rows at once."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from evaopt.arrays import Bools, Floats, Ints

INF = float("inf")


@dataclass(frozen=True, eq=False)
class Program:
    """Maximise `gain · x + offset`, with `row_lower ≤ matrix x ≤ row_upper` and `lower ≤ x ≤ upper`."""

    gain: Floats
    offset: float
    lower: Floats
    upper: Floats
    is_integer: Bools
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats

    @property
    def column_count(self) -> int:
        return len(self.gain)

    @property
    def row_count(self) -> int:
        return len(self.row_lower)

    def value(self, values: Floats) -> float:
        return float(self.gain @ values[: self.column_count]) + self.offset

    def violation(self, values: Floats) -> Floats:
        """By how much each row is missed."""
        activity = self.matrix @ values
        return np.asarray(np.maximum(np.maximum(self.row_lower - activity, activity - self.row_upper), 0.0))

    def with_rows(self, rows: Ints) -> "Program":
        return replace(self, matrix=self.matrix[rows], row_lower=self.row_lower[rows], row_upper=self.row_upper[rows])

    def holding(self, is_held: Bools, values: Floats) -> "Program":
        """The same programme with some columns fixed."""
        own = values[: self.column_count]
        return replace(self, lower=np.where(is_held, own, self.lower), upper=np.where(is_held, own, self.upper))

    def without_idle_rows(self) -> "Program":
        """With no limit on the rows whose columns are all fixed."""
        is_idle = abs(self.matrix) @ (self.lower < self.upper) == 0
        limits = np.where(is_idle, -INF, self.row_lower), np.where(is_idle, INF, self.row_upper)
        return replace(self, row_lower=limits[0], row_upper=limits[1])


class ProgramBuilder:
    def __init__(self, start: Program | None = None) -> None:
        self.column_count = self.row_count = 0
        self.offset = 0.0
        self._columns: list[Floats] = [np.empty((4, 0))]
        self._rows: list[Floats] = [np.empty((2, 0))]
        self._entries: list[tuple[Ints, Ints, Floats]] = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
        self._added_gain: list[tuple[Ints, ArrayLike]] = []
        if start is not None:
            self.offset = start.offset
            columns = self.add_columns(start.column_count, start.lower, start.upper, start.gain, start.is_integer)
            self.add_matrix(start.matrix, columns, start.row_lower, start.row_upper)

    def add_columns(
        self,
        count: int,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = INF,
        gain: ArrayLike = 0.0,
        is_integer: ArrayLike = False,
    ) -> Ints:
        self._columns.append(_stacked(count, lower, upper, gain, is_integer))
        self.column_count += count
        return np.arange(self.column_count - count, self.column_count)

    def add_gain(self, columns: Ints, gain: ArrayLike) -> None:
        self._added_gain.append((columns, gain))

    def add_rows(self, count: int, lower: ArrayLike = -INF, upper: ArrayLike = INF) -> Ints:
        self._rows.append(_stacked(count, lower, upper))
        self.row_count += count
        return np.arange(self.row_count - count, self.row_count)

    def add_entries(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Entries in one place add up. A row or column of −1 stands for one that does not exist, and is skipped."""
        row, column, value = (each.ravel() for each in np.broadcast_arrays(rows, columns, values))
        exists = (row >= 0) & (column >= 0) & (value != 0)
        self._entries.append((row[exists], column[exists], value[exists]))

    def add_matrix(self, matrix: sparse.csr_array, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> Ints:
        """Add a matrix's rows, with its columns placed at `columns`."""
        rows, matrix = self.add_rows(matrix.shape[0], lower, upper), matrix.tocsr()
        self.add_entries(np.repeat(rows, np.diff(matrix.indptr)), columns[matrix.indices], matrix.data)
        return rows

    def limits(self) -> tuple[Floats, Floats]:
        """The lower and upper limits so far: of the columns, and of the rows."""
        return np.concatenate(self._columns, axis=1)[:2], np.concatenate(self._rows, axis=1)

    def build(self) -> Program:
        lower, upper, gain, is_integer = np.concatenate(self._columns, axis=1)
        for places, added in self._added_gain:
            np.add.at(gain, places, added)
        row_lower, row_upper = np.concatenate(self._rows, axis=1)
        rows, columns, values = (np.concatenate(parts) for parts in zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), shape=(self.row_count, self.column_count))
        return Program(gain, self.offset, lower, upper, is_integer.astype(bool), matrix, row_lower, row_upper)


def _stacked(count: int, *values: ArrayLike) -> Floats:
    stacked = np.empty((len(values), count))
    for row, value in zip(stacked, values, strict=True):
        row[:] = value
    return stacked
