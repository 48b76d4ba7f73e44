"""A study's price and session files, read once. Trees for any horizon can be built from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from evaopt.errors import InputError, warn
from evaopt.feeder.limits import Feeder
from evaopt.files.prices import read_prices
from evaopt.files.sessions import read_sessions
from evaopt.files.source import checksum
from evaopt.markets.market import AnyMarket, Gate, Series
from evaopt.markets.registry import default_registry
from evaopt.study.fields import InputFile
from evaopt.study.problems import gathered
from evaopt.study.schema import Study
from evaopt.tree.gates import merge_gates
from evaopt.tree.scenario import InputRecord
from evaopt.tree.series import check_supply, merge_series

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


def read_inputs(study: Study, markets: Sequence[AnyMarket]) -> Inputs:
    gates = merge_gates(markets)
    declared = merge_series(markets, gates)
    layouts, others = default_registry().layouts(markets)
    timezone, location, max_kw = study.horizon.timezone, study.prices.location, study.fleet.max_kw
    tables, logs, records, problems = [], {}, [], []
    for file in study.prices.files:
        try:
            prices = read_prices(
                file.source, timezone=timezone, location=location, layouts=layouts, fallback_layouts=others
            )
        except InputError as error:
            problems.append(error)
        else:
            tables.append((file.path, prices.frame))
            records.append(record(file, prices.layout, prices.summary))
    for file in study.fleet.sessions:
        try:
            log = read_sessions(file.source, timezone=timezone, max_kw=max_kw, layouts=layouts, fallback_layouts=others)
        except InputError as error:
            problems.append(error)
        else:
            logs[file.path] = log.frame
            records.append(record(file, log.layout, log.summary))
    if problems:
        raise problems[0] if len(problems) == 1 else gathered(study.label, [str(error) for error in problems])

    in_files: dict[str, list[str]] = {}
    for path, frame in tables:
        in_files.setdefault(path, []).extend(frame["series"].unique())
    check_supply(study, declared, in_files)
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
    return Inputs(gates, declared, constants, _by_series(tables, declared), logs, named, tuple(records), feeder)


def record(file: InputFile, layout: str, summary: str) -> InputRecord:
    return InputRecord(file.path, checksum(file.source), layout, summary)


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
