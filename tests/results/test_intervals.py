import math

import numpy as np
import pytest
from scipy import stats

from evaopt.results.summaries.intervals import (
    cvar_difference_interval,
    cvar_interval,
    mean_interval,
    share_below_worst,
    worst_interval,
)

TRIALS = 500  # so a coverage is known to about ±0.02
NORMAL_CVAR = -stats.norm.pdf(stats.norm.ppf(0.1)) / 0.1
LOSS_CVAR = -math.exp(0.5) * stats.norm.cdf(1 - stats.norm.ppf(0.9)) / 0.1  # of minus a lognormal


def coverage(interval, truth, draw, count):
    stream = np.random.default_rng(1)
    ends = [interval(draw(stream, count)) for _ in range(TRIALS)]
    return np.mean([each.low <= truth <= each.high for each in ends])


def normal(stream, count):
    return stream.normal(size=count)


def losses(stream, count):
    return -stream.lognormal(size=count)


@pytest.mark.parametrize(
    ("draw", "truth", "count", "least", "most"),
    [(normal, 0, 10, 0.93, 0.985), (losses, -math.exp(0.5), 20, 0.90, 0.97)],
)
def test_the_interval_of_a_mean_covers_it(draw, truth, count, least, most):
    assert least <= coverage(mean_interval, truth, draw, count) <= most


@pytest.mark.parametrize(
    ("draw", "truth", "count", "least"),
    [(normal, NORMAL_CVAR, 20, 0.93), (losses, LOSS_CVAR, 20, 0.93), (normal, NORMAL_CVAR, 100, 0.90)],
)
def test_the_interval_of_cvar_covers_it(draw, truth, count, least):
    assert coverage(lambda values: cvar_interval(values, 0.9), truth, draw, count) >= least


def test_it_is_never_narrower_than_students_and_leans_with_the_skew():
    values = np.array([1.0, 2, 2.5, 3, 3.5, 4, 5, 6, 9, 30])
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    interval = mean_interval(values)
    assert interval.low == pytest.approx(low) and interval.high > high + 5
    assert mean_interval(-values) == pytest.approx((-6.6, -interval.high, -interval.low))


def test_one_outlier_widens_it_and_does_not_blow_it_up():
    # By Clopper and Pearson, what came once in ten may have a probability of 0.445. Student's stops at 3.3.
    assert 4.45 < mean_interval(np.array([0.0] * 9 + [10])).high < 10


def test_what_the_days_cannot_tell_stays_open():
    values = np.arange(15.0)
    assert mean_interval(values[:4]) == (1.5, -math.inf, math.inf)
    assert worst_interval(values) == (0, -math.inf, 0)
    assert (1 - share_below_worst(15)) ** 15 == pytest.approx(0.05)
    tail = cvar_interval(values, 0.9)  # a day and a half: (0 + 1/2) / 1.5
    assert (tail.value, tail.low) == pytest.approx((1 / 3, -math.inf)) and 1 < tail.high < 7
    assert cvar_difference_interval(values, 2 * values, 0.9) == pytest.approx((-1 / 3, -math.inf, math.inf))


def test_pairing_removes_what_two_plans_share():
    values = np.random.default_rng(0).normal(size=40)
    assert cvar_difference_interval(values + 2, values, 0.5) == pytest.approx((2, 2, 2))
    assert cvar_interval(values, 0) == pytest.approx(mean_interval(values))
