"""Bid curves: the prices at which a bid steps from one size to the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from evaopt.arrays import Floats, Ints

PriceSteps = Annotated[
    int | None,
    Field(
        ge=1,
        le=10,
        description="How many sizes each bid may have, by its own clearing price. 1 takes any price, as does unset.",
    ),
]

DEFAULT_PRICE_STEPS = 1
_FEWEST_SCENARIOS = 5  # at each step of a default curve; with fewer, its size fits their chance traits


@dataclass(frozen=True, eq=False)
class PriceOutlook:
    """The prices of the scenarios that a plan is fitted to, which place every curve's limits."""

    prices: Mapping[str, Floats]  # scenario × step
    probabilities: Floats
    nodes: Mapping[str, Sequence[str]]  # each scenario's, at each gate
    is_drawn: bool
    is_flat: bool = False  # every step of a curve has one size, as a plan for a single scenario can tell no more

    def limits(self, series: str, gate: str, period: Ints, price_steps: int | None) -> list[Floats]:
        """For each period, the rising prices between its steps. Every node has scenarios on both sides of each."""
        if price_steps is None:
            price_steps = min(DEFAULT_PRICE_STEPS, len(self.probabilities) // _FEWEST_SCENARIOS) if self.is_drawn else 1
        node = np.unique(self.nodes[gate], return_inverse=True)[1]
        return [
            self._limits(prices, node, price_steps)
            for prices in np.array([period_means(each, period) for each in self.prices[series]]).T
        ]

    def _limits(self, prices: Floats, node: Ints, price_steps: int) -> Floats:
        distinct, place = np.unique(prices, return_inverse=True)
        below = np.cumsum(np.bincount(place, self.probabilities))[:-1]
        limits: list[float] = []
        for share in np.arange(1, price_steps) / price_steps if len(below) else ():
            at = np.abs(below - share).argmin()
            tried = [*limits, (distinct[at] + distinct[at + 1]) / 2]
            filled = set(zip(node.tolist(), np.searchsorted(tried, prices).tolist(), strict=True))
            if len(filled) == (node.max() + 1) * (len(tried) + 1):
                limits = tried
        return np.array(limits)


def period_means(values: Floats, period: Ints) -> Floats:
    return np.asarray(np.bincount(period, values) / np.bincount(period), dtype=float)
