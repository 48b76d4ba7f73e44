"""When a study's gates close for one horizon. Each closing is a stage of the scenario tree."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from evaopt.arrays import Bools
from evaopt.errors import PluginError, suggest
from evaopt.markets.declarations import REAL_TIME, Series
from evaopt.study.horizon import Horizon


@dataclass(frozen=True)
class Closing:
    name: str  # the gate's own, or for one that closes before every period, such as "intraday_1400"
    gate: str
    at: pd.Timestamp


@dataclass(frozen=True, eq=False)
class Timetable:
    horizon: Horizon
    closings: tuple[Closing, ...]  # in order
    by_step: Mapping[str, tuple[Closing, ...]]  # for each gate, the closing at which each step is bid
    clears: Mapping[str, pd.DatetimeIndex]  # for each gate, the instant after which each step's price is public

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The stages of the tree."""
        return (*(closing.name for closing in self.closings), REAL_TIME)

    def closing_names(self, gate: str) -> list[str]:
        """For each step, the stage at which it is bid."""
        if gate == REAL_TIME:
            return [REAL_TIME] * self.horizon.step_count
        if gate not in self.by_step:
            known = [*self.by_step, REAL_TIME]
            raise PluginError(f"no market's `gates()` lists the gate '{gate}'. {suggest(gate, known)}")
        return [closing.name for closing in self.by_step[gate]]

    def is_ahead(self, gate: str) -> Bools:
        """Which steps have not begun when the gate closes for them."""
        if gate not in self.by_step:
            return np.ones(self.horizon.step_count, dtype=bool)
        return self._is_ahead[gate].copy()

    @cached_property
    def _is_ahead(self) -> dict[str, Bools]:
        return {
            gate: np.asarray(pd.DatetimeIndex([closing.at for closing in closings]) <= self.horizon.times)
            for gate, closings in self.by_step.items()
        }

    def is_public(self, series: Series, at: pd.Timestamp) -> Bools:
        """Which steps of a series are known at an instant. An auction that closes just then has not yet cleared."""
        if series.known:
            return np.ones(self.horizon.step_count, dtype=bool)
        if series.gate == REAL_TIME:
            return np.asarray(self.horizon.times + self.horizon.step <= at)
        return np.asarray(self.clears[series.gate] < at)
