"""Stays at a charger as plain arrays, which can be picked, pooled and laid onto any run of steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from evaopt.arrays import Bools, Floats, Ints
from evaopt.model.vehicles import Vehicles, lay_out_slots
from evaopt.study.horizon import Horizon
from evaopt.study.schema import FleetOptions

_TIMES = ("arrival", "due", "leaves")


@dataclass(frozen=True, eq=False)
class Stays:
    """A value for each stay. Times are counted in steps, and energies are in the battery of one car."""

    arrival: Floats
    due: Floats  # the departure that the driver declared
    leaves: Floats  # no later than `due`
    count: Floats
    max_kw: Floats
    max_discharge_kw: Floats
    start_kwh: Floats
    target_kwh: Floats
    floor_kwh: Floats
    ceiling_kwh: Floats
    member: Bools  # a column for each group of cars that a market picks

    def __len__(self) -> int:
        return len(self.count)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])})

    def take(self, rows: Ints | Bools) -> Self:
        return type(self)(**{name: values[rows] for name, values in vars(self).items()})

    def moved(self, steps: int) -> Self:
        return replace(self, **{name: vars(self)[name] + steps for name in _TIMES})

    def as_declared(self) -> Self:
        return replace(self, leaves=self.due)

    def resumed(self, step: int, energy_kwh: Floats, kwh_per_kw: float) -> Self:
        """What is left of each stay from this step on. `kwh_per_kw` is what a step of charging stores."""
        arrival = np.maximum(self.arrival, step)
        most_kwh = energy_kwh + kwh_per_kw * self.max_kw * (self.due - arrival)
        return replace(
            self,
            arrival=arrival,
            start_kwh=energy_kwh,
            target_kwh=np.minimum(self.target_kwh, most_kwh),
            floor_kwh=np.minimum(self.floor_kwh, energy_kwh),
        )

    def even_pace_kwh(self, time: float) -> Floats:
        """The energy at that time, if each car charges evenly through its stay."""
        share = np.clip((time - self.arrival) / (self.due - self.arrival), 0.0, 1.0)
        return self.start_kwh + share * (self.target_kwh - self.start_kwh)

    def pooled(self, *keys: Floats | Ints | Bools) -> tuple[Self, Ints]:
        """One mean car for the stays that agree in every key, and each stay's pool."""
        traits = np.column_stack([*keys, self.max_discharge_kw > 0, self.member])
        _, examples, pool = np.unique(traits, axis=0, return_index=True, return_inverse=True)

        def mean(values: Floats, weights: Floats) -> Floats:
            return np.asarray(np.bincount(pool, weights * values) / np.bincount(pool, weights), dtype=float)

        fields: dict[str, Any] = {"count": np.bincount(pool, self.count).astype(float), "member": self.member[examples]}
        # Weighted by power, the pool can store just what its cars can. Rounding keeps whole steps whole.
        fields |= {name: mean(vars(self)[name], self.count * self.max_kw).round(11) for name in _TIMES}
        fields |= {name: mean(values, self.count) for name, values in vars(self).items() if name not in fields}
        return type(self)(**fields), pool

    def in_step(self, step: int, horizon: Horizon, options: FleetOptions) -> Vehicles:
        """One slot for each stay, on a horizon of that step alone."""
        own = replace(self, leaves=np.minimum(self.leaves, step + 1)).moved(-step)
        return own.laid_out(replace(horizon, step_count=1), options)

    def laid_out(self, horizon: Horizon, options: FleetOptions) -> Vehicles:
        """Slots from arrival to leaving. Lines lead to the declared departure, which may lie beyond the last slot."""
        kwh_per_step = options.charge_efficiency * horizon.step_hours * self.max_kw
        vehicle, step = lay_out_slots(self.arrival, self.leaves)
        until, nothing = np.minimum(step + 1, self.leaves[vehicle]), np.zeros(len(self))
        groups = {str(number): column for number, column in enumerate(self.member.T)}
        return Vehicles(
            horizon=horizon,
            options=options,
            sessions=pd.DataFrame({"id": np.arange(len(self)), **groups}),
            car=np.arange(len(self)),
            count=self.count,
            max_kw=self.max_kw,
            max_discharge_kw=self.max_discharge_kw,
            start_kwh=self.start_kwh,
            target_kwh=self.target_kwh,
            floor_kwh=self.floor_kwh,
            ceiling_kwh=self.ceiling_kwh,
            trip_kwh=nothing,
            planned_kwh=self.target_kwh,
            storable_kwh=kwh_per_step * (self.due - self.arrival),
            unreachable_kwh=nothing,
            vehicle=vehicle,
            step=step,
            share=until - np.maximum(step, self.arrival[vehicle]),
            still_storable_kwh=kwh_per_step[vehicle] * (self.due[vehicle] - until),
        )
