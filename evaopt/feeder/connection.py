"""One horizon's linear limits on the power at each place, and their tightening where the exact power flow fails."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.cluster.hierarchy import cut_tree, ward

from evaopt.arrays import Bools, Floats, Ints
from evaopt.feeder.circuit import Flow
from evaopt.feeder.limits import Feeder
from evaopt.feeder.places import shares_of

TOLERANCE = 0.25  # units of excess: 0.0005 pu, or 0.25% of a rating
_PROBE_KW = 10.0  # on one feeder
_CALIBRATIONS = 4
_ALIKE = 0.998  # cosine between two limits, beyond which the tighter stands for both
_FIRST_ROWS, _MORE_ROWS = 10, 6  # in a step
_MOST_ZONES = 12


@dataclass(frozen=True, eq=False)
class Rows:
    """weights · (the fleet's kW at each place, in that step) ≤ most_kw"""

    places: tuple[str, ...]
    step: Ints
    limit: Ints
    weights: Floats
    most_kw: Floats
    zone: Ints  # for each place; those of one zone have the same weights

    @cached_property
    def by_zone(self) -> list[tuple[list[str], Floats]]:
        """Each zone's places, and its weight in every row."""
        members = (np.flatnonzero(self.zone == zone) for zone in np.unique(self.zone))
        return [([self.places[at] for at in own], self.weights[:, own[0]]) for own in members]

    def over_kw(self, place_kw: Floats) -> Floats:
        """By how much each row is exceeded. `place_kw` ends with a dimension for places and one for steps."""
        return np.asarray(np.einsum("...pr,rp->...r", place_kw[..., self.step], self.weights) - self.most_kw)


@dataclass(frozen=True, eq=False)
class Connection:
    """In each step, slopes · kW ≤ room. Only the limits likely to bind are held, until a plan breaks another."""

    feeder: Feeder
    places: tuple[str, ...]
    shares: Floats  # places × nodes: kW on one feeder for each kW of the fleet
    levels: Floats  # of the load, for each step
    slopes: Floats  # limits × places
    room: Floats  # steps × limits
    is_held: Bools  # likewise
    zone: Ints  # for each place

    @cached_property
    def rows(self) -> Rows:
        step, limit = np.nonzero(self.is_held)
        scale = np.abs(self.slopes[limit]).max(axis=1, initial=0.0)
        weights, most_kw = self.slopes[limit] / scale[:, None], self.room[step, limit] / scale
        return Rows(self.places, step, limit, weights, most_kw, self.zone)

    def lifted(self) -> Self:
        return replace(self, is_held=np.zeros_like(self.is_held))

    def flow(self, step: int, place_kw: Floats) -> Flow:
        level = float(self.levels[step])
        return self.feeder.circuit.flow(level, place_kw @ self.shares) if place_kw.any() else self.feeder.idle(level)

    def tightened(self, step: int, place_kw: Floats, excess: Floats) -> Self:
        """`excess` has a row for each row of `place_kw`. Every limit that it breaks is drawn in to exclude it."""
        room, is_held = self.room.copy(), self.is_held.copy()
        idle_room = -self.feeder.excess(float(self.levels[step]), self.flow(step, 0 * place_kw[0]))
        used = place_kw @ self.slopes.T
        is_broken = (excess > TOLERANCE) & (used > 0)
        allowed = np.divide(used * idle_room, idle_room + excess, out=np.full_like(used, np.inf), where=is_broken)
        room[step] = np.minimum(room[step], allowed.min(axis=0))
        worst = np.where(is_broken & ~is_held[step], excess, 0.0).max(axis=0)
        is_held[step, _distinct(self.slopes, np.argsort(-worst)[: np.count_nonzero(worst)], _MORE_ROWS)] = True
        return replace(self, room=room, is_held=is_held)


def linearise(feeder: Feeder, places: Sequence[str], levels: Floats, in_kw: Floats, out_kw: Floats) -> Connection:
    """`in_kw` and `out_kw` are the most that the fleet could draw and give, for each step and place."""
    copies, usual = feeder.table.copies, float(np.sort(levels)[len(levels) // 2])
    shares = np.array([shares_of(place, feeder) for place in places]) / copies

    def excess(level: float, place_kw: Floats) -> Floats:
        return feeder.excess(level, feeder.circuit.flow(level, place_kw @ shares))

    probes = _PROBE_KW * copies * np.eye(len(places))
    slopes = np.array([excess(usual, kw) - excess(usual, -kw) for kw in probes]).T / (2 * _PROBE_KW * copies)
    zone = _zones(slopes / -feeder.excess(usual, feeder.idle(usual))[:, None])
    for number in np.unique(zone):
        slopes[:, zone == number] = slopes[:, zone == number].mean(axis=1, keepdims=True)
    slopes[np.abs(slopes) * copies < 1e-7] = 0.0

    def calibrated_room(level: float) -> Floats:
        """The limits that the whole fleet meets first are made exact there, so that few plans need a second round."""
        idle_room = -feeder.excess(level, feeder.idle(level))
        room = idle_room.copy()
        for whole_kw in [in_kw.max(axis=0), -out_kw.max(axis=0)] * _CALIBRATIONS:
            place_kw = whole_kw / max((slopes @ whole_kw / room).max(), 1.0)
            used, rise = slopes @ place_kw, excess(level, place_kw) + idle_room
            is_near = (used > 0) & (rise > idle_room / 2)
            room[is_near] = (used * idle_room)[is_near] / rise[is_near]
        return room

    distinct, level_of = np.unique(levels, return_inverse=True)
    room = np.array([calibrated_room(level) for level in distinct.tolist()])[level_of]
    is_held = np.zeros(room.shape, dtype=bool)
    for step, held in enumerate(is_held):
        pressure = np.maximum(slopes * in_kw[step], -slopes * out_kw[step]).sum(axis=1) / room[step]
        held[_distinct(slopes, np.argsort(-pressure)[: np.count_nonzero(pressure > 1)], _FIRST_ROWS)] = True
    return Connection(feeder, tuple(places), shares, levels, slopes, room, is_held, zone)


def _zones(effects: Floats) -> Ints:
    """Places that bear on the limits alike share one total in the programme. The exact check still tells them apart."""
    if effects.shape[1] <= _MOST_ZONES:
        return np.arange(effects.shape[1])
    return np.asarray(cut_tree(ward(np.arcsinh(effects / np.abs(effects).mean()).T), _MOST_ZONES).ravel())


def _distinct(slopes: Floats, limits: Ints, most: int) -> list[int]:
    """The first of these limits, passing over any that points the same way as an earlier one."""
    directions = slopes[limits] / np.linalg.norm(slopes[limits], axis=1, keepdims=True)
    kept: list[int] = []
    while len(limits) and len(kept) < most:
        kept.append(int(limits[0]))
        is_other = directions @ directions[0] < _ALIKE
        limits, directions = limits[is_other], directions[is_other]
    return kept
