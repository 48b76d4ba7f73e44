"""Small studies with invented data, from what the markets declare and what their `NAME.example.toml` adds."""

import datetime as dt
import inspect
import tomllib
import zlib
from collections.abc import Mapping, Sequence
from itertools import cycle, islice
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, ValidationError

from evaopt.arrays import Floats
from evaopt.errors import PluginError
from evaopt.kit.probes import TYPICAL_BY_UNITS, public_from, require_declarations
from evaopt.markets.declarations import PER_BLOCK, REAL_TIME, Gate, Series
from evaopt.markets.market import AnyMarket, Market
from evaopt.markets.registry import configure_markets
from evaopt.markets.timetable import Timetable
from evaopt.scenarios.gates import make_timetable, merge_gates
from evaopt.scenarios.inputs.series import merge_series
from evaopt.study.problems import describe
from evaopt.study.schema import Options, Study

_START = pd.Timestamp("2024-06-11T16:00")
_ZONE = "Europe/Berlin"
BACKTEST_DAYS = dt.date(2024, 10, 26), dt.date(2024, 10, 27)  # the clocks go back in the night between them
# Of the usual fleet, on those days. No scenario has so few cars or so many, as happens in real operation.
_SHARES_THAT_COME = 0.3, 1.5
_HISTORY = pd.Timedelta(days=14)
_SESSIONS = 6
_CARS_PER_SESSION = 100  # a few MW in all, so that minimum bids can be met


class Example(Options):
    hours: int = Field(default=4, ge=1, le=168)
    step_minutes: Literal[15, 30, 60] = 15  # positions of any length fit
    markets: dict[str, dict[str, Any]] = Field(default={})  # as in a study
    series: dict[str, tuple[float, float]] = Field(default={})  # the lowest and highest value to draw
    sessions: dict[str, list[str | float]] = Field(default={})  # further columns, and the values that cars take in turn


def example_name(market: str) -> str:
    return f"{market}.example.toml"


def read_example(market: type[AnyMarket]) -> tuple[Example, Path | None]:
    """The example beside the module that defines a market, and the folder that its paths are relative to."""
    module_file = getattr(inspect.getmodule(market), "__file__", None)
    path = (Path(module_file).parent if module_file else Path.cwd()) / example_name(market.name)
    if not path.is_file():
        return Example(), None
    try:
        return Example.model_validate(tomllib.loads(path.read_text(encoding="utf-8-sig"))), path.parent
    except ValidationError as error:
        raise PluginError(f"{path}: {' '.join(describe(error, Example))}") from None
    except (OSError, ValueError) as error:
        raise PluginError(f"{path}: cannot be read as TOML: {error}") from None


def make_up_study(example: Example, example_folder: Path | None, folder: Path) -> Study:
    """A study of the example's markets, whose files are written to `folder`."""
    tables: dict[str, Any] = {
        "horizon": {"start": _START, "timezone": _ZONE, "hours": example.hours, "step_minutes": example.step_minutes},
        "fleet": {"sessions": folder / "sessions.csv"},
        "scenarios": {"tree": folder / "tree.csv"},
        "risk": {"alpha": 0.7, "budget": 1},
        "markets": example.markets,
    }
    study = _study(tables, example_folder or folder)
    markets, gates, declared = _declarations(study)
    timetable = make_timetable(gates, study.horizon.resolve())
    tree, times = _tree(timetable), timetable.horizon.times

    listed = tree.rename(columns={REAL_TIME: "scenario"}).assign(probability=1 / len(tree))
    listed.to_csv(folder / "tree.csv", index=False)
    pd.concat(_sessions(name, example) for name in tree[REAL_TIME]).to_csv(folder / "sessions.csv", index=False)
    if not declared:
        return study
    prices = {folder / "prices.csv": _prices(tree, timetable, declared, example)}
    if any(type(market).learn is not Market.learn for market in markets):
        past = pd.date_range(times[0] - _HISTORY, times[0], freq=times.freq, inclusive="left")
        history = {name: _values(series, "history", len(past), example) for name, series in declared.items()}
        prices[folder / "history.csv"] = pd.DataFrame({"time": past} | history)
    for path, table in prices.items():
        table.to_csv(path, index=False)
    return _study({**tables, "prices": {"files": list(prices)}}, example_folder or folder)


def make_up_history(example: Example, example_folder: Path | None, folder: Path) -> Study:
    """A study that can be backtested on `BACKTEST_DAYS`, whose files are written to `folder`."""
    first, last = map(pd.Timestamp, BACKTEST_DAYS)
    tables: dict[str, Any] = {
        "horizon": {"start": first, "timezone": _ZONE, "step_minutes": example.step_minutes},
        "fleet": {"sessions": folder / "log.csv"},
        "scenarios": {"count": 2, "history_days": _HISTORY.days},
        "markets": example.markets,
    }
    _, gates, declared = _declarations(_study(tables, example_folder or folder))
    tables["horizon"]["start"] = pd.Timestamp.combine(
        first, max((gate.day_starts_at for gate in gates), default=dt.time())
    )
    days = pd.date_range(first - _HISTORY, last + pd.Timedelta(days=2))
    shares = dict(zip((first, last), _SHARES_THAT_COME, strict=True))
    whole_day = example.model_copy(update={"hours": 24})
    log = pd.concat(_sessions(f"{day}", whole_day, day, shares.get(day, 1.0)) for day in days[:-1])
    log.drop(columns="scenario").to_csv(folder / "log.csv", index=False)
    if declared:
        times = pd.date_range(days[0], days[-1], freq=f"{example.step_minutes}min", tz=_ZONE).tz_convert("UTC")
        values = {name: _values(series, "actual", len(times), example) for name, series in declared.items()}
        pd.DataFrame({"time": times} | values).to_csv(folder / "actual.csv", index=False)
        tables["prices"] = {"files": [folder / "actual.csv"]}
    return _study(tables, example_folder or folder)


def _study(tables: Mapping[str, Any], folder: Path) -> Study:
    return Study.model_validate(tables, context={"folder": folder, "label": "The made-up study"})


def _declarations(study: Study) -> tuple[Sequence[AnyMarket], tuple[Gate, ...], Mapping[str, Series]]:
    markets = configure_markets(study)
    require_declarations(markets)
    gates = merge_gates(markets)
    return markets, gates, merge_series(markets, gates)


def _tree(timetable: Timetable) -> pd.DataFrame:
    """A row of nodes for each scenario. One node splits at one closing of each gate, so that many gates stay quick."""
    splitting = {own[len(own) // 2] for own in timetable.by_step.values()}
    paths: list[list[str]] = [[]]
    for number, closing in enumerate(timetable.closings):
        splits = number > 0 and closing in splitting
        paths = [[*path, f"n{place}"] for place, path in enumerate(paths + paths[:1] * splits)]
    leaves = [path for path in paths for _ in range(2 if len(paths) > 1 else 3)]
    return pd.DataFrame([[*path, f"s{place + 1}"] for place, path in enumerate(leaves)], columns=list(timetable.names))


def _prices(tree: pd.DataFrame, timetable: Timetable, declared: Mapping[str, Series], example: Example) -> pd.DataFrame:
    times = timetable.horizon.times
    stages = {name: public_from(timetable, series) for name, series in declared.items()}

    def values(series: Series, nodes: pd.Series) -> Floats:
        """Scenarios that meet at a gate agree on what is public there."""
        labels = nodes.to_numpy()[stages[series.name]]
        labels = labels[:1].repeat(len(times)) if series.units == PER_BLOCK else labels
        by_node = {label: _values(series, label, len(times), example) for label in set(labels)}
        return np.array([by_node[label][t] for t, label in enumerate(labels)])

    return pd.concat(
        pd.DataFrame(
            {"scenario": nodes[REAL_TIME], "time": times}
            | {name: values(each, nodes) for name, each in declared.items()}
        )
        for _, nodes in tree.iterrows()
    )


def _values(series: Series, node: str, count: int, example: Example) -> Floats:
    low, high = example.series.get(series.name) or _typical(series)
    values = low + (high - low) * _stream(series.name, "" if series.known else node).random(count)
    if series.units == PER_BLOCK:  # it must hold throughout a block, wherever that begins
        values[:] = values[0]
    if series.units == "per MWh" and series.name not in example.series:
        values[-1] = -values[-1] / 10  # energy prices do turn negative, and a term may be bounded only until then
    return np.clip(values.round(3), *series.limits)


def _typical(series: Series) -> tuple[float, float]:
    (low, high), (least, most) = TYPICAL_BY_UNITS.get(series.units, (1.0, 10.0)), series.limits
    if max(low, least) < min(high, most):
        return max(low, least), min(high, most)
    return (least, min(most, least + high - low)) if least >= high else (max(least, most - high + low), most)


def _sessions(scenario: str, example: Example, start: pd.Timestamp = _START, share: float = 1.0) -> pd.DataFrame:
    count = max([_SESSIONS, *map(len, example.sessions.values())])
    stream, length = _stream("sessions", scenario), pd.Timedelta(hours=example.hours)
    early, late = stream.uniform(0, 0.3, (2, count)) * (np.arange(count) >= 2)  # two rows stay throughout
    rows = {
        "scenario": scenario,
        "arrival": (start + pd.Series(early) * length).dt.round("min"),
        "departure": (start + pd.Series(1 - late) * length).dt.round("min"),
        "energy_kwh": (stream.uniform(1.5, 4, count) * min(example.hours, 8)).round(1),
        "max_kw": 11,
        "count": round(share * _CARS_PER_SESSION),
        "battery_kwh": 70,
        "arrival_soc": stream.uniform(0.3, 0.5, count).round(2),
        "max_discharge_kw": np.resize([11, 0], count),
    }
    return pd.DataFrame(rows | {name: list(islice(cycle(own), count)) for name, own in example.sessions.items() if own})


def _stream(*names: str) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(name.encode()) for name in names])
