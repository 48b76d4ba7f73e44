"""A feeder's limits on single cars in one step, held by the exact power flow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from evaopt.arrays import Floats, Ints
from evaopt.feeder.connection import Connection, Hyperplane

_MOST_ROUNDS = 6
_NOISE = 0.01  # units of excess: 0.00002 pu, or 0.01% of a rating


@dataclass(frozen=True, eq=False)
class StepLimits:
    """A *call* is one way in which the step may go, such as with every up reserve called. It has a kW for each car."""

    connection: Connection
    step: int
    place: Ints  # for each car, among the connection's
    count: Floats

    def keep(self, solve: Callable[[Floats, Floats], Floats], calls: Callable[[Floats], Sequence[Floats]]) -> Floats:
        """The powers that `solve` finds under  weights @ call ≤ most_kw,  once that leaves no limit broken.

        Rows are added where the power flow breaks one. If they do not settle it, all cars give way in proportion.
        """
        rows = [row for step, row in self.connection.hyperplanes if step == self.step]
        zone, zone_count = self.connection.zone[self.place], self.connection.zone.max() + 1
        for _ in range(_MOST_ROUNDS):
            weights = np.reshape([row.weights for row in rows], (len(rows), zone_count))[:, zone] * self.count
            powers_kw = solve(weights, np.array([row.most_kw for row in rows]))
            if not (cuts := self.cuts(calls(powers_kw), _NOISE)):
                return powers_kw
            rows += cuts
        share = brentq(lambda share: max(map(self.excess, calls(share * powers_kw))), 0.0, 1.0, rtol=1e-7)
        return np.asarray(share * powers_kw)

    def cuts(self, calls: Sequence[Floats], tolerance: float) -> list[Hyperplane]:
        """Rows against each call that passes a limit by more than this."""
        level = self.connection.levels[self.step]
        broken = [self._place_kw(kw) for kw in np.unique(calls, axis=0) if self.excess(kw) > tolerance]
        return [row for kw in broken for row in self.connection.hyperplanes_against(level, kw)]

    def excess(self, kw: Floats) -> float:
        level = self.connection.levels[self.step]
        return float(self.connection.excess(level, self.connection.flow(level, self._place_kw(kw))).max())

    def zone_kw(self, kw: Floats) -> Floats:
        return np.bincount(self.connection.zone, self._place_kw(kw)).astype(float)

    def _place_kw(self, kw: Floats) -> Floats:
        return np.bincount(self.place, self.count * kw, len(self.connection.places)).astype(float)
