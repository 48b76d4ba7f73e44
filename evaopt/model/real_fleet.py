"""A scenario's real cars, and what is worth remembering of them when there are too many to keep."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from evaopt.model.sampling import Pool, draw_pool
from evaopt.model.site import charge_directly
from evaopt.model.usage import follow_cars
from evaopt.model.vehicles import Vehicles


class RealFleet:
    """The cars are laid out when first asked for, so a rank that never asks for a scenario never builds it."""

    def __init__(self, lay_out: Callable[[], Vehicles], pool_size: int, seed: int) -> None:
        self._lay_out, self._pool_size, self._seed = lay_out, pool_size, seed
        self._kept: Vehicles | None = None
        self._keeps = True

    def load(self) -> Vehicles:
        vehicles = self._kept or self._lay_out()
        if self._keeps:
            self._kept = vehicles
        return vehicles

    def direct(self, *, with_schedule: bool) -> dict[str, Any]:
        """The fields of the outcome of direct charging that follow from the cars."""
        return self._charge_directly(with_schedule=True) if with_schedule else self._direct_totals

    @cached_property
    def pool(self) -> Pool:
        return draw_pool(self.load(), self._pool_size, np.random.default_rng(self._seed))

    @cached_property
    def slot_count(self) -> int:
        return len(self.load().step)

    def let_go(self) -> None:
        """Keep only the pool, the size and the totals of direct charging."""
        _ = self.pool, self.slot_count, self._direct_totals
        self._kept, self._keeps = None, False

    @cached_property
    def _direct_totals(self) -> dict[str, Any]:
        return self._charge_directly(with_schedule=False)

    def _charge_directly(self, with_schedule: bool) -> dict[str, Any]:
        vehicles = self.load()
        charge_kw = charge_directly(vehicles)
        return follow_cars(vehicles, charge_kw, np.zeros_like(charge_kw), with_schedule=with_schedule)
