"""Which cars go with which prices: as closely linked as history shows them to be, and no more by chance."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import stdtr

from evaopt.arrays import Floats, Ints

_TRIES = 400
_FEWEST_DAYS = 15
_SIGNIFICANCE = 0.01


def ranks(values: Floats) -> Floats:
    """From 1 along the first axis, with ties at their mean. `scipy.stats` has it, but takes half a second to load."""
    return np.asarray(pd.DataFrame(values).rank()).reshape(values.shape)


def price_levels(series: Mapping[str, Floats]) -> Floats:
    """How dear each row is: its mean rank among the rows, over all series and steps."""
    return np.asarray(np.mean([ranks(rows).mean(axis=1) for rows in series.values()], axis=0))


def supported_link(levels: pd.Series, energy_kwh: pd.Series) -> float:
    """The rank correlation of prices and charging over the dates that both have, or 0 if it could well be chance."""
    both = pd.concat([levels, energy_kwh], axis=1, join="inner")
    if len(both) < _FEWEST_DAYS or both.nunique().min() < 2:
        return 0.0
    link, freedom = float(both.rank().corr().to_numpy()[0, 1]), len(both) - 2  # Spearman's test
    chance = 2 * stdtr(freedom, -abs(link) * np.sqrt(freedom / max(1 - link**2, 1e-300)))
    return link if chance < _SIGNIFICANCE else 0.0


def pair(series: Mapping[str, Floats], loads_kwh: Floats, link: float, stream: np.random.Generator) -> Ints:
    """For each row of `series`, a row of `loads_kwh`. The order is the best of many random ones."""
    count = len(loads_kwh)
    if not series or count < 3:
        return np.arange(count)
    orders = np.array([stream.permutation(count) for _ in range(max(_TRIES * 20 // count, 1))])
    if link:
        dearness, size = (_standard(ranks(each)) for each in (price_levels(series), loads_kwh.sum(axis=1)))
        # Noise of every strength, so that some order comes near any correlation.
        noisy = np.sign(link) * dearness + orders / count * np.linspace(0, 12, len(orders))[:, None]
        orders = np.argsort(size, kind="stable")[np.argsort(np.argsort(noisy, axis=1), axis=1)]
        return np.asarray(orders[np.abs(size[orders] @ dearness / count - link).argmin()])
    # Each step's covariance of price and load is money that a plan would count on.
    prices = np.array([rows - rows.mean(axis=0) for rows in series.values()])
    chance = [np.square(np.einsum("kst,st->kt", prices, loads_kwh[order])).sum() for order in orders]
    return np.asarray(orders[np.argmin(chance)])


def _standard(values: Floats) -> Floats:
    return np.asarray((values - values.mean()) / (values.std() or 1.0))
