"""Scenarios as a forecast plus the errors of a past day. All series of a scenario err as they did on that one day."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

from evaopt.arrays import Floats, Ints
from evaopt.markets.market import Series, anchor_of
from evaopt.tree.given_forecast import GivenForecast, with_mean
from evaopt.tree.price_forecast import forecast_series
from evaopt.tree.price_history import PriceHistory

_SPIKE_SHARE = 0.1  # of the errors at either end, which count in the mean only as much as the next one
_SURE_ERRORS = 3.0  # standard errors, from which a real-time price is believed to differ from its auction's
_WHOLE_SHARE = 0.05  # of the scenarios


def forecast_and_errors(
    history: PriceHistory,
    days: pd.DatetimeIndex,
    declared: Mapping[str, Series],
    given: Mapping[str, GivenForecast],
    settled: Mapping[str, Floats],
    *,
    is_tamed: bool,
) -> dict[str, Floats]:
    """A row of each series for each of `days`. Those in `settled` are drawn already.

    Tamed, the rows' mean is the forecast, so that it does not matter to a plan which spikes happened to be drawn.
    """
    rows, drawn = history.days.get_indexer(days), dict(settled)
    auctions = [declared[name] for name in history.values]
    anchors = {name: anchor_of(declared[name], auctions) for name in history.values}
    for name in sorted(history.values.keys() - settled.keys(), key=lambda name: (anchors[name] is not None, name)):
        if not history.knows(name):
            values = given[name].spread_like(np.zeros((len(rows), history.step_count)), is_tamed=True)
        elif name in given:
            values = given[name].spread_like(_on_its_own(history, name, rows, given[name])[0], is_tamed=is_tamed)
        elif (anchor := anchors[name]) and history.knows(anchor):
            values, usual_gap = _beside(history, name, anchor, drawn[anchor], rows)
            values = _tamed(values, drawn[anchor], usual_gap, history.scale(anchor)) if is_tamed else values
        else:
            values, mean = _on_its_own(history, name, rows, None)
            values = with_mean(values, mean, history.scale(name)) if is_tamed else values
        drawn[name] = np.clip(values, *declared[name].limits)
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
    low, high = np.minimum(seen[0], point - 1), np.maximum(seen[1], point + 1)
    values, typical = (scale * np.sinh(np.clip(point + each, low, high)) for each in (errors[rows], mild))
    return values, typical.mean(axis=0)


def _beside(history: PriceHistory, name: str, anchor: str, anchor_values: Floats, rows: Ints) -> tuple[Floats, Floats]:
    """A real-time price strays from the scenario's auction price as it did from the past day's."""
    scale, past, anchor_past = history.scale(anchor), history.values[name], history.values[anchor]
    strays = (np.arcsinh(past / scale) - np.arcsinh(anchor_past / scale))[rows]
    values = scale * np.sinh(np.arcsinh(anchor_values / scale) + strays)
    low, high = np.minimum(np.nanmin(past), anchor_values - scale), np.maximum(np.nanmax(past), anchor_values + scale)
    gaps = (past - anchor_past)[history.is_usable]
    is_sure = np.abs(gaps.mean(axis=0)) * np.sqrt(len(gaps)) > _SURE_ERRORS * gaps.std(axis=0)
    return np.clip(values, low, high), is_sure * gaps.mean(axis=0)


def _tamed(values: Floats, anchor_values: Floats, usual_gap: Floats, scale: float) -> Floats:
    """Each scenario strays to one side all day, as far as prices usually do. The worst days keep their spikes.

    A plan's dispatch knows its scenario, and would put each imbalance in an hour whose price happens to forgive it.
    """
    strays, reach = values - anchor_values - usual_gap, np.maximum(np.abs(anchor_values), scale)
    shares = np.clip(strays / reach, -1.0, 1.0)
    spikes = strays - shares * reach
    spikes[np.argsort(-np.abs(spikes).sum(axis=1), kind="stable")[math.ceil(_WHOLE_SHARE * len(values)) :]] = 0.0
    sides = stats.norm.ppf(stats.rankdata(np.average(shares, axis=1, weights=reach.mean(axis=0))) / (len(values) + 1))
    mild = np.outer(sides / (np.abs(sides).mean() or 1.0), np.abs(shares).mean(axis=0)).clip(-1.0, 1.0) * reach
    # Each scenario gives up a part of the mean in proportion to its own price, or calm ones would turn negative.
    return np.asarray(anchor_values + usual_gap + mild - mild.mean(axis=0) * reach / reach.mean(axis=0) + spikes)
