"""Loops compiled by Numba at their first use and kept on disk, and sparse products with less overhead than SciPy's."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from scipy import sparse

from evaopt.arrays import Floats, Ints

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    options: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract", "arcp"}, "error_model": "numpy"}
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # there is no folder that the cache could be written to
        return cast(Function, njit(**options)(function))


# The loops take slots in tiles, so that each tile stays in the cache while several short loops pass over it.
TILE = 256


@compiled
def tile(first: int, count: int) -> range:
    """Unsigned, so that a loop need not look out for negative indices, and can use the processor's vectors."""
    return range(np.uint64(first), np.uint64(min(first + TILE, count)))


@compiled
def packed(row: int, column: int) -> int:
    """The place of an entry in a lower triangle that is stored row by row."""
    return row * (row + 1) // 2 + column


class QuickMatrix:
    """A flat list of entries, column by column. Rows and columns are too short to be worth a loop each."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        entries = matrix.tocsc()
        self._rows, self._factors, self._shape = entries.indices.astype(np.uint32), entries.data, matrix.shape
        self._columns = np.repeat(np.arange(matrix.shape[1], dtype=np.uint32), np.diff(entries.indptr))

    def times(self, vector: Floats) -> Floats:
        """A x"""
        return _add_products(self._rows, self._columns, self._factors, vector.ravel(), np.zeros(self._shape[0]))

    def weighted_by(self, vector: Floats) -> Floats:
        """Aᵀ y"""
        return _add_products(self._columns, self._rows, self._factors, vector, np.zeros(self._shape[1]))

    def take_from(self, target: Floats, vector: Floats) -> None:
        """target −= Aᵀ y"""
        _add_products(self._columns, self._rows, self._factors, -vector, target.reshape(-1))


@compiled
def _add_products(targets: Ints, sources: Ints, factors: Floats, vector: Floats, sums: Floats) -> Floats:
    for entry in range(len(factors)):
        sums[targets[entry]] += factors[entry] * vector[sources[entry]]
    return sums
