"""How often what happened fell inside the scenarios' bands, beside how often it would if they were right."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from evaopt.arrays import Floats
from evaopt.operation.period import Period
from evaopt.study.horizon import Horizon
from evaopt.tree.scenario import ScenarioTree

ARRIVING, DAILY = "arriving energy", "daily energy"
BANDS = {"central 80%": 0.1, "full range": 0.0}  # the probability that each leaves out on either side
SIDES = ("below", "inside", "above")
_TIE = 1e-6  # values this close are equal
_ROUNDING = 1e-9  # of a sum of probabilities
_MUCH = 0.2  # of all values: the central band then misses about twice as often as it should

Tally: TypeAlias = Floats  # numbers of values: (actual, if calibrated) × band × side


@dataclass(frozen=True, eq=False)
class Coverage:
    count: int  # of the values compared
    actual: Floats  # shares of them, band × side
    calibrated: Floats  # the shares to expect, if the actual values were drawn as the scenarios are

    @property
    def is_too_narrow(self) -> bool:
        inside = SIDES.index("inside")
        return bool((self.calibrated - self.actual)[:, inside].max() >= _MUCH)


@dataclass(frozen=True, eq=False)
class Calibration:
    day_count: int = 0
    coverage: Mapping[str, Coverage] = field(default_factory=dict)  # for each series, `ARRIVING` and `DAILY`
    why_none: str = ""

    @classmethod
    def of_days(cls, days: Sequence[Mapping[str, Tally]]) -> Self:
        days, coverage = [day for day in days if day], {}
        for name in dict.fromkeys(name for day in days for name in day):
            actual, calibrated = np.sum([day[name] for day in days if name in day], axis=0)
            if count := round(actual[0].sum()):
                coverage[name] = Coverage(count, actual / count, calibrated / count)
        return cls(len(days), coverage, "" if coverage else "nothing that was drawn from history differed from zero.")


def tally_day(period: Period, tree: ScenarioTree, actual: Mapping[str, Floats]) -> dict[str, Tally]:
    """Only what is drawn from history counts. The day's own prices, or a draw of patterns, are sure to fit."""
    study, tallies = period.study, {}
    if study.scenarios.count is None:
        return {}
    for name in () if study.scenarios.fixed_prices else period.inputs.prices:
        drawn = np.array([each.series[name] for each in tree.scenarios])
        tallies[name] = tally(actual[name], drawn, tree.probabilities)
    if not study.fleet.groups:
        actual_kwh = study.fleet.scale * _arriving_kwh(period.inputs.logs.values(), tree.horizon)
        drawn_kwh = np.array([_arriving_kwh([each.sessions], tree.horizon) for each in tree.scenarios])
        tallies[ARRIVING] = tally(actual_kwh, drawn_kwh, tree.probabilities)
        tallies[DAILY] = tally(actual_kwh.sum(keepdims=True), drawn_kwh.sum(axis=1, keepdims=True), tree.probabilities)
    return tallies


def tally(actual: Floats, drawn: Floats, probabilities: Floats) -> Tally:
    """`drawn` is scenario × step. A step at which everything is zero is left out, lest empty nights count as hits."""
    counts = np.zeros((2, len(BANDS), len(SIDES)))
    for value, values in zip(actual, drawn.T, strict=True):
        if max(abs(value), np.abs(values).max()) > _TIE:
            below, above = _below(value, values, probabilities), _below(-value, -values, probabilities)
            counts += np.stack([below, 1 - below - above, above], axis=-1)
    return counts


def _below(value: float, values: Floats, probabilities: Floats) -> Floats:
    """For each band, whether the value lies below it, and the chance of that if the scenarios are calibrated.

    The actual value is then just one of n + 1 draws, and might as well have changed places with any scenario. Going
    through those swaps is exact for equally likely scenarios, however few they are and however many are tied.
    """
    order = np.argsort(values)
    cumulative = np.append(0.0, np.cumsum(probabilities[order]))
    up_to = cumulative[np.searchsorted(values[order], np.append(value, values) + _TIE, side="right")]
    up_to[1:] -= probabilities * (value > values + _TIE)  # the actual value takes over the scenario's probability
    tails = np.maximum(np.array(list(BANDS.values())) - _ROUNDING, _ROUNDING)
    is_below = up_to[:, None] < tails
    chances = np.append(1.0, len(values) * probabilities) / (len(values) + 1)
    return np.array([is_below[0], chances @ is_below], dtype=float)


def _arriving_kwh(tables: Iterable[pd.DataFrame], horizon: Horizon) -> Floats:
    """The energy asked for by the cars that plug in during each step."""
    energy_kwh = np.zeros(horizon.step_count)
    for rows in filter(len, tables):
        steps = ((rows["arrival"] - horizon.start) // horizon.step).to_numpy(int)
        asked_kwh = np.nan_to_num(rows["energy_kwh"].to_numpy(float) * rows["count"].to_numpy(float))
        is_inside = (steps >= 0) & (steps < horizon.step_count)
        np.add.at(energy_kwh, steps[is_inside], asked_kwh[is_inside])
    return energy_kwh
