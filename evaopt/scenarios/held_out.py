"""Scenarios that no plan was fitted to: other days of history, or fresh draws of the cars."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from evaopt.errors import EvaoptWarning, InputError, warn
from evaopt.markets.declarations import REAL_TIME
from evaopt.scenarios.clock import clock_span
from evaopt.scenarios.connecting import connect
from evaopt.scenarios.drawn import HELD_OUT_CHARGING, HELD_OUT_PRICES, draw_names, stream_of
from evaopt.scenarios.forecast.generating import PriceSource
from evaopt.scenarios.history.charging import charging_history
from evaopt.scenarios.history.window import Window
from evaopt.scenarios.inputs.read import Inputs
from evaopt.scenarios.listed import list_prices
from evaopt.scenarios.scenario import Outlook, Scenario, ScenarioTree
from evaopt.scenarios.session_rows import as_cars
from evaopt.scenarios.sizing import checked_log
from evaopt.scenarios.travel.patterns import pattern_fleets
from evaopt.study.schema import RAW_HISTORY, Study

_DEFAULT_COUNT = 20
_DEFAULT_COUNT_AT_FIXED_PRICES = 10  # cars alone vary far less than prices
_FURTHER_DAYS = (28, 91, 364)  # how far before the window to look, in turn
_FIRST_DRAW = 2**31  # far from the numbers of the fitted draws

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class HeldOut:
    tree: ScenarioTree | None  # equally likely scenarios, each at the fitted tree's nodes
    note: str  # what they are, or why there are none; empty if none were wanted


@dataclass(frozen=True, eq=False)
class _Spare(Generic[T]):
    """Days of history that overlap neither a fitted day nor each other, in the order in which to take them."""

    noun: str
    days: list[pd.Timestamp]
    recent_count: int  # the first so many lie in the history window
    read: Callable[[pd.DatetimeIndex], list[T]]


def hold_out(study: Study, inputs: Inputs, fitted: ScenarioTree) -> HeldOut:
    table = study.scenarios
    if table.count is None or table.held_out == 0:
        return HeldOut(None, "")
    wanted = table.held_out or (_DEFAULT_COUNT_AT_FIXED_PRICES if table.fixed_prices else _DEFAULT_COUNT)
    window = Window(fitted.horizon, inputs.gates, table.history_days)
    price_stream, car_stream = stream_of(study, HELD_OUT_PRICES), stream_of(study, HELD_OUT_CHARGING)
    are_fixed = table.fixed_prices or inputs.is_all_known
    prices = None if are_fixed else _spare_prices(study, inputs, fitted, window, wanted, price_stream)
    cars = None if study.fleet.groups else _spare_charging(study, inputs, fitted, window, wanted, car_stream)
    pools = [pool for pool in (prices, cars) if pool is not None]
    count = min([wanted, *(len(pool.days) for pool in pools)])
    shortage = _shortage(pools, count, wanted)
    if shortage and (table.held_out or not count):
        warn(f"{study.label}: {shortage}")
    if not count:
        return HeldOut(None, f"There are no held-out figures. {shortage}")

    names = [f"h{name[1:]}" for name in draw_names(count)]
    if prices is None:
        listed, _ = list_prices(study, fitted.horizon, inputs)
        outlooks = _dealt(listed, [each.probability for each in listed], count, price_stream)
    else:
        outlooks = prices.read(pd.DatetimeIndex(sorted(prices.days[:count])))
    outlooks = [
        replace(outlook, name=name, probability=1 / count) for name, outlook in zip(names, outlooks, strict=True)
    ]
    if cars is None:
        scenarios = _with_fresh_cars(study, fitted, outlooks, car_stream)
    else:
        days = [cars.days[place] for place in car_stream.permutation(count)]
        fleets = (checked_log(rows, fitted.horizon, count, study.label) for rows in cars.read(pd.DatetimeIndex(days)))
        drawn = zip(outlooks, fleets, days, strict=True)
        scenarios = [outlook.with_cars(rows, charging_day=f"{day:%Y-%m-%d}") for outlook, rows, day in drawn]
    scenarios = [_at_its_nodes(each, fitted) for each in scenarios]
    sentences = [_what_is_held_out(count, prices is not None, cars is not None), *_older(pools, count), shortage]
    if prices is None and not inputs.is_all_known:
        sentences.insert(1, "Only the cars are unseen: the plans knew these prices.")
    if prices is not None and (repeats := sum(_is_fitted(each, fitted) for each in outlooks)):
        sentences.insert(1, f"But {repeats} of them have the very prices of a fitted scenario.")
    elif prices is not None and table.generator != RAW_HISTORY:
        sentences.insert(1, "The prices are the same forecast with other days' errors; only a backtest tests it.")
    return HeldOut(
        connect(replace(fitted, scenarios=tuple(scenarios)), inputs.feeder), " ".join(filter(None, sentences))
    )


def _spare_prices(
    study: Study, inputs: Inputs, fitted: ScenarioTree, window: Window, wanted: int, stream: np.random.Generator
) -> _Spare[Outlook]:
    def find(within: Window) -> tuple[pd.DatetimeIndex, Callable[[pd.DatetimeIndex], list[Outlook]]]:
        source = PriceSource.within(within, study, inputs)

        def read(days: pd.DatetimeIndex) -> list[Outlook]:
            series = source.series(days, stream, is_tamed=False)
            return [
                Outlook("", 1.0, source.scenario(series, row), {}, {"price_day": f"{day:%Y-%m-%d}"})
                for row, day in enumerate(days)
            ]

        return source.days, read

    return _spare("price", find, fitted, window, wanted, stream)


def _spare_charging(
    study: Study, inputs: Inputs, fitted: ScenarioTree, window: Window, wanted: int, stream: np.random.Generator
) -> _Spare[pd.DataFrame]:
    with warnings.catch_warnings(action="ignore", category=EvaoptWarning):  # the fitted tree gave them
        weeks = charging_history(window, study, inputs).shift_weeks  # a longer window might pick another year

    def find(within: Window) -> tuple[pd.DatetimeIndex, Callable[[pd.DatetimeIndex], list[pd.DataFrame]]]:
        charging = charging_history(within, study, inputs, weeks)
        return charging.days, lambda days: [as_cars(charging.sessions_on(day), study.fleet.scale) for day in days]

    return _spare("charging", find, fitted, window, wanted, stream)


def _spare(
    noun: str,
    find: Callable[[Window], tuple[pd.DatetimeIndex, Callable[[pd.DatetimeIndex], list[T]]]],
    fitted: ScenarioTree,
    window: Window,
    wanted: int,
    stream: np.random.Generator,
) -> _Spare[T]:
    """The window's undrawn days at random, and then older ones from the newest back."""
    opens, closes = clock_span(window.horizon)
    seen = list({pd.Timestamp(origin[f"{noun}_day"]) for origin in fitted.origins})
    recent, read = find(window)
    days = _apart(recent[stream.permutation(len(recent))], seen, closes - opens, wanted)
    recent_count, widest = len(days), window
    for further_days in _FURTHER_DAYS:
        if len(days) == wanted:
            break
        wider = replace(window, history_days=window.history_days + further_days)
        try:
            with warnings.catch_warnings(action="ignore", category=EvaoptWarning):
                found, _ = find(wider)
        except InputError as error:  # a fault in days that the plans do not need
            warn(f"No older days are held out. {error}")
            break
        if older := _apart(found.difference(recent)[::-1], seen + days, closes - opens, wanted - len(days)):
            days, widest = days + older, wider
    return _Spare(noun, days, recent_count, read if widest is window else find(widest)[1])


def _apart(days: pd.DatetimeIndex, taken: Sequence[pd.Timestamp], span: pd.Timedelta, most: int) -> list[pd.Timestamp]:
    """For a horizon of more than a day, stretches that begin on neighbouring dates share their hours."""
    picked: list[pd.Timestamp] = []
    for day in days:
        if len(picked) < most and all(abs(day - other) >= span for other in (*taken, *picked)):
            picked.append(day)
    return picked


def _is_fitted(outlook: Outlook, fitted: ScenarioTree) -> bool:
    """A generator that leaves nothing to chance draws the same again."""
    return any(
        all(np.array_equal(values, each.series[name]) for name, values in outlook.series.items())
        for each in fitted.scenarios
    )


def _at_its_nodes(day: Scenario, fitted: ScenarioTree) -> Scenario:
    return day.changed(nodes={**fitted.nodes_of(day.series, lambda: day.sessions, day.nodes), REAL_TIME: day.name})


def _with_fresh_cars(
    study: Study, fitted: ScenarioTree, outlooks: Sequence[Outlook], stream: np.random.Generator
) -> list[Scenario]:
    """One pattern for each, as crossing a day with all of them would count that day several times."""
    fleets = pattern_fleets(study, fitted.horizon)
    dealt = _dealt(fleets, [fleet.probability for fleet in fleets], len(outlooks), stream)
    return [
        outlook.with_cars(partial(fleet.sessions, draw), **({"pattern": fleet.name} if fleet.name else {}))
        for draw, (outlook, fleet) in enumerate(zip(outlooks, dealt, strict=True), _FIRST_DRAW)
    ]


def _dealt(choices: Sequence[T], probabilities: Sequence[float], count: int, stream: np.random.Generator) -> list[T]:
    """Each draw has these probabilities, and together they keep as near to them as whole numbers can."""
    edges = np.cumsum(probabilities) / np.sum(probabilities)
    ranks = (stream.permutation(count) + stream.random()) / count
    return [choices[place] for place in np.searchsorted(edges[:-1], ranks, side="right")]


def _what_is_held_out(count: int, has_price_days: bool, has_charging_days: bool) -> str:
    days, draws = (f"{count} {noun}{'s' * (count != 1)}" for noun in ("day", "fresh draw"))
    if has_price_days and has_charging_days:
        return f"Held out: {days} of prices and charging that no plan was fitted to."
    if has_price_days:
        return f"Held out: {days} of prices that no plan was fitted to, with fresh draws of the cars."
    cars = f"{days} of charging that no plan was fitted to" if has_charging_days else f"{draws} of the cars"
    return f"Held out: {cars}."


def _older(pools: Sequence[_Spare[Outlook] | _Spare[pd.DataFrame]], count: int) -> list[str]:
    return [
        f"Of the {pool.noun} days, {len(older)} {'is' if len(older) == 1 else 'are'} from before the history window, "
        f"back to {min(older):%Y-%m-%d}."
        for pool in pools
        if (older := pool.days[pool.recent_count : count])
    ]


def _shortage(pools: Sequence[_Spare[Outlook] | _Spare[pd.DataFrame]], count: int, wanted: int) -> str:
    if count == wanted:
        return ""
    nouns = " and ".join(pool.noun for pool in pools if len(pool.days) == count)
    left = f"only {count} of the {wanted} {nouns} days wanted" if count else f"no {nouns} days"
    return (
        f"Beside the fitted days, history has {left} to hold out, and none is used twice. "
        "Add earlier days to the files, or lower scenarios.count."
    )
