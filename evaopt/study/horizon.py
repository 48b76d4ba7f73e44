"""The steps that a study plans."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from evaopt.arrays import Floats, Ints

_A_MONDAY = dt.date(2001, 1, 1)


@dataclass(frozen=True)
class Horizon:
    start: pd.Timestamp  # UTC
    timezone: str
    step_minutes: int
    step_count: int
    edges: Literal["carry", "prorate", "wrap"] = "prorate"

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def step(self) -> pd.Timedelta:
        return pd.Timedelta(minutes=self.step_minutes)

    @property
    def end(self) -> pd.Timestamp:
        return self.start + self.step_count * self.step

    @property
    def is_whole_days(self) -> bool:
        """Whether it ends at the time of day at which it starts, give or take a change of the clocks."""
        hours = self.step_count * self.step_hours
        return hours >= 23 and abs((hours + 12) % 24 - 12) <= 1

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        """The start of each step, in UTC."""
        return pd.date_range(self.start, periods=self.step_count, freq=self.step)

    def steps_to(self, stamps: pd.Series) -> Floats:
        """How many steps after the start each time lies."""
        return np.asarray((stamps - self.start) / self.step, dtype=float) if len(stamps) else np.empty(0)

    def periods(self, minutes: int, starts_at: dt.time = dt.time(0)) -> Ints:
        """For each step, the number of its period on the local clock.

        An hour that the clocks repeat has periods of its own, and makes a longer block an hour longer. Blocks begin
        afresh each day at `starts_at`, and those of several days count from a Monday.
        """
        clock = self.times.tz_convert(self.timezone).tz_localize(None)
        since = np.asarray((clock - pd.Timestamp.combine(_A_MONDAY, starts_at)) // pd.Timedelta(minutes=1))
        opens = since - since % max(minutes, 1440) % minutes
        if 60 % minutes:
            opens = np.maximum.accumulate(opens)
        else:
            opens = opens + self.step_minutes * np.arange(self.step_count) - since  # on a clock that never changes
        return np.cumsum(np.diff(opens, prepend=opens[0]) != 0, dtype=np.int64)


def local_day_hours(start: pd.Timestamp, timezone: str) -> float:
    """The hours that pass until the local clock first shows the same time on the next date, or skips it."""
    tomorrow = start.to_pydatetime().astimezone(ZoneInfo(timezone)) + dt.timedelta(days=1)
    return float(tomorrow.timestamp() - start.timestamp()) / 3600


def local_instant(moment: dt.datetime, timezone: str) -> pd.Timestamp:
    """The UTC instant that a time on the local clock names. A ValueError says why it does not name exactly one."""
    if not 1900 <= moment.year <= 2200:
        raise ValueError(f"{moment.isoformat()} is outside the years 1900 to 2200. Check the year.")
    clock = dt.datetime.combine(moment.date(), moment.time())
    first, second = (clock.replace(tzinfo=ZoneInfo(timezone), fold=fold) for fold in (0, 1))
    if first.timestamp() > second.timestamp():
        raise ValueError(f"{clock.isoformat()} does not exist in {timezone}: the clocks skip it. Choose another time.")
    if moment.tzinfo is not None:
        if moment.timestamp() not in (first.timestamp(), second.timestamp()):
            raise ValueError(f"{moment.isoformat()} is not local time in {timezone}. Remove the offset.")
        return pd.Timestamp(moment.astimezone(dt.UTC))
    if first.timestamp() < second.timestamp():
        raise ValueError(
            f"{clock.isoformat()} happens twice in {timezone}. Write {first.isoformat()} or {second.isoformat()}."
        )
    return pd.Timestamp(first.astimezone(dt.UTC))
