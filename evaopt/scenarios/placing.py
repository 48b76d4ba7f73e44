"""What a gate has seen of a day, and the node in which that places it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.cluster.vq import vq

from evaopt.arrays import Bools, Floats, Ints
from evaopt.errors import InputError
from evaopt.scenarios.clock import nanoseconds

SessionSource: TypeAlias = pd.DataFrame | Callable[[], pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Sighting:
    """A whole day, of which each gate sees a part."""

    series: Mapping[str, Floats]
    sessions: SessionSource | None

    def arrived(self, at: pd.Timestamp) -> Floats:
        """The kWh that the cars which have plugged in by then ask for, and their chargers' kW.

        When they leave plays no part, as a log's departure was not known on arrival.
        """
        arrival_ns, running = self._arrivals
        return np.asarray(running[np.searchsorted(arrival_ns, at.value, side="right")])

    @cached_property
    def _arrivals(self) -> tuple[Ints, Floats]:
        if self.sessions is None:
            raise InputError("A gate of this tree closes inside the horizon, so a day's node needs its sessions too.")
        rows = self.sessions if isinstance(self.sessions, pd.DataFrame) else self.sessions()
        rows = rows[rows["departure"] > rows["arrival"]]  # a car's sessions before the horizon have no length
        amounts = np.nan_to_num(rows[["energy_kwh", "max_kw"]].to_numpy(float)) * rows[["count"]].to_numpy(float)
        arrival_ns, place = np.unique(nanoseconds(rows["arrival"]), return_inverse=True)
        return arrival_ns, np.cumsum([np.bincount(place + 1, own, 1) for own in amounts.T], axis=1, dtype=float).T


@dataclass(frozen=True, eq=False)
class View:
    """What one closing of a gate sees."""

    steps: Mapping[str, Bools]  # for each series of which something is public
    cars_by: pd.Timestamp | None  # None before the horizon, where the cars play no part

    @property
    def size(self) -> int:
        """How many values of the series it sees."""
        return sum(int(steps.sum()) for steps in self.steps.values())

    @cached_property
    def quantity(self) -> Ints:
        """For each number that it sees, the series or the total of the cars that it is of."""
        sizes = [int(steps.sum()) for steps in self.steps.values()] + [1, 1] * (self.cars_by is not None)
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def weights(self) -> Floats:
        """The cars' two numbers count as much as all the series."""
        return np.where(np.arange(len(self.quantity)) < self.size, 1.0, np.sqrt(max(self.size, 2) / 2))

    def of(self, day: Sighting) -> Floats:
        cars = [] if self.cars_by is None else [day.arrived(self.cars_by)]
        return np.concatenate([*(np.asarray(day.series[name])[steps] for name, steps in self.steps.items()), *cars])


@dataclass(frozen=True, eq=False)
class Branching:
    """How one node splits at a gate. Any day, fitted or held out, belongs to the child with the nearest centre."""

    gate: str
    parent: str  # the node at the gate before
    view: View
    usual: Floats  # for each number that the gate sees, the median over the parent's days
    spread: Floats  # their mean distance from it, over all numbers of that quantity
    labels: tuple[str, ...]
    centres: Floats  # a row for each label, in the terms of `features`

    def features(self, day: Sighting) -> Floats:
        # Without arcsinh, each price spike would claim a node of its own.
        return np.asarray(self.view.weights * np.arcsinh((self.view.of(day) - self.usual) / self.spread))

    def node_of(self, day: Sighting) -> str:
        return self.labels[int(vq(self.features(day)[None], self.centres)[0][0])]
