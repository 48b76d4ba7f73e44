"""Scenarios as a forecast plus the errors of a past day. All series of a scenario err as they did on that one day."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

from evaopt.arrays import Floats, Ints
from evaopt.markets.declarations import Series, anchor_of
from evaopt.tree.forecast.given import GivenForecast, with_mean
from evaopt.tree.forecast.point import forecast_series
from evaopt.tree.history.prices import PriceHistory

_SPIKE_SHARE = 0.1  # of the errors at either end, which count in the mean only as much as the next one
_GAP_SIGNIFICANCE = 0.005
_LEAST_FACTOR = 0.6  # by which ordinary scenarios are lowered to make up for a drawn spike
_MOST_RELIEF = 0.15  # likewise for real time, as a share of the auction's price
_WHOLE_SHARE = 0.05  # of the scenarios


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
    anchors = {name: anchor_of(declared[name], auctions) for name in history.values}
    for name in sorted(history.values.keys() - settled.keys(), key=lambda name: (anchors[name] is not None, name)):
        own = given.get(name)
        if not history.knows(name):
            values = np.tile(given[name].point, (len(rows), 1))
        elif (anchor := anchors[name]) and history.knows(anchor):
            gap = _usual_gap(history, name, anchor)
            values = _beside(history, name, anchor, drawn[anchor], rows)
            values = values if chance else _tamed(values, drawn[anchor], gap, history.scale(anchor))
            values = np.maximum(values, np.minimum(np.nanmin(history.values[name]), drawn[anchor] + gap))
            values = values + (own.point - drawn[anchor].mean(axis=0) - gap if own else 0.0)
        else:
            values, mean = _on_its_own(history, name, rows, own)
            values = values if chance or own else with_mean(values, mean, _LEAST_FACTOR)
        drawn[name] = np.clip(own.spread_like(values, chance) if own else values, *declared[name].limits)
    return drawn


def _on_its_own(history: PriceHistory, name: str, rows: Ints, given: GivenForecast | None) -> tuple[Floats, Floats]:
    scale, past = history.scale(name), history.values[name]
    scaled = np.arcsinh(past / scale)
    forecast = forecast_series(scaled, history.is_like)
    point, errors = forecast.point, forecast.errors
    if given is not None:
        point, own_errors = np.arcsinh(given.point / scale), scaled - np.arcsinh(given.past / scale)
        errors = np.where(np.isnan(own_errors).any(axis=1, keepdims=True), errors, own_errors)
    errors = errors - np.median(errors[history.is_usable], axis=0)
    usable = errors[history.is_usable]
    mild = np.clip(usable, *np.quantile(usable, [_SPIKE_SHARE, 1 - _SPIKE_SHARE], axis=0))
    # An error from a calm day, on top of a high forecast, could otherwise pass any price that was ever paid.
    seen = np.array([np.nanmin(scaled), np.nanmax(scaled)])[:, None]
    low, high = np.minimum(seen[0], point - np.abs(point) / 2), np.maximum(seen[1], point + 1)
    values, typical = (scale * np.sinh(np.clip(point + each, low, high)) for each in (errors[rows], mild))
    return values, typical.mean(axis=0)


def _beside(history: PriceHistory, name: str, anchor: str, anchor_values: Floats, rows: Ints) -> Floats:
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
    doubt = stats.t.isf(_GAP_SIGNIFICANCE / 2, len(gaps) - 1) * stats.sem(gaps, axis=0)
    return np.where(np.abs(gaps.mean(axis=0)) > doubt, gaps.mean(axis=0), 0.0)


def _tamed(values: Floats, anchor_values: Floats, usual_gap: Floats, scale: float) -> Floats:
    """Each scenario strays to one side all day, as far as prices usually do. The worst days keep their spikes.

    A plan's dispatch knows its scenario, and would put each imbalance in an hour whose price happens to forgive it.
    """
    strays, reach = values - anchor_values - usual_gap, np.maximum(np.abs(anchor_values), scale)
    shares = np.clip(strays / reach, -1.0, 1.0)
    spikes = strays - shares * reach
    spikes[np.argsort(-np.abs(spikes).sum(axis=1), kind="stable")[math.floor(_WHOLE_SHARE * len(values) + 0.5) :]] = 0.0
    sides = stats.norm.ppf(stats.rankdata(np.average(shares, axis=1, weights=reach.mean(axis=0))) / (len(values) + 1))
    mild = np.outer(sides / (np.abs(sides).mean() or 1.0), np.abs(shares).mean(axis=0)).clip(-1.0, 1.0) * reach
    # Each scenario gives up a part of the mean in proportion to its own price, or calm ones would turn negative.
    relief = np.clip((mild + spikes).mean(axis=0) / reach.mean(axis=0), -_MOST_RELIEF, _MOST_RELIEF)
    return np.asarray(anchor_values + usual_gap + mild + spikes - relief * reach)
