"""The user's own forecast, a price file whose columns are series or their quantiles: read, and laid over a horizon."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evaopt.arrays import Bools, Floats
from evaopt.errors import InputError, suggest, warn
from evaopt.files.prices.price_file import PriceFile, read_prices
from evaopt.markets.declarations import Series
from evaopt.scenarios.clock import local_text, nanoseconds
from evaopt.scenarios.history.window import Window
from evaopt.scenarios.inputs.series import Track, hours_for_reader
from evaopt.study.fields import InputFile
from evaopt.study.schema import Study

Forecasts = dict[str, dict[float | None, pd.DataFrame]]
"""For each series, the rows of each quantile by its level, and of the point under None."""

_QUANTILE = re.compile(r"(.+)_[qp](0[1-9]|[1-9][0-9]?)")
_MEDIAN = 0.5


def read_forecast(file: InputFile, study: Study, declared: Mapping[str, Series], into: Forecasts) -> PriceFile:
    suffixes = [
        "",
        *(f"_{letter}{percent:0{digits}}" for letter in "qp" for percent in range(1, 100) for digits in (1, 2)),
    ]
    columns = {name + suffix: series for name, series in declared.items() for suffix in suffixes}
    wanted, timezone = {column: series.units for column, series in columns.items()}, study.horizon.timezone
    hours = hours_for_reader(columns, timezone)
    prices = read_prices(file.source, timezone=timezone, location=study.prices.location, wanted=wanted, hours=hours)
    if prices.frame["scenario"].any():
        raise InputError(f"{file.path}: a forecast has no `scenario` column. List scenarios under [prices] instead.")
    levels = {column: _level(column, declared) for column in prices.frame["series"].unique()}
    if unread := [column for column, level in levels.items() if level is None]:
        problem = f"{file.path}: no market reads '{unread[0]}', or a series that it is a quantile of."
        if len(unread) == len(levels):
            raise InputError(f"{problem} {suggest(unread[0], declared)}")
        warn(problem)
    for column, (name, level) in ((column, level) for column, level in levels.items() if level):
        rows = prices.frame[prices.frame["series"] == column].assign(file=file.path)
        into.setdefault(name, {})[level] = pd.concat([into.get(name, {}).get(level), rows])
    return prices


def _level(column: str, series: Collection[str]) -> tuple[str, float | None] | None:
    """The series that a column such as `day_ahead` or `day_ahead_q90` forecasts, and its level if it is a quantile."""
    if column in series:
        return column, None
    match = _QUANTILE.fullmatch(column)
    return (match[1], int(match[2]) / 100) if match and match[1] in series else None


@dataclass(frozen=True, eq=False)
class GivenForecast:
    point: Floats
    past: Floats  # the point on each day of history, NaN where the file has none
    quantiles: Mapping[float, Floats]  # by rising level

    def in_steps(self, steps: Bools) -> "GivenForecast":
        quantiles = {level: values[steps] for level, values in self.quantiles.items()}
        return GivenForecast(self.point[steps], self.past[:, steps], quantiles)

    def spread_like(self, values: Floats, stream: np.random.Generator | None) -> Floats:
        """Quantiles are dealt to the scenarios in the order of `values`, which keeps their shapes through the day.

        They lie at even levels, and have the point as their mean, unless a `stream` is there to draw them by chance.
        """
        if len(self.quantiles) < 2:
            return values if stream else with_mean(values, self.point)
        levels = np.sort(stream.random(len(values))) if stream else (np.arange(len(values)) + 0.5) / len(values)
        from scipy import interpolate, stats  # slow to import, and most studies give no quantiles

        # Straight against the normal score, between the given quantiles and beyond them.
        curve = interpolate.make_interp_spline(stats.norm.ppf(list(self.quantiles)), list(self.quantiles.values()), k=1)
        return np.take_along_axis(
            curve(stats.norm.ppf(levels)), stats.rankdata(values, "ordinal", axis=0).astype(int) - 1, 0
        )


def with_mean(values: Floats, mean: Floats, least_factor: float = 0.0) -> Floats:
    """The rows scaled to this mean, as far as `least_factor` allows. Prices that were not negative stay so."""
    floor = np.minimum(np.minimum(values.min(axis=0), mean), 0.0)
    above = values.mean(axis=0) - floor
    factor = np.maximum((mean - floor) / np.where(above > 0, above, 1.0), least_factor)
    return np.where(above > 0, floor + (values - floor) * factor, mean)


def given_forecast(
    series: Series, columns: Mapping[float | None, pd.DataFrame], window: Window, past_starts: pd.DatetimeIndex
) -> GivenForecast:
    horizon, starts = window.horizon, past_starts.append(window.horizon.times)
    tables = {}
    for level, rows in columns.items():
        near = rows[(rows["end"] > starts.min()) & (rows["start"] < horizon.end)]
        table = Track.join(series, near, horizon.timezone).means(nanoseconds(starts), horizon.step)
        tables[level] = table.reshape(-1, horizon.step_count)
        if len(holes := horizon.times[np.isnan(tables[level][-1])]):
            raise InputError(
                f"{rows['file'].iloc[0]}: the forecast of '{series.name}' has no value for the step at "
                f"{local_text(holes[0], horizon.timezone)}. Extend it, or take it out of scenarios.forecast."
            )
    file, levels = next(iter(columns.values()))["file"].iloc[0], sorted(filter(None, tables))
    quantiles = {level: tables[level][-1] for level in levels}
    if len(levels) > 1 and (crosses := (np.diff(list(quantiles.values()), axis=0) < 0).any(axis=0)).any():
        at = local_text(horizon.times[crosses][0], horizon.timezone)
        raise InputError(f"{file}: at {at}, a higher quantile of '{series.name}' is below a lower one. Correct it.")
    if None not in tables and levels != [_MEDIAN] and len(levels) < 2:
        raise InputError(f"{file}: '{series.name}' has one quantile, and not the median. Add another, or a point.")
    point = tables[None if None in tables else min(levels, key=lambda level: abs(level - _MEDIAN))]
    return GivenForecast(point[-1], point[:-1], quantiles)
