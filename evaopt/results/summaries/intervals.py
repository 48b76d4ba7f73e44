"""95% intervals from a few equally likely, independent days. An end that the days cannot support is infinite."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from evaopt.arrays import Floats

FEWEST_DAYS = 5
FEWEST_TAIL_DAYS = 10
_MISS = 0.05
_RESAMPLES = 1999
_END_RANK = round(_MISS / 2 * (_RESAMPLES + 1))
_ROUNDING = 1e-9


class Interval(NamedTuple):
    value: float
    low: float
    high: float


def mean_interval(values: Floats) -> Interval:
    """At each end the wider of Student's interval and the bootstrap-t, which follows the skew of the values.

    For a paired difference, pass the differences day by day.
    """
    count, mean = len(values), float(np.mean(values))
    if count < FEWEST_DAYS:
        return Interval(mean, -math.inf, math.inf)
    noise = _ROUNDING * float(np.abs(values).max())
    if np.ptp(values) <= noise:
        return Interval(mean, mean, mean)
    resampled = (values - mean)[np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))]
    shifts, spreads = resampled.mean(axis=1), resampled.std(axis=1, ddof=1)
    flat = np.where(np.abs(shifts) > noise, np.copysign(np.inf, shifts), 0.0)  # the t of a resample of equal values
    t = np.sort(np.divide(math.sqrt(count) * shifts, spreads, out=flat, where=spreads > noise))
    student, error = float(stdtrit(count - 1, 1 - _MISS / 2)), float(np.std(values, ddof=1)) / math.sqrt(count)
    below = min(float(t[-_END_RANK]) * error, _most_mean(mean - values))
    above = min(-float(t[_END_RANK - 1]) * error, _most_mean(values - mean))
    return Interval(mean, mean - max(below, student * error), mean + max(above, student * error))


def worst_interval(values: Floats) -> Interval:
    """The worst that can happen is at least as bad as the worst seen, and no sample says how much worse."""
    return Interval(float(values.min()), -math.inf, float(values.min()))


def share_below_worst(count: int) -> float:
    """With 95% confidence, at most this share of all days is worse than the worst of `count`."""
    return float(1 - _MISS ** (1 / count))


def cvar_interval(values: Floats, alpha: float) -> Interval:
    """Of the mean of the worst 1 − alpha. With few days in the tail, only an upper end can be given."""
    scores = _tail_scores(values, alpha)
    if has_enough_tail(len(values), alpha):
        return mean_interval(scores)
    return Interval(float(scores.mean()), -math.inf, _most_cvar(values, alpha))


def cvar_difference_interval(values: Floats, others: Floats, alpha: float) -> Interval:
    """Of one plan's CVaR less another's, on the same days. With few days in the tail, both ends are open."""
    scores = _tail_scores(values, alpha) - _tail_scores(others, alpha)
    if has_enough_tail(len(values), alpha):
        return mean_interval(scores)
    return Interval(float(scores.mean()), -math.inf, math.inf)


def has_enough_tail(count: int, alpha: float) -> bool:
    return not alpha or count * (1 - alpha) >= FEWEST_TAIL_DAYS - _ROUNDING


def _tail_scores(values: Floats, alpha: float) -> Floats:
    """threshold − max(threshold − value, 0) / (1 − alpha), whose mean is the CVaR at the tail's best value"""
    threshold = np.sort(values)[max(math.ceil(len(values) * (1 - alpha) - _ROUNDING), 1) - 1]
    return np.asarray(threshold - np.maximum(threshold - values, 0.0) / (1 - alpha))


def _most_mean(values: Floats) -> float:
    """Gaffke's upper bound, if no value can lie more than one range above the highest.

    It caps the bootstrap-t, which runs wild where resamples miss a sample's one or two outliers.
    """
    means = (_spacings(len(values)) * np.append(values, values.max() + np.ptp(values))).sum(axis=1)
    return float(np.sort(means)[-_END_RANK])


@lru_cache(maxsize=4)
def _spacings(count: int) -> Floats:
    """Draws of the probability below, between and above `count` sorted values, whatever their distribution."""
    return np.random.default_rng(0).dirichlet(np.ones(count + 1), _RESAMPLES)


def _most_cvar(values: Floats, alpha: float) -> float:
    """Whatever the distribution, the probabilities below the sorted values are sorted uniform numbers.

    Moving all the probability between two values up to the higher one gives the largest CVaR that those allow.
    """
    below = np.sort(np.random.default_rng(0).random((_RESAMPLES, len(values))), axis=1)
    weights = np.diff(np.minimum(below / (1 - alpha), 1.0), axis=1, prepend=0.0)
    most = np.where(below[:, -1] < 1 - alpha, np.inf, weights @ np.sort(values))
    return float(np.sort(most)[-round(_MISS * (_RESAMPLES + 1))])
