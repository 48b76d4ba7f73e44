"""95% intervals from a few equally likely days. An end that the days cannot support is infinite."""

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
_CLEAR_SKEW = 1.5
_SUBSAMPLE_MISS = 0.02  # under half of _MISS, as the rare subsample with no day in it is left out
_MOST_CORRELATION = 0.8


class Interval(NamedTuple):
    value: float
    low: float
    high: float


def mean_interval(values: Floats, inflation: float = 1.0) -> Interval:
    """Student's interval, with the ends moved where the values are skewed.

    For a paired difference, pass the differences day by day. `inflation` days count as one independent day.
    """
    count, mean = len(values), float(np.mean(values))
    if count < FEWEST_DAYS:
        return Interval(mean, -math.inf, math.inf)
    noise = _ROUNDING * float(np.abs(values).max())
    if np.ptp(values) <= noise:
        return Interval(mean, mean, mean)
    centred, error = values - mean, float(np.std(values, ddof=1)) / math.sqrt(count)
    resampled = centred[np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))]
    shifts, spreads = resampled.mean(axis=1), resampled.std(axis=1, ddof=1)
    flat = np.where(np.abs(shifts) > noise, np.copysign(np.inf, shifts), 0.0)  # the t of a resample of equal values
    t = np.sort(np.divide(math.sqrt(count) * shifts, spreads, out=flat, where=spreads > noise))

    def student(worth: float) -> float:
        return float(stdtrit(max(count / worth, FEWEST_DAYS) - 1, 1 - _MISS / 2)) * error * math.sqrt(worth)

    def end(outwards: Floats, bootstrap_t: float) -> float:
        """The upper end for these values."""
        deviations = outwards - outwards.mean()
        if np.mean(deviations**3) < -_CLEAR_SKEW * np.std(deviations) ** 3:
            return _most_subsample_mean(outwards, inflation)
        for_skew = min(bootstrap_t * error, _most_mean(deviations)) - student(1.0)
        return float(outwards.mean()) + student(inflation) + max(for_skew, 0.0)

    return Interval(mean, 0.0 - end(-values, float(t[-_END_RANK])), end(values, -float(t[_END_RANK - 1])))


def total_interval(values: Floats) -> Interval:
    """Of the sum over successive days, each of which may resemble the one before."""
    return Interval(*(len(values) * each for each in mean_interval(values, _inflation(values))))


def share_interval(gains: Floats, possible: Floats, *, successive: bool = True) -> Interval:
    """Of one sum over another, by the delta method. It includes 0 just where the interval of the gains does."""

    def of_mean(values: Floats) -> Floats:
        return np.array(mean_interval(values, _inflation(values) if successive else 1.0))

    scale, _, most_possible = of_mean(possible)
    gain, least, most = of_mean(gains)
    share = gain / scale
    _, low, high = of_mean(gains - share * possible) / scale + share
    if least > 0:
        low = max(low, least / most_possible)
    elif most < 0:
        high = min(high, most / most_possible)
    else:
        low, high = least / scale if low > 0 else low, most / scale if high < 0 else high
    return Interval(float(share), float(low), float(min(high, max(share, 1.0))))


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


def _inflation(values: Floats) -> float:
    """(1 + ρ) / (1 − ρ), by which correlation ρ from day to day multiplies the variance of a mean.

    A spike hides the correlation of the values, so that of their ranks counts too.
    """
    count, ordered = len(values), np.sort(values)
    if count < FEWEST_DAYS or not np.ptp(values):
        return 1.0
    ranks = np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right")
    seen = max(float(own[1:] @ own[:-1] / (own @ own)) for own in (values - values.mean(), ranks - ranks.mean()))
    correlation = min(max(seen + (1 + 4 * seen) / count, 0.0), _MOST_CORRELATION)  # few days understate it
    return (1 + correlation) / (1 - correlation)


def _most_subsample_mean(values: Floats, inflation: float) -> float:
    """Hartigan's upper bound, from the means of random halves, or of smaller parts where days resemble each other.

    It is exact for independent, symmetric values, however heavy their tails, and errs on the safe side where the long
    tail is the lower one. Student's bound would mirror that tail, into values beyond any that were seen.
    """
    is_taken = np.random.default_rng(0).random((_RESAMPLES, len(values))) < 1 / (1 + inflation)
    is_taken = is_taken[is_taken.any(axis=1)]
    most = np.quantile(is_taken @ values / is_taken.sum(axis=1), 1 - _SUBSAMPLE_MISS)
    return float(max(most, values.mean()))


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
