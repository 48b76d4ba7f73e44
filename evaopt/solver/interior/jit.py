"""Numba compiles the inner loops at their first use, and keeps them on disk for later runs."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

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
