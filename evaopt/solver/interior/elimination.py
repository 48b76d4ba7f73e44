"""A partial sparse Cholesky factorisation: rows of low degree are eliminated, and the rest is left as a dense matrix.

The matrix is symmetric, with a border of further rows that are never pivots. Its lower triangle is one flat array of
entries: the pivots' columns, and then three dense parts in column order, for the rows that are left and the border.
"""

import heapq
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from evaopt.arrays import Bools, Floats, Ints
from evaopt.solver.interior.jit import compiled

_MOST_NEIGHBOURS = 24  # of a pivot, whose elimination costs their square
_LEAST_PIVOT = 1e-15  # of the entry that it came from, as `cholesky` adds to its diagonal


@dataclass(frozen=True, eq=False)
class Elimination:
    """Rows are counted in the order of elimination: the pivots, the dense rows, the border."""

    position: Ints  # of each row in that order
    starts: Ints  # of each pivot's column among the entries, which begins with its diagonal
    rows: Ints  # of those entries
    targets: Ints  # for each pivot, and each pair of its neighbours, the entry that it changes
    dense: slice
    border: slice
    entry_count: int
    places: Ints  # among the entries, of those that the pattern was given by

    def eliminate(self, entries: Floats) -> tuple[Floats, Floats, Floats]:
        """In place. Return what is left: the dense rows' lower triangle, their border, and the border's own corner."""
        _eliminate(entries, self.starts, self.targets)
        dense, border = self.dense.stop - self.dense.start, self.border.stop - self.border.start
        rest, edge, corner = entries[self.starts[-1] :], dense * dense, dense * (dense + border)
        return (
            rest[:edge].reshape(dense, dense).T,
            rest[edge:corner].reshape(dense, border).T,
            rest[corner:].reshape(border, border).T,
        )

    def forward(self, entries: Floats, right: Floats) -> Floats:
        """Forward substitution through the pivots, with 0 on the border."""
        return _forward(entries, self.starts, self.rows, self.position, right, self.border.stop)

    def backward(self, entries: Floats, known: Floats) -> Floats:
        """Back substitution, once the dense rows and the border have their values. In the rows' own order."""
        return _backward(entries, self.starts, self.rows, self.position, known)


def order_elimination(one: Ints, other: Ints, is_dense: Bools, border_count: int) -> Elimination:
    """For a matrix with entries at (one, other). The rows that are marked stay dense, and come last."""
    return _order(np.array([one, other], dtype=np.int64).tobytes(), is_dense.tobytes(), border_count)


@lru_cache(maxsize=32)  # scenarios mostly share their pattern
def _order(pattern: bytes, marks: bytes, border_count: int) -> Elimination:
    (one, other), is_dense = np.frombuffer(pattern, np.int64).reshape(2, -1), np.frombuffer(marks, bool)
    size = len(is_dense) + border_count
    pivots, columns = _minimum_degree(one, other, is_dense, size)
    left = np.setdiff1d(np.arange(len(is_dense)), pivots)
    position = np.arange(size)
    position[np.r_[pivots, left[np.argsort(is_dense[left], kind="stable")]].astype(int)] = np.arange(len(is_dense))
    counts = np.array([len(each) for each in columns], dtype=np.int64)
    starts, column = np.r_[0, np.cumsum(counts)], np.repeat(np.arange(len(pivots)), counts)
    keys = np.sort(column * size + position[[row for each in columns for row in each]].astype(np.int64))
    first, dense, end = len(pivots), len(left), len(is_dense)

    def place(a: Ints, b: Ints) -> Ints:
        row, col = np.maximum(a, b), np.minimum(a, b)
        in_dense = np.select(
            [row < end, col < end],
            [(col - first) * dense + row - first, dense * dense + (col - first) * border_count + row - end],
            dense * (dense + border_count) + (col - end) * border_count + row - end,
        )
        return np.asarray(np.where(col < first, np.searchsorted(keys, col * size + row), starts[-1] + in_dense))

    # Each entry below a diagonal pairs with itself and those above it.
    rows, depth = keys % size, np.arange(len(keys)) - starts[column]
    lower = np.repeat(np.arange(len(keys)), depth)
    upper = lower - depth[lower] + 1 + np.arange(len(lower)) - (np.cumsum(depth) - depth)[lower]
    return Elimination(
        position[:end],
        starts,
        rows,
        place(rows[lower], rows[upper]),
        slice(first, end),
        slice(end, size),
        int(starts[-1]) + dense * (dense + border_count) + border_count**2,
        place(position[one], position[other]),
    )


def _minimum_degree(one: Ints, other: Ints, is_dense: Bools, size: int) -> tuple[list[int], list[list[int]]]:
    """The pivots in turn, and the rows of each one's column. At least one row is left, as BLAS needs one."""
    neighbours: list[set[int]] = [set() for _ in range(size)]
    for a, b in zip(one[one != other].tolist(), other[one != other].tolist(), strict=True):
        neighbours[a].add(b)
        neighbours[b].add(a)
    is_open = np.r_[~is_dense, np.zeros(size - len(is_dense), dtype=bool)].tolist()
    queue = sorted((len(neighbours[row]), row) for row in range(size) if is_open[row])
    pivots, columns = list[int](), list[list[int]]()
    while queue and queue[0][0] <= _MOST_NEIGHBOURS and len(pivots) < len(is_dense) - 1:
        degree, row = heapq.heappop(queue)
        if not is_open[row] or degree != len(own := neighbours[row]):
            continue
        is_open[row] = False
        pivots.append(row)
        columns.append([row, *own])
        for each in own:
            neighbours[each] |= own
            neighbours[each] -= {each, row}
            if is_open[each]:
                heapq.heappush(queue, (len(neighbours[each]), each))
    return pivots, columns


@compiled
def _eliminate(entries: Floats, starts: Ints, targets: Ints) -> None:
    least, target = _LEAST_PIVOT * entries[starts[:-1]] + 1e-30, 0
    for pivot in range(len(starts) - 1):
        first, stop = starts[pivot], starts[pivot + 1]
        entries[first] = 1.0 / np.sqrt(max(entries[first], 0.0) + least[pivot])
        for lower in range(first + 1, stop):
            entries[lower] *= entries[first]
            for upper in range(first + 1, lower + 1):
                entries[targets[target]] -= entries[lower] * entries[upper]
                target += 1


@compiled
def _forward(entries: Floats, starts: Ints, rows: Ints, position: Ints, right: Floats, size: int) -> Floats:
    values = np.zeros(size)
    for row in range(len(right)):
        values[position[row]] = right[row]
    for pivot in range(len(starts) - 1):
        values[pivot] *= entries[starts[pivot]]
        for entry in range(starts[pivot] + 1, starts[pivot + 1]):
            values[rows[entry]] -= entries[entry] * values[pivot]
    return values


@compiled
def _backward(entries: Floats, starts: Ints, rows: Ints, position: Ints, values: Floats) -> Floats:
    for pivot in range(len(starts) - 2, -1, -1):
        for entry in range(starts[pivot] + 1, starts[pivot + 1]):
            values[pivot] -= entries[entry] * values[rows[entry]]
        values[pivot] *= entries[starts[pivot]]
    ordered = np.empty(len(position))
    for row in range(len(position)):
        ordered[row] = values[position[row]]
    return ordered


@compiled
def add_both_halves(target: Floats, half: Floats) -> None:
    """Add half + halfᵀ to the lower triangle of the target's last rows and columns."""
    size, first = np.uint64(len(half)), np.uint64(len(target) - len(half))
    for column in range(size):
        for row in range(column, size):
            target[first + row, first + column] += half[row, column] + half[column, row]


@compiled
def add_lower(target: Floats, part: Floats, places: Ints) -> None:
    """Add a lower triangle to some of the target's rows and columns. Their places must rise."""
    for column in range(len(places)):
        for row in range(column, len(places)):
            target[places[row], places[column]] += part[row, column]
