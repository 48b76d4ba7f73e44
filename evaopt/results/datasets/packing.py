"""Many scenarios' arrays of unequal length, laid end to end in little room."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from evaopt.results.variables import VALUES

_MOST_CODES = 256  # a code is one byte


def spans(dim: str, lengths: Sequence[int]) -> dict[str, ArrayLike]:
    """Where each scenario's part of a dimension lies."""
    counts = np.array(lengths, dtype=np.int64)
    return {f"{dim}_first": np.cumsum(counts) - counts, f"{dim}_count": counts}


def span(chosen: xr.Dataset, dim: str) -> slice:
    first = int(chosen[f"{dim}_first"].values)
    return slice(first, first + int(chosen[f"{dim}_count"].values))


class Codebook:
    """Numbers the distinct values in the order in which they first come."""

    def __init__(self) -> None:
        self.known: pd.Index[Any] = pd.Index([], dtype=object)

    def codes(self, values: NDArray[Any]) -> NDArray[np.int32]:
        labels = pd.Index(values, dtype=values.dtype)  # without the type, pandas would check and copy every text
        places = self.known.get_indexer(labels) if len(self.known) else np.full(len(labels), -1)
        if (is_new := places < 0).any():
            new_places, new = pd.factorize(values[is_new], use_na_sentinel=False)
            places[is_new] = len(self.known) + new_places
            known = np.concatenate([self.known, new]) if len(self.known) else new
            self.known = pd.Index(known, dtype=known.dtype)
        return places.astype(np.int32)


class PackedColumn:
    """Numbers that come a scenario at a time. None is rounded.

    A constant is kept once. A few distinct values, such as the chargers' powers, are kept as a byte for each row.
    """

    def __init__(self) -> None:
        self._book: Codebook | None = Codebook()
        self._parts: list[NDArray[Any]] = []

    def add(self, values: NDArray[Any]) -> None:
        if self._book is not None:
            codes = self._book.codes(values)
            if len(self._book.known) <= _MOST_CODES:
                self._parts.append(codes.astype(np.uint8))
                return
            known = self._book.known.to_numpy()
            self._book, self._parts = None, [known[part] for part in self._parts]
        self._parts.append(values.copy())  # a view would keep the scenario's whole table alive

    def finish(self) -> tuple[NDArray[Any], NDArray[Any] | None]:
        """A constant or the rows' values; or else their codes, and what those stand for."""
        rows, self._parts = np.concatenate(self._parts), []
        if self._book is None or not len(rows):
            return rows, None
        known = self._book.known.to_numpy()
        return (np.asarray(known[0]), None) if len(known) == 1 else (rows, known)


def unpacked(chosen: xr.Dataset, name: str, length: int) -> NDArray[Any]:
    stored = chosen[name].values
    return np.array(
        np.broadcast_to(chosen[name + VALUES].values[stored] if name + VALUES in chosen else stored, length)
    )
