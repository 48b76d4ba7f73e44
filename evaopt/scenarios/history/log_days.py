"""Which past days of a charging log can be used: those outside its outages, and like the horizon's in its rhythm."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evaopt.arrays import Bools, Floats, Ints
from evaopt.scenarios.clock import DAY
from evaopt.scenarios.history.window import days_off
from evaopt.scenarios.inputs.calendar import Calendar

_FEWEST_WORKING_DAYS = 5
_FEWEST_AFTER_A_STRAY = 2
_LONGEST_CLOSURE_DAYS = 16  # two weeks around a public holiday, with their weekends
_CHANCE = 1e-4  # below this, the log's own rhythm does not explain an empty stretch
_CHANCE_AFTER_A_STRAY = 1e-2
_CENSORED_SHARE = 0.1

REMEDY = "If the site was closed, list those dates in scenarios.holidays."
_COUNTING_NOISE = 0.5  # the standard deviation of the root of a count of independent arrivals
_ALIKE_NOISES, _APART_NOISES = 2.0, 4.0
_RARE_SHARE = 0.15


@dataclass(frozen=True)
class Outage:
    """Both dates are included. An outage takes in the stray rows within it, and at either end of the log."""

    first: pd.Timestamp
    last: pd.Timestamp

    def overlaps(self, opens: pd.DatetimeIndex, closes: pd.DatetimeIndex) -> Bools:
        return np.asarray((opens < self.last + DAY) & (closes > self.first))

    def text(self, calendar: Calendar) -> str:
        """With the dates that the file has."""
        first, last = (calendar.as_logged(date) for date in (self.first, self.last))
        return f"from {first:%Y-%m-%d} to {last:%Y-%m-%d}"


def find_outages(logs: Iterable[pd.DataFrame], calendar: Calendar, until: pd.Timestamp | None = None) -> list[Outage]:
    """Those of all the files together. With `until`, only earlier arrivals are seen, and the last may run up to it."""
    arrivals = np.concatenate([np.empty(0, "M8[s]"), *(log["local_arrival"].to_numpy("M8[s]") for log in logs)])
    if until is not None:
        arrivals = arrivals[arrivals <= until.to_datetime64()]
    dates, counts = np.unique(arrivals.astype("M8[D]"), return_counts=True)
    if len(dates) < 3:  # too few to show a rhythm
        return []
    # After each date with an arrival comes an empty stretch, mostly of no length.
    firsts, stops = dates + 1, np.append(dates[1:], max(np.datetime64(until or dates[-1], "D"), dates[-1] + 1))
    weekdays = np.busday_count(firsts, stops)
    empty_chance, is_small = _empty_chance(weekdays[:-1]), counts < np.median(counts) / 2
    fewest = np.full(len(dates), max(math.log(_CHANCE, empty_chance), _FEWEST_WORKING_DAYS))
    if is_small[0]:
        fewest[0] = max(math.log(_CHANCE_AFTER_A_STRAY, empty_chance), _FEWEST_AFTER_A_STRAY)

    is_out = np.zeros(len(dates), dtype=bool)
    for at in np.flatnonzero(weekdays >= fewest):
        stretch = pd.date_range(firsts[at], stops[at] - 1)
        holidays = calendar.holidays(stretch)
        is_closure = calendar.country and len(holidays) and len(stretch) <= _LONGEST_CLOSURE_DAYS
        if not is_closure or (at == 0 and is_small[0]):
            is_out[at] = np.count_nonzero(~days_off(stretch, 1, holidays)) >= fewest[at]

    is_stray = (is_small | (counts == 1)) & np.append(True, is_out[:-1]) & np.append(is_out[:-1], True)
    outages: list[Outage] = []
    for at in np.flatnonzero(is_out | is_stray):
        first = pd.Timestamp(dates[at] if is_stray[at] else firsts[at])
        if outages and outages[-1].last + DAY == first:
            first = outages.pop().first
        outages.append(Outage(first, pd.Timestamp(stops[at] - 1)))
    return outages


def _empty_chance(weekdays: Ints) -> float:
    """That no car comes on a working day: a geometric fit to the stretches' lengths, by Laplace's rule.

    The longest stretches are censored, so that an outage does not pass itself off as the log's rhythm.
    """
    longest_usual = np.sort(weekdays)[max(len(weekdays) - 2 - round(_CENSORED_SHARE * len(weekdays)), 0)]
    empty, ended = np.minimum(weekdays, longest_usual + 1).sum(), np.count_nonzero(weekdays <= longest_usual)
    return float((empty + 1) / (empty + ended + 2))


def like_days(
    arrivals: pd.Series,
    target: pd.Timestamp,
    span_days: int,
    of_its_kind: pd.DatetimeIndex,
    holidays: pd.DatetimeIndex,
    *,
    are_holidays_sure: bool,
) -> pd.DatetimeIndex:
    """`arrivals` counts each past day's sessions. `of_its_kind` are the recent weekdays, or weekend days."""
    days = pd.DatetimeIndex(arrivals.index)
    is_weekend, is_holiday = days_off(days, 1)[:, 0], days.isin(holidays)
    matter = are_holidays_sure or _differ(arrivals[is_holiday & ~is_weekend], arrivals[~is_holiday & ~is_weekend])
    off = holidays if matter else holidays[:0]
    wanted = days_off(pd.DatetimeIndex([target]), span_days, off)
    alike = days[(days_off(days, span_days, off) == wanted).all(axis=1) & (days >= of_its_kind.min())]
    if (wanted != days_off(pd.DatetimeIndex([target]), span_days)).any() and len(alike):
        return alike
    usual = of_its_kind[of_its_kind.isin(alike)]
    usual = usual if len(usual) else of_its_kind
    return usual[in_rhythm(arrivals[usual], target)]


def _differ(on_holidays: pd.Series, on_working_days: pd.Series) -> bool:
    """Whether at least half of the holidays so far were far from a working day."""
    if on_holidays.empty or on_working_days.empty:
        return False
    distance = np.abs(np.sqrt(on_holidays) - np.sqrt(on_working_days.median()))
    return bool((distance > _APART_NOISES * _COUNTING_NOISE).mean() >= 0.5)


def in_rhythm(arrivals: pd.Series, target: pd.Timestamp) -> Bools:
    """The days whose place in the fortnight usually brings as many cars as the target's, but for a rare closure."""
    days, size = pd.DatetimeIndex(arrivals.index), np.sqrt(arrivals.to_numpy(float))
    phase = np.asarray((days - target).days % 14)
    weekly = _medians(size, phase % 7)
    noise = max(_COUNTING_NOISE, 1.48 * float(np.median(np.abs(size - weekly))))
    usual = weekly.copy()
    for weekday in range(7):
        own, other = phase == weekday, phase == weekday + 7
        if _alternate(size[own], size[other], noise):
            usual[own], usual[other] = np.median(size[own]), np.median(size[other])
    same = np.flatnonzero(phase == 0) if (phase == 0).any() else np.flatnonzero(phase == 7)
    expected = usual[same[0]] if len(same) else np.median(size)
    is_like = np.abs(usual - expected) <= _ALIKE_NOISES * noise if len(same) else np.ones(len(days), dtype=bool)
    is_closed = is_like & (size < expected - _APART_NOISES * noise)
    return is_like & ~is_closed if is_closed.sum() <= max(_RARE_SHARE * is_like.sum(), 1) < is_like.sum() else is_like


def _medians(size: Floats, kinds: Floats) -> Floats:
    return np.asarray(pd.Series(size).groupby(kinds).transform("median"), dtype=float)


def _alternate(own: Floats, other: Floats, noise: float) -> bool:
    """Whether one weekday differs from week to week in turn. A holiday among the days does not hide it."""
    if min(len(own), len(other)) < 2:
        return False
    gap = abs(np.median(own) - np.median(other))
    strays = sum(np.count_nonzero(np.abs(part - np.median(part)) > gap / 3) for part in (own, other))
    return bool(gap > _APART_NOISES * noise and strays <= (len(own) + len(other)) // 4)
