"""`schedule`: what each plugged-in car should draw and hold now."""

import datetime as dt
import json
from dataclasses import replace
from os import PathLike as AnyPath
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from evaopt.backtesting.awarded_day import AwardedDay, study_around
from evaopt.backtesting.policies import controller_named
from evaopt.backtesting.setpoints import decide_setpoints
from evaopt.commands import DEFAULT_POLICY
from evaopt.commands.preparing import open_bids, open_inputs
from evaopt.errors import InputError, suggest, warn
from evaopt.feeder.places import BUS, place_arrivals
from evaopt.files.formats.frames import frame_as_csv
from evaopt.files.sessions.plugged_in import read_plugged_in
from evaopt.files.source import FileSource
from evaopt.garbage import collecting_rarely
from evaopt.model.held_bids import GivenBids
from evaopt.results.ocpp import charging_profiles
from evaopt.results.storage.csv import write_csv
from evaopt.results.storage.output import PathLike, check_output, replacing
from evaopt.scenarios.build import build_tree
from evaopt.scenarios.connecting import connect
from evaopt.study.horizon import local_instant
from evaopt.study.load import load_study
from evaopt.study.schema import Study

_FORMATS = ("csv", "ocpp")


@collecting_rarely()
def schedule(
    study: Study | PathLike,
    at: str | dt.datetime,
    cars: PathLike | pd.DataFrame,
    bids: PathLike | pd.DataFrame | None = None,
    *,
    policy: str = DEFAULT_POLICY,
    format: str = "csv",
    out: PathLike | None = None,
) -> Any:
    """Say what each plugged-in car should draw and hold now, by the policy that a backtest runs.

    Args:
        study: A path, a bundled study's name or a `Study`, as for `load_study`.
        at: The time, such as "2024-08-13 10:20", or "now". Without an offset it is on the study's clock.
        cars: A session file or a DataFrame of the cars. Each still needs its `energy_kwh`, less any `delivered_kwh`.
        bids: The day's awards, as `bids` gives them. What has no row is 0. A study that bids nothing needs none.
        policy: As for `backtest`.
        format: "csv" for a table, or "ocpp" for OCPP 1.6 `SetChargingProfile` requests.
        out: A file to write them to, as CSV or JSON.

    Returns:
        A DataFrame with `id, start, end, count, charge_kw, discharge_kw` and the kW held of each reserve, for one car
        of its `count` while it is plugged in. For "ocpp", a dict from each id to its request's payload.

    Example:
        >>> evaopt.schedule("demo", at="2024-08-13 10:20", cars="cars.csv", bids="bids.csv")  # doctest: +SKIP
    """
    if format not in _FORMATS:
        raise InputError(f"There is no format '{format}'. {suggest(format, _FORMATS)}")
    make_controller, loaded = controller_named(policy), load_study(study)
    if out is not None:
        check_output(out, inputs=[each for each in (cars, bids) if isinstance(each, str | AnyPath)])
    instant = _instant(at, loaded.horizon.timezone)
    table = _read_cars(cars, loaded, instant)
    if format == "ocpp" and table["max_discharge_kw"].any():
        warn("OCPP 1.6 cannot ask a car to discharge, so the cars are scheduled as if none could.")
        table = table.assign(max_discharge_kw=0.0)
    markets, inputs = open_inputs(loaded, out)
    today = study_around(loaded, inputs, instant)
    tree = build_tree(today, markets, replace(inputs, feeder=None))
    if inputs.feeder is not None:
        if BUS not in table or (table[BUS] == "").any():
            warn(f"Cars without a `{BUS}` are spread over the feeder, so its real limits may be passed. Give each one.")
        table, siting = place_arrivals(table, np.zeros(len(table), dtype=bool), inputs.feeder, days=1)
        tree = connect(tree, inputs.feeder, siting)
    given = GivenBids("", (), are_awards=True) if bids is None else open_bids(bids, tree, are_awards=True)[0]
    day = AwardedDay.at(instant, today, markets, inputs, tree, given)
    setpoints = decide_setpoints(day, make_controller, table, instant)
    if format == "csv":
        if out is not None:
            write_csv(setpoints, out)
        return setpoints
    requests = charging_profiles(setpoints, table[table["id"].isin(setpoints["id"])])
    if out is not None:
        with replacing(out) as file:
            file.write(json.dumps(requests, indent=2).encode() + b"\n")
    return requests


def _instant(at: str | dt.datetime, timezone: str) -> pd.Timestamp:
    """In UTC, to the second."""
    try:
        moment = dt.datetime.now(dt.UTC) if at == "now" else dt.datetime.fromisoformat(str(at).strip())
    except ValueError:
        raise InputError(f"'{at}' is not a time. Write it like 2024-08-13T10:20, or as now.") from None
    try:
        if moment.tzinfo is not None:
            moment = moment.astimezone(ZoneInfo(timezone))
        return local_instant(moment.replace(microsecond=0), timezone)
    except (ValueError, OverflowError) as error:
        raise InputError(f"The time {error}") from None


def _read_cars(cars: PathLike | pd.DataFrame, study: Study, at: pd.Timestamp) -> pd.DataFrame:
    if isinstance(cars, pd.DataFrame):
        source = FileSource(Path("the table of cars"), content=frame_as_csv(cars))
    elif isinstance(cars, str | AnyPath):
        source = FileSource(Path(cars))
    else:
        raise InputError(f"Cars are a file's path or a DataFrame. This is a {type(cars).__name__}.")
    table = read_plugged_in(source, at, study.horizon.timezone, study.fleet.max_kw)
    if table.empty:
        warn(f"{source.path}: no car is plugged in.")
    elif study.fleet.scale != 1 and not table.attrs["has_counts"]:
        warn(f"{source.path}: each row is one car, as fleet.scale applies only to the study's own. Else give `count`.")
    return table
