"""Drawing from history: prices, a past day's cars, and which go together."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from evaopt.errors import InputError, warn
from evaopt.scenarios.forecast.generating import PriceSource
from evaopt.scenarios.forecast.pairing import pair, price_levels, supported_link
from evaopt.scenarios.gates import label_nodes, make_timetable
from evaopt.scenarios.history.charging import charging_history
from evaopt.scenarios.history.window import Window
from evaopt.scenarios.inputs.read import SHARED, Inputs
from evaopt.scenarios.scenario import InputRecord, Outlook
from evaopt.scenarios.session_rows import as_cars, fleet_profiles
from evaopt.scenarios.sizing import checked_log
from evaopt.study.schema import RAW_HISTORY, Study

# A stream for each, so that other prices do not change which cars are drawn.
_PRICES, _CHARGING, HELD_OUT_PRICES, HELD_OUT_CHARGING, _PAIRING, _PLUGIN = range(6)
_HALF_LIFE_DAYS = 21  # of a day's chance to be drawn


@dataclass(frozen=True, eq=False)
class DrawnPrices:
    outlooks: list[Outlook]
    drawn: tuple[str, ...]  # the series that are not known in advance
    past_levels: pd.Series  # how dear each day of history was


def stream_of(study: Study, purpose: int) -> np.random.Generator:
    return np.random.default_rng(study.seed).spawn(purpose + 1)[purpose]


def draw_names(count: int) -> list[str]:
    return [f"s{number:0{len(str(count))}}" for number in range(1, count + 1)]


def draw_prices(study: Study, window: Window, inputs: Inputs, count: int) -> DrawnPrices:
    """`count` equally likely days, which have not yet branched."""
    for name, path in inputs.named.items():
        raise InputError(
            f"{path}: names the scenario '{name}', but scenarios.count draws from history, which has none. "
            "Use scenarios.tree instead, set scenarios.fixed_prices = true to draw only the cars, "
            "or remove the `scenario` column."
        )
    _check_like_days(study, window)
    source = PriceSource.within(window, study, inputs)
    days = source.days[:1].repeat(count) if inputs.is_all_known else _draw(study, source.days, count, _PRICES)
    series = source.series(days, stream_of(study, _PLUGIN), is_tamed=True)
    names = draw_names(count)
    origins = [{} if inputs.is_all_known else {"price_day": f"{day:%F}"} for day in days]
    closings = make_timetable(inputs.gates, window.horizon).closings
    outlooks = [
        Outlook(name, 1 / count, source.scenario(series, row), nodes, origins[row])
        for row, (name, nodes) in enumerate(zip(names, label_nodes(names, closings, {}), strict=True))
    ]
    past = {name: table[source.history.is_usable] for name, table in source.history.values.items()}
    past = {name: table for name, table in past.items() if name in _prices(past, inputs) and not np.isnan(table).any()}
    return DrawnPrices(outlooks, tuple(series), pd.Series(price_levels(past) if past else 0.0, source.days))


def draw_charging(
    study: Study, window: Window, inputs: Inputs, count: int, prices: DrawnPrices | None
) -> tuple[list[tuple[str, pd.DataFrame]], tuple[InputRecord, ...]]:
    """`count` dates with their cars, and the study's files, which say if the log was shifted."""
    for path in [path for path, log in inputs.logs.items() if (log["scenario"] != SHARED).any()]:
        raise InputError(
            f"{path}: names scenarios, but scenarios.count draws the cars from history, which has none. "
            "Remove `count`, or the `scenario` column."
        )
    _check_like_days(study, window)
    charging = charging_history(window, study, inputs)
    days = _draw(study, charging.days, count, _CHARGING)
    shifted = f"; shifted forward by {charging.shift_weeks} weeks" if charging.shift_weeks else ""
    records = tuple(
        replace(record, summary=record.summary.rstrip(".") + shifted) if record.name in inputs.logs else record
        for record in inputs.records
    )
    fleets = {
        day: as_cars(checked_log(charging.sessions_on(day), window.horizon, count, study.label), study.fleet.scale)
        for day in days.unique()
    }
    if prices is not None and study.scenarios.generator != RAW_HISTORY:
        names = _prices(prices.outlooks[0].series, inputs)
        series = {name: np.array([each.series[name] for each in prices.outlooks]) for name in names}
        loads_kwh = {
            day: fleet_profiles(sessions, window.horizon, whole_steps=True)[1] for day, sessions in fleets.items()
        }
        is_of_these_dates = not charging.shift_weeks and not inputs.calendar.moved_weeks
        link = supported_link(prices.past_levels, charging.energy_kwh()) if is_of_these_dates else 0.0
        days = days[pair(series, np.array([loads_kwh[day] for day in days]), link, stream_of(study, _PAIRING))]
    return [(f"{day:%Y-%m-%d}", fleets[day].copy(deep=False)) for day in days], records


def _prices(names: Iterable[str], inputs: Inputs) -> list[str]:
    drawn = [inputs.declared[name] for name in names if name not in inputs.constants]
    return [series.name for series in drawn if not series.known and series.units.startswith("per")]


def _check_like_days(study: Study, window: Window) -> None:
    if window.like_days.empty:
        raise InputError(f"{study.label}: no day in {window} is of the horizon's kind. Raise scenarios.history_days.")


def _draw(study: Study, days: pd.DatetimeIndex, count: int, pool: int) -> pd.DatetimeIndex:
    """No day comes again until every day has come. Recent days tend to come first, except in raw history."""
    if count > len(days):
        warn(
            f"History has {len(days)} usable day{'s' * (len(days) != 1)} of {('prices', 'charging')[pool]} for "
            f"{count} scenarios, so days are reused. Raise scenarios.history_days, or lower scenarios.count."
        )
    stream, rounds = stream_of(study, pool), range(0, count, len(days))
    if study.scenarios.generator == RAW_HISTORY:
        orders = [stream.permutation(len(days)) for _ in rounds]
    else:  # Gumbel noise on the logarithms of weights samples without replacement
        handicap = np.log(2) * np.asarray((days.max() - days).days) / _HALF_LIFE_DAYS
        orders = [np.argsort(handicap - stream.gumbel(size=len(days))) for _ in rounds]
    return days[np.concatenate(orders)[:count]]
