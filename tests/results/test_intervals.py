import math
from itertools import combinations

import numpy as np
import pytest
from scipy import signal, stats

from evaopt.results.summaries.intervals import (
    cvar_difference_interval,
    cvar_interval,
    mean_interval,
    share_below_worst,
    share_interval,
    total_interval,
    worst_interval,
)

TRIALS = 500  # so a coverage is known to about ±0.02
NORMAL_CVAR = -stats.norm.pdf(stats.norm.ppf(0.1)) / 0.1
LOSS_CVAR = -math.exp(0.5) * stats.norm.cdf(1 - stats.norm.ppf(0.9)) / 0.1  # of minus a lognormal
# Daily gains over direct charging in a backtest of Houston's summer: 39 of 42 are positive, and a heat wave has most.
SUMMER_GAINS = np.fromstring(
    "84 308 2030 9112 15943 9330 10937 1450 114 3778 996 992 1287 309 183 251 204 1643 5449 660 51 "
    "30 131 64 114 -69 182 83 68 176 961 43 126 -99 415 180 656 481 95 49 98 -12",
    sep=" ",
)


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


def test_it_is_students_for_even_values_and_leans_with_a_skew():
    even = np.arange(10.0)
    assert mean_interval(even)[1:] == pytest.approx(stats.ttest_1samp(even, 0).confidence_interval(), abs=0.25)
    values = np.array([1.0, 2, 2.5, 3, 3.5, 4, 5, 6, 9, 30])
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    interval = mean_interval(values)
    means = [np.mean(part) for size in range(1, 11) for part in combinations(values, size)]
    assert low < interval.low == pytest.approx(np.quantile(means, 0.02), abs=0.1)
    assert interval.high > high + 5
    assert mean_interval(-values) == pytest.approx((-6.6, -interval.high, -interval.low))


def test_a_heat_wave_does_not_turn_steady_gains_into_noise():
    total, low, high = total_interval(SUMMER_GAINS)
    # The lower end is what the quiet days alone would give, and the upper is short of a summer of heat waves.
    assert 42 * 40 < low < 42 * np.median(SUMMER_GAINS) < total < high < 42 * SUMMER_GAINS[2:7].mean()
    assert total_interval(-SUMMER_GAINS) == pytest.approx((-total, -high, -low))
    assert mean_interval(np.append(np.linspace(1, 2, 19), 1000)).low > 1


def test_one_spike_among_gains_and_losses_proves_nothing():
    assert total_interval(np.append(np.tile([-1.0, 1.0], 15), 1000)).low < 0


@pytest.mark.parametrize(
    ("shape", "truth", "correlation", "most_above", "most_below"),
    [
        (lambda z: z, 0, 0.0, 0.035, 0.035),
        (lambda z: z, 0, 0.5, 0.05, 0.05),
        (lambda z: np.sinh(1.5 * z), 0, 0.0, 0.035, 0.035),
        (lambda z: np.sinh(1.5 * z), 0, 0.5, 0.06, 0.06),
        (np.exp, math.exp(0.5), 0.0, 0.025, 0.07),
        (np.exp, math.exp(0.5), 0.5, 0.025, 0.12),
    ],
    ids=["normal", "correlated", "spiky", "spiky and correlated", "skewed", "skewed and correlated"],
)
def test_the_interval_of_a_total_seldom_misses(shape, truth, correlation, most_above, most_below):
    shocks = np.random.default_rng(2).normal(size=(300, 80))
    days = shape(signal.lfilter([math.sqrt(1 - correlation**2)], [1, -correlation], shocks)[:, 40:])
    _, low, high = np.transpose([total_interval(values) for values in days])
    assert np.mean(low > 40 * truth) <= most_above and np.mean(high < 40 * truth) <= most_below


def test_a_share_is_sure_to_be_positive_just_where_its_gain_is():
    possible = np.array([1.0] * 9 + [1000.0])  # one day is nearly all, and a tenth of every day is taken
    gain = 0.1 * possible + np.tile([-0.2, 0.2], 5)
    assert total_interval(gain).low < 0
    assert share_interval(gain, possible).low < 0 < share_interval(gain, possible).value == pytest.approx(0.1)
    possible = np.where(np.arange(42) == 30, 2e5, 2 * np.abs(SUMMER_GAINS))  # the largest chance was missed
    share = share_interval(SUMMER_GAINS, possible)
    assert 0 < share.low < share.value < share.high <= 1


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
