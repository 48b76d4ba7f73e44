"""Scenarios, and the tree that says which of them look alike at each gate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from evaopt.arrays import Floats
from evaopt.study.horizon import Horizon


@dataclass(frozen=True, eq=False)
class Scenario:
    """One way in which the horizon may turn out.

    `sessions` has a row for each session that touches the horizon, not yet cut at its edges, with the columns `id`
    (unique text), `arrival` and `departure` (UTC), `energy_kwh`, `max_kw`, `count` (scaled), `battery_kwh` and
    `arrival_soc` (NaN if unknown), `max_discharge_kw` (0 without V2G), and any others that the file had.
    """

    name: str
    probability: float
    series: Mapping[str, Floats]  # a value for each step, with no holes
    sessions: pd.DataFrame
    nodes: Mapping[str, str]  # a label for each gate of the tree
    origin: Mapping[str, str] = field(default_factory=dict)  # if drawn: `price_day` and `charging_day`


@dataclass(frozen=True)
class InputRecord:
    """A file that went into a tree."""

    name: str  # as the study gives it
    sha256: str
    layout: str
    summary: str  # one line on how it was read


@dataclass(frozen=True, eq=False)
class ScenarioTree:
    horizon: Horizon
    gates: tuple[str, ...]  # in closing order, ending with real time
    scenarios: tuple[Scenario, ...]
    inputs: tuple[InputRecord, ...] = ()
    read_history: Callable[[], pd.DataFrame] | None = field(default=None, repr=False)

    @cached_property
    def history(self) -> pd.DataFrame:
        """What was public at the first gate, over the `history_days` before it. It may have no rows.

        The index holds the start of each step, in UTC. Each declared series that the files give has a column, which is
        NaN where the files have a hole or the value was not yet known.
        """
        if self.read_history is None:
            return pd.DataFrame(index=pd.DatetimeIndex([], tz="UTC", name="time"))
        return self.read_history()

    @property
    def probabilities(self) -> Floats:
        return np.array([scenario.probability for scenario in self.scenarios])
