"""Scenarios drawn from history: each is one past day's prices with one past day's cars."""

from dataclasses import replace

import numpy as np
import pandas as pd

from evaopt.errors import InputError, warn
from evaopt.study.horizon import Horizon
from evaopt.study.schema import Study
from evaopt.tree.charging_history import charging_history
from evaopt.tree.gates import label_nodes
from evaopt.tree.inputs import Inputs
from evaopt.tree.price_history import price_days
from evaopt.tree.scenario import InputRecord, Scenario
from evaopt.tree.sessions import as_cars
from evaopt.tree.window import Window


def draw_scenarios(
    study: Study, horizon: Horizon, inputs: Inputs, count: int
) -> tuple[list[Scenario], tuple[InputRecord, ...]]:
    """`count` equally likely scenarios, and the files that they came from."""
    for name, path in inputs.named.items():
        raise InputError(
            f"{path}: names the scenario '{name}', but scenarios.count draws from history, which has none. "
            "Use scenarios.tree instead, or remove the `scenario` column."
        )
    window = Window(horizon, inputs.gates, study.scenarios.history_days)
    if window.like_days.empty:
        raise InputError(f"{study.label}: no day in {window} is of the horizon's kind. Raise scenarios.history_days.")
    prices = price_days(window, inputs, study.label)
    charging = charging_history(window, inputs.logs, study.label)

    # A stream for each pool, so that other prices do not change which cars are drawn.
    price_stream, charging_stream = np.random.default_rng(study.seed).spawn(2)
    names = [f"s{number:0{len(str(count))}}" for number in range(1, count + 1)]
    draws = zip(
        names,
        label_nodes(names, inputs.gates, {}),
        _draw(pd.DatetimeIndex(list(prices)), count, price_stream, "prices"),
        _draw(charging.days, count, charging_stream, "charging"),
        strict=True,
    )
    scenarios = []
    for name, nodes, price_day, charging_day in draws:
        series = {key: np.full(horizon.step_count, value) for key, value in inputs.constants.items()}
        series |= {key: values.copy() for key, values in prices[price_day].items()}
        cars = as_cars(charging.sessions_on(charging_day), study.fleet.scale)
        origin = {"price_day": f"{price_day:%Y-%m-%d}", "charging_day": f"{charging_day:%Y-%m-%d}"}
        scenarios.append(Scenario(name, 1 / count, series, cars, nodes, origin))

    shifted = f"; shifted forward by {charging.shift_weeks} weeks" if charging.shift_weeks else ""
    records = tuple(
        replace(record, summary=record.summary.rstrip(".") + shifted) if record.name in inputs.logs else record
        for record in inputs.records
    )
    return scenarios, records


def _draw(days: pd.DatetimeIndex, count: int, stream: np.random.Generator, what: str) -> pd.DatetimeIndex:
    """No day comes again until every day has come."""
    if count > len(days):
        warn(
            f"History has {len(days)} usable day{'s' * (len(days) != 1)} of {what} for {count} scenarios, "
            "so days are reused. Raise scenarios.history_days, or lower scenarios.count."
        )
    rounds = [stream.permutation(len(days)) for _ in range(0, count, len(days))]
    return days[np.concatenate(rounds)[:count]]
