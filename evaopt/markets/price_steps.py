"""Bid curves: the prices at which a bid steps from one size to the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from pydantic import Field

from evaopt.arrays import Bools, Floats, Ints

PriceSteps = Annotated[
    int,
    Field(
        ge=1,
        le=10,
        description="How many sizes each bid may have, by its own clearing price. 1 takes any price.",
    ),
]
"""The type of a market's option for bid curves: how many sizes, from 1 to 10, each bid may have by its price."""

CENTS = 100  # in a unit of money; auctions take no finer prices
DECIMALS = 9


@dataclass(frozen=True, eq=False)
class PriceOutlook:
    """The prices of the scenarios that a plan is fitted to, which place every curve's limits."""

    prices: Mapping[str, Floats]  # scenario × step
    probabilities: Floats
    nodes: Mapping[str, Sequence[str]]  # each scenario's, at each gate
    is_flat: bool = False  # a period's sizes are all equal, for approaches that cannot tell prices apart
    # Every scenario asks for the same limits.
    _known: dict[tuple[object, ...], list[Floats]] = field(default_factory=dict, repr=False)

    def limits(self, series: str, gates: Sequence[str], period: Ints, price_steps: int) -> list[Floats]:
        """For each period, the rising prices between its sizes, in whole cents. `gates` are by period too.

        Every node has scenarios on both sides of each, so no size is left that no scenario tries.
        """
        key = series, tuple(gates), period.tobytes(), price_steps
        if key not in self._known:
            self._known[key] = [
                self._limits(prices, np.unique(self.nodes[gate], return_inverse=True)[1], price_steps)
                for prices, gate in zip(self._by_period(series, period), gates, strict=True)
            ]
        return self._known[key]

    def quantiles(self, series: str, period: Ints, count: int) -> list[Floats]:
        """For each period, the prices in whole cents reached with a probability of 1, 1 − 1/count and so on."""
        key = series, period.tobytes(), count
        if key not in self._known:
            by_period = self._by_period(series, period)
            order, shares = np.argsort(by_period, axis=1), np.arange(count) / count + 1e-9
            self._known[key] = [
                np.unique(np.floor(np.round(prices[own] * CENTS, DECIMALS - 2))[picks] / CENTS)
                for prices, own in zip(by_period, order, strict=True)
                for picks in [np.searchsorted(np.cumsum(self.probabilities[own]), shares)]
            ]
        return self._known[key]

    def highest(self, series: str, period: Ints, nodes: Sequence[tuple[str, str | None]]) -> Floats:
        """For each period, the highest price in its node of its gate; in all of them, if it is none of theirs."""
        key = series, period.tobytes(), tuple(nodes)
        if key not in self._known:
            is_in_node = np.array([np.array(self.nodes[gate]) == node for gate, node in nodes])
            is_in_node |= ~is_in_node.any(axis=1, keepdims=True)
            self._known[key] = [np.where(is_in_node, self._by_period(series, period), -np.inf).max(axis=1)]
        return self._known[key][0]

    def _by_period(self, series: str, period: Ints) -> Floats:
        return np.array([period_means(each, period) for each in self.prices[series]]).T

    def _limits(self, prices: Floats, node: Ints, price_steps: int) -> Floats:
        """Cut the scenarios, in order of price, into bands that are as equally likely as can be."""
        order = np.argsort(prices, kind="stable")
        cents = np.round(prices[order] * CENTS, DECIMALS - 2)
        # A limit lies above the price below it, and leaves room for a sale that starts a cent higher.
        lowest, highest = np.floor(cents[:-1]) + 1, np.floor(cents[1:]) - 1
        below = np.cumsum(self.probabilities[order])[:-1]
        counts = np.cumsum(node[order, None] == np.arange(node.max() + 1), axis=0)  # by node, up to each scenario
        is_open = (lowest <= highest) & (np.minimum(counts, counts[-1] - counts)[:-1].min(axis=1) > 0)
        cuts = []
        for share in np.arange(1, price_steps) / price_steps:
            if is_open.any():
                cuts.append(np.where(is_open, np.abs(below - share), np.inf).argmin())
                is_open &= np.abs(counts[:-1] - counts[cuts[-1]]).min(axis=1) > 0
        middles = np.clip(np.round((cents[:-1] + cents[1:]) / 2), lowest, highest)
        return np.asarray(middles[sorted(cuts)] / CENTS)


def limit_of_row(price: float, *, is_sale: bool) -> float:
    """A price on a limit picks the energy position below it. So a sale's limit is the last number below its price."""
    rounded = np.round(price, DECIMALS)
    return float(np.nextafter(rounded, -np.inf) if is_sale else rounded)


def is_limit_of_sale(limits: Floats) -> Bools:
    return np.asarray(np.round(limits, DECIMALS) > limits)


def period_means(values: Floats, period: Ints) -> Floats:
    """Rounded, so that a price on a limit is still on it after averaging."""
    return np.asarray(np.round(np.bincount(period, values) / np.bincount(period), DECIMALS), dtype=float)
