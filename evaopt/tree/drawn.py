"""Drawing from history: a past day's prices, or a past day's cars."""

from dataclasses import replace

import numpy as np
import pandas as pd

from evaopt.arrays import Floats
from evaopt.errors import InputError, warn
from evaopt.study.schema import Study
from evaopt.tree.branching import Branching, Day, branch_days
from evaopt.tree.charging_history import charging_history
from evaopt.tree.gates import label_nodes
from evaopt.tree.inputs import SHARED, Inputs
from evaopt.tree.price_history import price_days
from evaopt.tree.scenario import InputRecord, Outlook
from evaopt.tree.sessions import as_cars
from evaopt.tree.sizing import checked_log
from evaopt.tree.window import Window

_PRICES, _CHARGING = range(2)  # a stream for each, so that other prices do not change which cars are drawn


def draw_names(count: int) -> list[str]:
    return [f"s{number:0{len(str(count))}}" for number in range(1, count + 1)]


def draw_prices(
    study: Study, window: Window, inputs: Inputs, count: int
) -> tuple[list[Outlook], tuple[Branching, ...]]:
    """`count` equally likely days, and how they branch."""
    for name, path in inputs.named.items():
        raise InputError(
            f"{path}: names the scenario '{name}', but scenarios.count draws from history, which has none. "
            "Use scenarios.tree instead, set scenarios.fixed_prices = true to draw only the cars, "
            "or remove the `scenario` column."
        )
    _check_like_days(study, window)
    prices = price_days(window, inputs, study.label)
    drawn = _draw(pd.DatetimeIndex(list(prices)), count, study.seed, _PRICES)
    distinct = drawn.unique().sort_values()
    given = [inputs.declared[name] for name in inputs.prices]
    labels, branchings = branch_days(study, [prices[day] for day in distinct], inputs.gates, given)
    columns = {gate: [column[row] for row in distinct.get_indexer(drawn)] for gate, column in labels.items()}
    names, outlooks = draw_names(count), []
    for name, nodes, day in zip(names, label_nodes(names, inputs.gates, columns), drawn, strict=True):
        series = series_of_day(prices[day], window, inputs)
        outlooks.append(Outlook(name, 1 / count, series, nodes, {"price_day": f"{day:%Y-%m-%d}"}))
    return outlooks, branchings


def series_of_day(prices: Day, window: Window, inputs: Inputs) -> dict[str, Floats]:
    """A past day's series, and the study's constants."""
    series = {key: np.full(window.horizon.step_count, value) for key, value in inputs.constants.items()}
    return series | {key: values.copy() for key, values in prices.items()}


def draw_charging(
    study: Study, window: Window, inputs: Inputs, count: int
) -> tuple[list[tuple[str, pd.DataFrame]], tuple[InputRecord, ...]]:
    """`count` dates with their cars, and the study's files, which say if the log was shifted."""
    for path in [path for path, log in inputs.logs.items() if (log["scenario"] != SHARED).any()]:
        raise InputError(
            f"{path}: names scenarios, but scenarios.count draws the cars from history, which has none. "
            "Remove `count`, or the `scenario` column."
        )
    _check_like_days(study, window)
    charging = charging_history(window, inputs.logs, study.label)
    days = _draw(charging.days, count, study.seed, _CHARGING)
    shifted = f"; shifted forward by {charging.shift_weeks} weeks" if charging.shift_weeks else ""
    records = tuple(
        replace(record, summary=record.summary.rstrip(".") + shifted) if record.name in inputs.logs else record
        for record in inputs.records
    )
    fleets = {
        day: as_cars(checked_log(charging.sessions_on(day), window.horizon, count, study.label), study.fleet.scale)
        for day in days.unique()
    }
    return [(f"{day:%Y-%m-%d}", fleets[day].copy(deep=False)) for day in days], records


def _check_like_days(study: Study, window: Window) -> None:
    if window.like_days.empty:
        raise InputError(f"{study.label}: no day in {window} is of the horizon's kind. Raise scenarios.history_days.")


def _draw(days: pd.DatetimeIndex, count: int, seed: int, pool: int) -> pd.DatetimeIndex:
    """No day comes again until every day has come."""
    if count > len(days):
        warn(
            f"History has {len(days)} usable day{'s' * (len(days) != 1)} of {('prices', 'charging')[pool]} for "
            f"{count} scenarios, so days are reused. Raise scenarios.history_days, or lower scenarios.count."
        )
    stream = np.random.default_rng(seed).spawn(2)[pool]
    rounds = [stream.permutation(len(days)) for _ in range(0, count, len(days))]
    return days[np.concatenate(rounds)[:count]]
