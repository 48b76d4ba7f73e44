"""A study's price and session files, read once. Trees for any horizon can be built from them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from evaopt.errors import Problems, warn
from evaopt.feeder.limits import Feeder
from evaopt.files.cells.units import same_currency
from evaopt.files.prices.read import PriceFile, read_prices
from evaopt.files.sessions.read import read_sessions
from evaopt.files.source import checksum
from evaopt.markets.declarations import Gate, Series
from evaopt.markets.market import AnyMarket
from evaopt.markets.registry import default_registry
from evaopt.study.fields import InputFile
from evaopt.study.schema import RAW_HISTORY, Study
from evaopt.tree.gates import merge_gates
from evaopt.tree.inputs.calendar import Calendar, calendar_of
from evaopt.tree.inputs.forecast_file import Forecasts, read_forecast
from evaopt.tree.inputs.series import check_supply, merge_series
from evaopt.tree.scenario import InputRecord

SHARED = ""  # the scenario of rows that belong to every scenario


@dataclass(frozen=True, eq=False)
class Inputs:
    gates: tuple[Gate, ...]  # those before real time
    declared: Mapping[str, Series]
    constants: Mapping[str, float]  # only those that a market reads
    prices: Mapping[str, pd.DataFrame]  # for each declared series in the files: file, scenario, start, end, value
    logs: Mapping[str, pd.DataFrame]  # for each session file, its reader's table
    named: Mapping[str, str]  # each scenario that the files name, and the first file to do so
    records: tuple[InputRecord, ...]
    feeder: Feeder | None = None
    forecasts: Forecasts = field(default_factory=dict)
    calendar: Calendar | None = None  # None in raw history, which tells only weekdays from weekends


def read_inputs(study: Study, markets: Sequence[AnyMarket]) -> Inputs:
    gates = merge_gates(markets)
    declared = merge_series(markets, gates)
    layouts, others = default_registry().layouts(markets)
    timezone, location, max_kw = study.horizon.timezone, study.prices.location, study.fleet.max_kw
    wanted = {name: series.units for name, series in declared.items()}
    read, logs, records, log_zone = [], {}, [], timezone
    forecasts: Forecasts = {}
    with Problems(study.label) as problems:
        for file in study.prices.files:
            with problems.noting():
                prices = read_prices(
                    file.source,
                    timezone=timezone,
                    location=location,
                    layouts=layouts,
                    fallback_layouts=others,
                    wanted=wanted,
                )
                read.append((file.path, prices))
                records.append(record(file, prices.layout, prices.summary))
        for file in study.fleet.sessions:
            with problems.noting():
                log = read_sessions(
                    file.source, timezone=timezone, max_kw=max_kw, layouts=layouts, fallback_layouts=others
                )
                logs[file.path], log_zone = log.frame, log.home_timezone
                records.append(record(file, log.layout, log.summary))
        for file in study.scenarios.forecast:
            with problems.noting():
                prices = read_forecast(file, study, declared, forecasts)
                records.append(record(file, prices.layout, prices.summary))
        tables = _without_needless_synonyms(read, study.constants)
        if markets and len(read) == len(study.prices.files):  # else a series may be in a file that was not read
            in_files: dict[str, list[str]] = {}
            for path, frame in tables:
                in_files.setdefault(path, []).extend(frame["series"].unique())
            for name in forecasts.keys() - {name for names in in_files.values() for name in names}:
                in_files.setdefault(study.scenarios.forecast[0].path, []).append(name)
            check_supply(study, declared, in_files)
    _warn_of_other_money(read, declared, study.currency or next(filter(None, (m.currency for m in markets)), None))
    named: dict[str, str] = {}
    for path, frame in [*tables, *logs.items()]:
        named |= {name: path for name in frame["scenario"].unique() if name != SHARED and name not in named}
    _warn_of_repeats(logs)
    constants = {name: value for name, value in study.constants.items() if name in declared}
    records += _option_files(markets)
    feeder = None if study.feeder is None else Feeder(study.feeder)
    if feeder is not None:
        summary = f"{len(feeder.circuit.nodes)} phases of buses, and {len(feeder.lines)} of lines"
        records.append(record(feeder.table.model, "OpenDSS", summary))
    is_raw = study.scenarios.generator == RAW_HISTORY
    calendar = None if is_raw else calendar_of(study.scenarios.holidays, log_zone, study.label)
    series = _by_series(tables, declared)
    return Inputs(gates, declared, constants, series, logs, named, tuple(records), feeder, forecasts, calendar)


def record(file: InputFile, layout: str, summary: str) -> InputRecord:
    return InputRecord(file.path, checksum(file.source), layout, summary)


def _without_needless_synonyms(
    files: Sequence[tuple[str, PriceFile]], constants: Collection[str]
) -> list[tuple[str, pd.DataFrame]]:
    """A column such as `RT price` keeps its own name where a constant or another file gives `real_time` outright."""
    outright = [
        (name, rows["start"].min(), rows["end"].max())
        for _, prices in files
        for name, rows in prices.frame.groupby("series")
        if name not in prices.synonyms
    ]

    def is_given(name: str, frame: pd.DataFrame) -> bool:
        first, last = frame["start"].min(), frame["end"].max()
        return name in constants or any(
            other == name and start < last and first < end for other, start, end in outright
        )

    tables = []
    for path, prices in files:
        needless = {name: own for name, own in prices.synonyms.items() if is_given(name, prices.frame)}
        tables.append((path, prices.frame.replace({"series": needless}) if needless else prices.frame))
    return tables


def _warn_of_other_money(files: Sequence[tuple[str, PriceFile]], read: Collection[str], currency: str | None) -> None:
    stated = [(path, money) for path, prices in files for name, money in prices.currencies.items() if name in read]
    for path, money in dict.fromkeys(stated):
        if not same_currency(money, usual := currency or stated[0][1]):
            warn(f"{path}: its prices are in {money}, but the study counts in {usual}. Nothing is converted.")


def _by_series(tables: Sequence[tuple[str, pd.DataFrame]], declared: Mapping[str, Series]) -> dict[str, pd.DataFrame]:
    if not tables:
        return {}
    rows = pd.concat([frame[frame["series"].isin(declared)].assign(file=path) for path, frame in tables])
    return {name: part.reset_index(drop=True) for name, part in rows.groupby("series", observed=True)}


def _warn_of_repeats(logs: Mapping[str, pd.DataFrame]) -> None:
    """Exports of overlapping periods hold the same sessions, which would double the fleet."""
    if len(logs) < 2:
        return
    key = ["scenario", "id", "arrival", "departure", "energy_kwh"]
    rows = pd.concat([log[key].drop_duplicates().assign(file=path) for path, log in logs.items()])
    for path, count in rows.loc[rows.duplicated(key), "file"].value_counts().items():
        warn(f"{path}: {count} of its sessions are also in an earlier file, and count twice. Remove any overlap.")


def _option_files(markets: Sequence[AnyMarket]) -> list[InputRecord]:
    return [
        record(file, market.name, f"read by markets.{market.name}.{key}")
        for market in markets
        for key, value in market.options
        for file in (value if isinstance(value, list | tuple) else [value])
        if isinstance(file, InputFile)
    ]
