"""Sparse products with little overhead. A step takes some twenty, and SciPy's checks cost more than the small ones."""

import numpy as np
from scipy import sparse

from evaopt.arrays import Floats, Ints
from evaopt.solver.interior.jit import compiled


class QuickMatrix:
    def __init__(self, matrix: sparse.csr_array) -> None:
        # Copies all three, since SciPy may later sort the matrix's entries in place.
        self._rows = (matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data.copy())
        self._column_count = matrix.shape[1]

    def times(self, vector: Floats) -> Floats:
        """A x"""
        return _times(*self._rows, vector)

    def weighted_by(self, vector: Floats) -> Floats:
        """Aᵀ y"""
        return _weighted_by(*self._rows, vector, self._column_count)


@compiled
def _times(starts: Ints, columns: Ints, factors: Floats, vector: Floats) -> Floats:
    product = np.empty(len(starts) - 1)
    for row in range(len(product)):
        total = 0.0
        for i in range(starts[row], starts[row + 1]):
            total += factors[i] * vector[columns[i]]
        product[row] = total
    return product


@compiled
def _weighted_by(starts: Ints, columns: Ints, factors: Floats, vector: Floats, column_count: int) -> Floats:
    product = np.zeros(column_count)
    for row in range(len(vector)):
        for i in range(starts[row], starts[row + 1]):
            product[columns[i]] += factors[i] * vector[row]
    return product
