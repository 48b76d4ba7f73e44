"""`convert`: a price or session file in the plain layout."""

import math
import warnings
from pathlib import Path

import pandas as pd

from evaopt.errors import EvaoptWarning, InputError, warn
from evaopt.files.layout import Layout
from evaopt.files.prices import PLACES, read_prices
from evaopt.files.reader import UnknownLayoutError
from evaopt.files.sessions import read_sessions
from evaopt.files.source import FileSource
from evaopt.files.zones import find_zone
from evaopt.markets.registry import default_registry
from evaopt.results.csv import write_csv
from evaopt.results.output import PathLike, check_output

# A study must name such a file's columns, since it has to know which price this is.
_ANY_PRICES = Layout(
    "prices under their own names",
    "prices",
    {"time": ("datetime", "date time", "timestamp", "start", "start time", "interval start", "date")},
    PLACES,
    plain=True,
)
_FAR_ZONE = "Etc/GMT-14"
_ZONE_ADVICE = "Give --timezone, such as America/Chicago or UTC."


def convert(
    file: PathLike,
    *,
    out: PathLike | None = None,
    timezone: str | None = None,
    location: str | None = None,
    max_kw: float | None = None,
) -> pd.DataFrame:
    """A price or session file in the plain layout, in UTC. Also written to `out` as CSV, if given.

    `timezone` is that of times without an offset. The table's `attrs["summary"]` says how the file was read.
    """
    if max_kw is not None and not 0 < max_kw < math.inf:
        raise InputError(f"--max-kw is {max_kw}. Give the chargers' power in kW, above 0.")
    if out is not None:
        check_output(out, inputs=[file])
    source = FileSource(Path(file), timezone and find_zone(timezone, Path(file)).key)
    table = _read(source, timezone, location, max_kw) if timezone else _read_in_its_own_zone(source, location, max_kw)
    if out is not None:
        write_csv(table, out)
    return table


def _read_in_its_own_zone(source: FileSource, location: str | None, max_kw: float | None) -> pd.DataFrame:
    """A file that comes out the same in two far-apart zones says itself what its times mean."""
    try:
        table = _read(source, "UTC", location, max_kw)
    except InputError as error:
        if " UTC" in str(error):  # such as two prices for the hour that a local clock repeats
            raise InputError(f"{error} If its times are local: {_ZONE_ADVICE}") from error
        raise
    with warnings.catch_warnings(action="ignore", category=EvaoptWarning):
        if not table.equals(_read(source, _FAR_ZONE, location, max_kw)):
            raise InputError(f"{source.path}: its times have no offset, and its layout names no zone. {_ZONE_ADVICE}")
    return table


def _read(source: FileSource, timezone: str, location: str | None, max_kw: float | None) -> pd.DataFrame:
    _, layouts = default_registry().layouts([])
    try:
        log = read_sessions(source, timezone=timezone, max_kw=max_kw or math.nan, layouts=layouts)
        table, summary = _plain_sessions(log.frame, source.path), log.summary
    except UnknownLayoutError:
        try:
            prices = read_prices(
                source, timezone=timezone, location=location, layouts=layouts, fallback_layouts=[_ANY_PRICES]
            )
        except UnknownLayoutError as error:
            raise InputError(f"{error} A log of sessions needs 'arrival', 'departure' and 'energy_kwh'.") from error
        table, summary = _plain_prices(prices.frame), prices.summary
    table.attrs["summary"] = summary
    return table


def _plain_prices(rows: pd.DataFrame) -> pd.DataFrame:
    """A reader takes no interval for longer than an hour, so longer ones keep their `end`."""
    has_long_intervals = (rows["end"] - rows["start"]).max() > pd.Timedelta(hours=1)
    keys = ["scenario"] * bool(rows["scenario"].any()) + ["start"] + ["end"] * has_long_intervals
    wide = rows.pivot(index=keys, columns="series", values="value")[rows["series"].unique()]
    return wide.rename_axis(columns=None).reset_index().rename(columns={"start": "time"})


def _plain_sessions(rows: pd.DataFrame, path: Path) -> pd.DataFrame:
    if rows["max_kw"].isna().any():
        warn(f"{path}: it does not give every charger's power. Give --max-kw, or set `max_kw` under a study's [fleet].")
    defaults = {"scenario": "", "count": 1.0, "max_discharge_kw": 0.0}
    unused = [name for name, value in defaults.items() if (rows[name] == value).all()]
    unused += [name for name in ("id", "max_kw", "battery_kwh", "arrival_soc") if rows[name].isna().all()]
    return rows.drop(columns=[*unused, "place", "local_arrival", "local_departure"])
