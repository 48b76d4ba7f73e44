"""The series of drawn scenarios, by the generator that the study names.

The built-in one adds the errors of a past day to a forecast, so all series of a scenario err as they did on that day.
A real-time price is the auction's price in the scenario, plus how far real time strays from it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from evaopt.arrays import Floats, Ints
from evaopt.errors import InputError, PluginError, suggest, warn
from evaopt.markets.declarations import Series
from evaopt.markets.generator import Generator, History
from evaopt.markets.registry import default_registry
from evaopt.scenarios.forecast.pairing import ranks
from evaopt.scenarios.forecast.point import forecast_series
from evaopt.scenarios.history.prices import PriceHistory, price_history
from evaopt.scenarios.history.window import Window
from evaopt.scenarios.inputs.given_forecast import GivenForecast, given_forecast, with_mean
from evaopt.scenarios.inputs.read import Inputs
from evaopt.scenarios.inputs.series import auction_behind
from evaopt.study.schema import FORECAST, RAW_HISTORY, Study

_GAP_SIGNIFICANCE = 0.005
_WHOLE_SHARE = 0.05  # of the scenarios, which keep their spikes
_MOST_RELIEF = 0.15  # by which the others fall to make up for those, as a share of the auction's price
_SPIKE_SHARE = 0.1  # of the errors at either end, which count in the mean only as much as the next one
_LEAST_FACTOR = 0.6  # by which ordinary scenarios are lowered to make up for a drawn spike
_LOAD_UNITS = ("kW", "kWh")


def beside_auction(
    history: PriceHistory,
    name: str,
    anchor: str,
    anchor_values: Floats,
    rows: Ints,
    *,
    point: Floats | None,
    is_tamed: bool,
) -> Floats:
    """`anchor_values` are the auction's prices in the scenarios of these `rows` of history. `point` is the user's."""
    gap, values = _usual_gap(history, name, anchor), _strayed(history, name, anchor, anchor_values, rows)
    if is_tamed:
        values = _tamed(values, anchor_values, gap, history.scale(anchor))
    values = np.maximum(values, np.minimum(np.nanmin(history.values[name]), anchor_values + gap))
    return values if point is None else values + (point - anchor_values.mean(axis=0) - gap)


def _strayed(history: PriceHistory, name: str, anchor: str, anchor_values: Floats, rows: Ints) -> Floats:
    """A real-time price strays from the scenario's auction price as it did from the past day's."""
    scale, past, anchor_past = history.scale(anchor), history.values[name], history.values[anchor]
    strays = (np.arcsinh(past / scale) - np.arcsinh(anchor_past / scale))[rows]
    values = scale * np.sinh(np.arcsinh(anchor_values / scale) + strays)
    low, high = np.minimum(np.nanmin(past), anchor_values - scale), np.maximum(np.nanmax(past), anchor_values + scale)
    return np.asarray(np.clip(values, low, high))


def _usual_gap(history: PriceHistory, name: str, anchor: str) -> Floats:
    """The mean of real time less the auction in each step, where that is no chance."""
    gaps = (history.values[name] - history.values[anchor])[history.is_usable]
    if len(gaps) < 2:
        return np.zeros(history.step_count)
    doubt = -stdtrit(len(gaps) - 1, _GAP_SIGNIFICANCE / 2) * gaps.std(axis=0, ddof=1) / math.sqrt(len(gaps))
    return np.where(np.abs(gaps.mean(axis=0)) > doubt, gaps.mean(axis=0), 0.0)


def _tamed(values: Floats, anchor_values: Floats, usual_gap: Floats, scale: float) -> Floats:
    """Each scenario strays to one side all day, as far as prices usually do. The worst days keep their spikes.

    A plan's dispatch knows its scenario, and would put each imbalance in an hour whose price happens to forgive it.
    """
    strays, reach = values - anchor_values - usual_gap, np.maximum(np.abs(anchor_values), scale)
    shares = np.clip(strays / reach, -1.0, 1.0)
    spikes = strays - shares * reach
    spikes[np.argsort(-np.abs(spikes).sum(axis=1), kind="stable")[math.floor(_WHOLE_SHARE * len(values) + 0.5) :]] = 0.0
    sides = ndtri(ranks(np.average(shares, axis=1, weights=reach.mean(axis=0))) / (len(values) + 1))
    mild = np.outer(sides / (np.abs(sides).mean() or 1.0), np.abs(shares).mean(axis=0)).clip(-1.0, 1.0) * reach
    # Each scenario gives up a part of the mean in proportion to its own price, or calm ones would turn negative.
    relief = np.clip((mild + spikes).mean(axis=0) / reach.mean(axis=0), -_MOST_RELIEF, _MOST_RELIEF)
    return np.asarray(anchor_values + usual_gap + mild + spikes - relief * reach)


def forecast_and_errors(
    history: PriceHistory,
    days: pd.DatetimeIndex,
    declared: Mapping[str, Series],
    given: Mapping[str, GivenForecast],
    settled: Mapping[str, Floats],
    chance: np.random.Generator | None,
) -> dict[str, Floats]:
    """A row of each series for each of `days`. Those in `settled` are drawn already.

    Rows to plan on are tamed, so that it matters little which spikes were drawn. With `chance`, they come as they are.
    """
    rows, drawn = history.days.get_indexer(days), dict(settled)
    auctions = [declared[name] for name in history.values]
    anchors = {name: auction_behind(declared[name], auctions) for name in history.values}
    for name in sorted(history.values.keys() - settled.keys(), key=lambda name: (anchors[name] is not None, name)):
        drawn[name], steps = np.zeros((len(rows), history.step_count)), history.steps_of(name)
        if not steps.any():
            continue
        past, lent, anchor = history.narrowed_to(name), history.lenders(name)[rows], anchors[name]
        own = given[name].in_steps(steps) if name in given else None
        if own and not past.knows(name):
            values = np.tile(own.point, (len(rows), 1))
        elif anchor and history.steps_of(anchor)[steps].all() and past.knows(anchor):
            point = own.point if own else None
            values = beside_auction(past, name, anchor, drawn[anchor][:, steps], lent, point=point, is_tamed=not chance)
        elif declared[name].units in _LOAD_UNITS:
            values = _as_a_load(past, name, lent, own)
        else:
            values, mean = _on_its_own(past, name, lent, own)
            values = values if chance or own else with_mean(values, mean, _LEAST_FACTOR)
        drawn[name][:, steps] = np.clip(own.spread_like(values, chance) if own else values, *declared[name].limits)
    return drawn


def _as_a_load(history: PriceHistory, name: str, rows: Ints, given: GivenForecast | None) -> Floats:
    """Errors add, and nothing is cut back: a load's peak is no spike, but what a demand charge is paid for."""
    past = history.values[name]
    # A day on which the site is closed says nothing of an open one, and would pull its peak down.
    is_like = history.is_like | history.is_usable
    forecast = forecast_series(np.where(is_like[:, None], past, np.nan), is_like, has_spikes=False)
    point, errors = forecast.point, forecast.errors
    if given is not None:
        point, errors = given.point, _own_where_known(past - given.past, errors)
    values = point + errors[rows] - errors[history.is_usable].mean(axis=0)
    # A building alone never exports, and panels alone never draw.
    least, most = np.minimum(np.nanmin(past), point), np.maximum(np.nanmax(past), point)
    return np.asarray(np.clip(values, np.where(least < 0, -np.inf, 0.0), np.where(most > 0, np.inf, 0.0)))


def _own_where_known(own_errors: Floats, errors: Floats) -> Floats:
    return np.where(np.isnan(own_errors).any(axis=1, keepdims=True), errors, own_errors)


def _on_its_own(history: PriceHistory, name: str, rows: Ints, given: GivenForecast | None) -> tuple[Floats, Floats]:
    scale, past = history.scale(name), history.values[name]
    scaled = np.arcsinh(past / scale)
    forecast = forecast_series(scaled, history.is_like)
    point, errors = forecast.point, forecast.errors
    if given is not None:
        point = np.arcsinh(given.point / scale)
        errors = _own_where_known(scaled - np.arcsinh(given.past / scale), errors)
    errors = errors - np.median(errors[history.is_usable], axis=0)
    usable = errors[history.is_usable]
    mild = np.clip(usable, *np.quantile(usable, [_SPIKE_SHARE, 1 - _SPIKE_SHARE], axis=0))
    # An error from a calm day, on top of a high forecast, could otherwise pass any price that was ever paid.
    seen = np.array([np.nanmin(scaled), np.nanmax(scaled)])[:, None]
    low, high = np.minimum(seen[0], point - np.abs(point) / 2), np.maximum(seen[1], point + 1)
    values, typical = (scale * np.sinh(np.clip(point + each, low, high)) for each in (errors[rows], mild))
    return values, typical.mean(axis=0)


@dataclass(frozen=True, eq=False)
class PriceSource:
    study: Study
    window: Window
    inputs: Inputs
    history: PriceHistory
    given: Mapping[str, GivenForecast]
    known: Mapping[str, Floats]  # over the horizon

    @classmethod
    def within(cls, window: Window, study: Study, inputs: Inputs) -> Self:
        known = inputs.known_over(window.horizon)
        history = price_history(window, inputs, study.label, inputs.forecasts.keys())
        given = {
            name: given_forecast(inputs.declared[name], columns, window, history.starts)
            for name, columns in inputs.forecasts.items()
        }
        for name in [name for name, each in given.items() if len(each.quantiles) < 2 and not history.knows(name)]:
            warn(f"'{name}' has a point forecast and no history, so every scenario takes it as sure. Add quantiles.")
        return cls(study, window, inputs, history, given, known)

    @property
    def days(self) -> pd.DatetimeIndex:
        """Those that can lend their prices, or their errors."""
        return self.history.days[self.history.is_usable]

    def series(self, days: pd.DatetimeIndex, stream: np.random.Generator, *, is_tamed: bool) -> dict[str, Floats]:
        """A row of each uncertain series for each of `days`."""
        name, history = self.study.scenarios.generator, self.history
        if name == RAW_HISTORY:
            rows = history.days.get_indexer(days)
            drawn = {key: table[history.lenders(key)[rows]] for key, table in history.values.items()}
        else:
            own = {} if name == FORECAST else self._from_plugin(_generator(name, self.study.label), len(days), stream)
            own |= {key: np.tile(values, (len(days), 1)) for key, values in self.known.items()}
            chance = None if is_tamed else stream
            drawn = forecast_and_errors(history, days, self.inputs.declared, self.given, own, chance)
        return {key: table for key, table in drawn.items() if key not in self.known}

    def scenario(self, series: Mapping[str, Floats], row: int) -> dict[str, Floats]:
        """One row of the drawn series, beside those that are known."""
        known = {key: values.copy() for key, values in self.known.items()}
        return known | {key: table[row].copy() for key, table in series.items()}

    def _from_plugin(self, generator: type[Generator], count: int, stream: np.random.Generator) -> dict[str, Floats]:
        horizon, history = self.window.horizon, self.history
        declared = {name: self.inputs.declared[name] for name in history.values}
        days = {name: pd.DataFrame(table, history.days, copy=True) for name, table in history.values.items()}
        blame = f"The generator '{generator.name}'"
        try:
            drawn = generator().draw(History(horizon.times.tz_convert(horizon.timezone), declared, days), count, stream)
            series = {name: np.array(rows, dtype=float) for name, rows in drawn.items()}
        except InputError:
            raise
        except Exception as error:
            raise PluginError(f"{blame} failed. {type(error).__name__}: {error}") from error
        series = {
            name: rows for name, rows in series.items() if name in self.inputs.constants or name not in self.known
        }
        for name, rows in series.items():
            if name not in declared:
                raise PluginError(f"{blame} draws '{name}', which the files do not give. {suggest(name, declared)}")
            if rows.shape != (count, horizon.step_count):
                raise PluginError(
                    f"{blame} must give '{name}' the shape {count, horizon.step_count}, not {rows.shape}."
                )
            steps = history.steps_of(name)
            rows[:, ~steps] = 0.0
            if not ((rows >= declared[name].limits[0]) & (rows <= declared[name].limits[1]))[:, steps].all():
                raise PluginError(f"{blame} draws a value of '{name}' that is NaN or outside {declared[name].limits}.")
        return series


def _generator(name: str, label: str) -> type[Generator]:
    return default_registry().extension(Generator, name, f"{label}: scenarios.generator", (FORECAST, RAW_HISTORY))
