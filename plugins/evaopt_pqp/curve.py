"""The price as a stepped function of the system's load: read from a file, or fitted to history."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from evaopt.api import Floats, InputError, InputFile, read_number_table

_MOST_BINS = 1000  # keeps the search for edges quick on years of history


@dataclass(frozen=True, eq=False)
class Curve:
    """A step covers the loads from the one before up to its own. The first and the last extend without end."""

    load_mw: Floats
    price: Floats

    @property
    def edges_mw(self) -> Floats:
        return self.load_mw[:-1]

    def price_at(self, load_mw: Floats) -> Floats:
        return self.price[np.searchsorted(self.edges_mw, load_mw)]


def read_curve(file: InputFile) -> Curve:
    table = read_number_table(file, ["load_mw", "price"])
    rise = table.diff()
    for is_wrong, problem in (
        (rise["load_mw"] <= 0, "load_mw is not above the row before. List each step once, in order of load."),
        (rise["price"] < 0, "price is below the row before. Give a curve that does not fall as load rises."),
    ):
        if is_wrong.any():
            raise InputError(f"{file.source.path}, line {is_wrong.idxmax()}: {problem}")
    return Curve(table["load_mw"].to_numpy(), table["price"].to_numpy())


def fit_curve(load_mw: Floats, price: Floats, step_count: int) -> Curve:
    """The rising curve of at most `step_count` steps with the least squared error.

    Its edges are among those of the isotonic regression, so only these are searched.
    """
    loads_mw, place, counts = np.unique(load_mw, return_inverse=True, return_counts=True)
    sums = np.bincount(place, price)
    cuts = isotonic_regression(sums / counts, weights=counts).blocks
    cuts = cuts[np.unique(np.linspace(0, len(cuts) - 1, _MOST_BINS + 1).round().astype(int))]
    count_below, sum_below = (np.concatenate([[0.0], np.cumsum(each)])[cuts] for each in (counts, sums))
    best = _best_cuts(count_below, sum_below, min(step_count, len(cuts) - 1))
    inner = cuts[best[1:-1]]
    return Curve(
        np.append((loads_mw[inner - 1] + loads_mw[inner]) / 2, loads_mw[-1]),
        np.array([(sum_below[b] - sum_below[a]) / (count_below[b] - count_below[a]) for a, b in pairwise(best)]),
    )


def _best_cuts(count_below: Floats, sum_below: Floats, step_count: int) -> list[int]:
    """Least squares is the most Σ sum² / count over the steps, found by dynamic programming over the last cut."""
    count, total = count_below - count_below[:, None], sum_below - sum_below[:, None]
    merit = np.divide(total**2, count, out=np.full_like(count, -np.inf), where=count > 0)
    so_far, came_from = merit[0], []
    for _ in range(step_count - 1):
        options = so_far[:, None] + merit
        came_from.append(options.argmax(axis=0))
        so_far = options.max(axis=0)
    cuts = [len(count_below) - 1]
    for before in reversed(came_from):
        cuts.append(int(before[cuts[-1]]))
    return [0, *reversed(cuts)]
