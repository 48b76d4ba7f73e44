"""What a plugin implements to draw scenarios in its own way."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from evaopt.arrays import Floats
from evaopt.markets.declarations import Series


@dataclass(frozen=True, eq=False)
class History:
    """All that a generator is told. It holds nothing that became known after the first gate."""

    times: pd.DatetimeIndex  # the start of each step to draw, on the local clock
    series: Mapping[str, Series]  # those that the files give
    # For each of them, a row for each past date with the values at the same clock times. NaN where none was known.
    days: Mapping[str, pd.DataFrame]


class Generator(ABC):
    """Draws the series of scenarios. `generator = "NAME"` under `[scenarios]` switches it on."""

    name: ClassVar[str]

    @abstractmethod
    def draw(self, history: History, count: int, stream: np.random.Generator) -> Mapping[str, Floats]:
        """For each series that it covers, `count` equally likely rows with a value for each step.

        The core's forecast supplies the other series. All chance must come from `stream`.
        """
