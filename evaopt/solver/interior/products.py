"""Sparse products with little overhead. A step takes some twenty, and SciPy's checks cost more than the small ones."""

import numpy as np
from scipy import sparse

from evaopt.arrays import Floats, Ints
from evaopt.solver.interior.jit import compiled


class QuickMatrix:
    """A flat list of entries, column by column. Rows and columns are too short to be worth a loop each."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        entries = matrix.tocsc().tocoo()
        self._rows, self._columns = entries.row.astype(np.uint32), entries.col.astype(np.uint32)
        self._factors, self._shape = entries.data, matrix.shape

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
