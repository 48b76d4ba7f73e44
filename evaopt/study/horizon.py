"""The steps that a study plans."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from evaopt.arrays import Ints


@dataclass(frozen=True)
class Horizon:
    start: pd.Timestamp  # UTC
    timezone: str
    step_minutes: int
    step_count: int
    edges: Literal["prorate", "wrap"] = "prorate"

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def step(self) -> pd.Timedelta:
        return pd.Timedelta(minutes=self.step_minutes)

    @property
    def end(self) -> pd.Timestamp:
        return self.start + self.step_count * self.step

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        """The start of each step, in UTC."""
        return pd.date_range(self.start, periods=self.step_count, freq=self.step)

    def periods(self, minutes: int) -> Ints:
        """For each step, the number of its period on the local clock. `minutes` divides an hour."""
        opens_period = np.array(self.times.tz_convert(self.timezone).minute % minutes == 0)
        opens_period[0] = False
        return np.cumsum(opens_period, dtype=np.int64)
