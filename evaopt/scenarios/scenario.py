"""Scenarios, and the tree that says which of them look alike at each gate."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from evaopt.arrays import Floats
from evaopt.errors import InputError
from evaopt.feeder.connection import Connection
from evaopt.markets.price_steps import PriceOutlook
from evaopt.scenarios.gates import ROOT
from evaopt.scenarios.placing import Branching, SessionSource, Sighting
from evaopt.study.horizon import Horizon


class _Sessions:
    """A field that takes a table, or a function that draws it. A draw is not kept: large fleets would not all fit."""

    def __get__(self, scenario: object, owner: type | None = None) -> pd.DataFrame:
        if scenario is None:
            raise AttributeError("sessions")  # tells dataclasses that there is no default
        source: SessionSource = vars(scenario)["sessions"]
        return source if isinstance(source, pd.DataFrame) else source()

    def __set__(self, scenario: object, source: SessionSource) -> None:
        vars(scenario)["sessions"] = source


@dataclass(frozen=True, eq=False)
class Scenario:
    """One way in which the horizon may turn out.

    `sessions` has a row for each session that touches the horizon, not yet cut at its edges, with the columns `id`
    (unique text), `arrival` and `departure` (UTC), `energy_kwh`, `max_kw`, `count` (scaled), `battery_kwh` and
    `arrival_soc` (NaN if unknown), `max_discharge_kw` (0 without V2G), and any others that the file had.
    Where a file's car has trips, its sessions before the horizon are there too, with no length.

    A fleet of travel patterns is drawn again, alike, each time `sessions` is read. It adds `group`, and where the study
    uses them `model`, its labels, `declared_departure` and `trip_kwh`. A car with trips is consecutive rows, already
    cut to the horizon: `trip_kwh` is NaN in its first, and then the battery energy used since the row before.
    """

    name: str
    probability: float
    series: Mapping[str, Floats]  # a value for each step, with no holes
    sessions: _Sessions = _Sessions()  # required all the same
    nodes: Mapping[str, str] = field(default_factory=dict)  # a label for each gate of the tree
    origin: Mapping[str, str] = field(default_factory=dict)  # any of `price_day`, `charging_day` and `pattern`

    def changed(self, **fields: Any) -> Self:
        """Unlike `replace`, this does not draw the sessions and keep them."""
        other = copy.copy(self)
        vars(other).update(fields)
        return other


@dataclass(frozen=True, eq=False)
class Outlook:
    """A scenario that has no cars yet."""

    name: str
    probability: float
    series: Mapping[str, Floats]
    nodes: Mapping[str, str]
    origin: Mapping[str, str] = field(default_factory=dict)

    def with_cars(self, sessions: SessionSource, **origin: str) -> Scenario:
        return Scenario(self.name, self.probability, self.series, sessions, self.nodes, {**self.origin, **origin})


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
    gates: tuple[str, ...]  # each closing in order, ending with real time
    scenarios: tuple[Scenario, ...]
    inputs: tuple[InputRecord, ...] = ()
    read_history: Callable[[], pd.DataFrame] | None = field(default=None, repr=False)
    branchings: tuple[Branching, ...] = ()  # where drawn scenarios split
    origins: tuple[Mapping[str, str], ...] = ()  # of every scenario that shaped the tree, also one that was dropped
    feeder: Connection | None = None
    repeats: bool = False  # the horizon stands for one of many alike, so no car may end it above its target
    outlook: PriceOutlook | None = None  # of the fitted scenarios, also in a tree of held-out ones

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

    def nodes_of(
        self,
        series: Mapping[str, Floats],
        sessions: SessionSource | None = None,
        listed: Mapping[str, str] | None = None,
    ) -> dict[str, str]:
        """The node of an unseen day at each gate before real time. Each gate reads only what has been seen by then.

        `sessions` are needed where a gate closes inside the horizon, and `listed` nodes where a tree file gives them.
        """
        splits, day = {(each.gate, each.parent): each for each in self.branchings}, Sighting(series, sessions)
        nodes, parent, alike = {}, ROOT, list(self.scenarios)
        for gate in self.gates[:-1]:
            if (gate, parent) in splits:
                parent = splits[gate, parent].node_of(day)
            elif len({scenario.nodes[gate] for scenario in alike}) == 1:
                parent = alike[0].nodes[gate]
            elif listed is not None:
                parent = listed[gate]
            else:
                raise InputError(f"The nodes of '{gate}' are listed, so no other day has one. Use scenarios.count.")
            nodes[gate], alike = parent, [scenario for scenario in alike if scenario.nodes[gate] == parent]
        return nodes
