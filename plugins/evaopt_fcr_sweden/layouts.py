"""Exports from Mimer, the portal of Svenska kraftnät, and logs of the grid's frequency."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

import numpy as np
from numpy.typing import NDArray

from evaopt.api import Floats, Layout

_Columns = Mapping[str, Floats]
_PointOut = Callable[[NDArray[np.bool_], str], None]

_PRODUCTS = {"fcr_n": "FCR-N", "fcr_d_up": "FCR-D up", "fcr_d_down": "FCR-D down"}
_LONGEST_TRUE_ZEROS_S = 3 * 3600
_SUMMED_HOURS_S = [datetime(2021, 10, 31, hour, tzinfo=UTC).timestamp() for hour in (0, 1)]

_NOMINAL_HZ = 50.0
_FULL_ACTIVATION_HZ = 0.1
_MOST_DEVIATION_HZ = 2.5  # the grid does not run further out
_MOST_BIAS_HZ = 0.005
_MOST_CLOCK_DRIFT_S = 30.0
_LONGEST_SAMPLE_S = 15 * 60


def _fcr_prices(columns: _Columns, point_out: _PointOut) -> _Columns:
    """A price of 0 is believed only if something was bought at it."""
    prices = {}
    for name, label in _PRODUCTS.items():
        if name in columns:
            missing = (columns[name] == 0) & ~np.greater(columns.get(f"{name}_volume", 0.0), 0)
            point_out(missing, f"{label} has a price of 0 and no volume, which is read as no price.")
            prices[name] = np.where(missing, np.nan, columns[name])
    return prices


def _regulating_prices(columns: _Columns, point_out: _PointOut) -> _Columns:
    """The day-ahead price lies between the two prices, and is both when nothing is called. So 0 is often true."""
    up, down = columns["regulating_up"], columns["regulating_down"]
    volumes = [np.abs(volume) > 0 for name, volume in columns.items() if "volume" in name]
    empty = (up == 0) & (down == 0) & ~np.any(volumes, axis=0)
    lasting = _lasting(empty, columns["start_s"])
    crossed = (up < down) & ((up == 0) | (down == 0))
    point_out(lasting, "prices and volumes are all 0 for over 3 hours on end, which is read as no price.")
    point_out(crossed, "a price of 0 would put the up price below the down price, and is read as no price.")
    point_out(
        empty & ~lasting,
        "both regulating prices are 0, with no volume. They are kept, which is right if the day-ahead price was 0. "
        "If it was not, they are missing: blank them.",
    )
    return {
        name: np.where(lasting | (crossed & (price == 0)), np.nan, price)
        for name, price in {"regulating_up": up, "regulating_down": down}.items()
    }


def _lasting(rows: NDArray[np.bool_], start_s: Floats) -> NDArray[np.bool_]:
    """Those of `rows` that follow one another for too long to be true."""
    order = np.argsort(start_s, kind="stable")
    lasting = np.zeros(len(rows), dtype=bool)
    for first, stop in np.flatnonzero(np.diff(rows[order], prepend=False, append=False)).reshape(-1, 2):
        lasting[order[first:stop]] = start_s[order[stop - 1]] - start_s[order[first]] >= _LONGEST_TRUE_ZEROS_S
    return lasting


def _called_shares(columns: _Columns, point_out: _PointOut) -> _Columns:
    """Each sample by itself: in a mean frequency, the calls up and down would cancel."""
    shortfall_hz = _NOMINAL_HZ - columns["frequency"]
    impossible = np.abs(shortfall_hz) > _MOST_DEVIATION_HZ
    point_out(impossible, "the frequency is not between 47.5 and 52.5 Hz, and is read as missing.")
    shortfall_hz[impossible] = np.nan
    known = ~np.isnan(shortfall_hz)
    if len(gaps_s := np.diff(np.unique(columns["start_s"][known]))):
        step_s, bias_hz = np.median(gaps_s), shortfall_hz[known].mean()
        # Operators keep grid-driven clocks on time, so only a short log can truly average far from 50 Hz.
        if abs(bias_hz) > max(_MOST_BIAS_HZ, _NOMINAL_HZ * _MOST_CLOCK_DRIFT_S / (step_s * known.sum())):
            side, way = ("below", "up") if bias_hz > 0 else ("above", "down")
            point_out(
                known,
                f"the frequency averages {abs(bias_hz) * 1000:.0f} mHz {side} 50 Hz, which overstates "
                f"fcr_n_{way}_share. If the meter is off, add {bias_hz:.3f} Hz to the column.",
            )
        if step_s > _LONGEST_SAMPLE_S:
            point_out(known, "the rows are over 15 minutes apart. If they are means, both shares come out too low.")
    share = shortfall_hz / _FULL_ACTIVATION_HZ
    return {"fcr_n_up_share": np.clip(share, 0, 1), "fcr_n_down_share": np.clip(-share, 0, 1)}


_mimer = partial(
    Layout,
    kind="prices",
    skip_rows={"Datum": ("Summa",), "Period": ("Summa",)},
    timezone="Europe/Stockholm",
    day_first=True,
    repeats_a_minute_late=True,
)
_ZONES = {f"SN{number}": f"SE{number}" for number in range(1, 5)}
_FREQUENCY = ("frequency", "frequency (Hz)", "Frequency - real time data")
_FREQUENCY_LOG = Layout(
    name="frequency log",
    kind="prices",
    columns={"time": ("time", "time (UTC)", "timestamp", "start time", "start time (UTC)"), "frequency": _FREQUENCY},
    optional={"date": "date", "scenario": "scenario", "location": "location"},
    plain=True,
    sampled=True,
    derive=_called_shares,
)


def _imbalance_price(columns: _Columns, point_out: _PointOut) -> _Columns:
    is_dual = np.abs(columns["real_time"] - columns["sales_price"]) > 0
    point_out(is_dual, "the purchase and sales prices differ, so there is no one real-time price. It is left a hole.")
    return {"real_time": np.where(is_dual, np.nan, columns["real_time"])}


def _compiled_fcr_prices(columns: _Columns, point_out: _PointOut) -> _Columns:
    summed = np.isin(columns["start_s"], _SUMMED_HOURS_S)
    point_out(summed, "both passes of the repeated hour hold the sum of their prices, which is read as no price.")
    prices = _fcr_prices(columns, point_out)
    return {name: np.where(summed, np.nan, price) for name, price in prices.items()}


LAYOUTS = (
    Layout(
        name="eSett imbalance prices",
        kind="prices",
        columns={
            "time": "Date/Time UTC",
            "location": "MBA",
            "real_time": "Imbalance Purchase Price [EUR/MWh]",
            "sales_price": "Imbalance Sales Price [EUR/MWh]",
        },
        timezone="UTC",
        day_first=True,
        derive=_imbalance_price,
    ),
    Layout(
        name="Svenska kraftnät day-ahead prices",
        kind="prices",
        columns={"time": "start_time_utc", "location": "bidding_zone", "day_ahead": "price"},
        timezone="UTC",
    ),
    _mimer(
        name="Mimer FCR prices",
        # One price holds for all zones. The columns that are named after zones are volumes.
        columns={"time": ("Datum", "Period"), "fcr_n": "FCR-N Pris (EUR/MW)"},
        optional={
            "fcr_d_up": "FCR-D upp Pris (EUR/MW)",
            "fcr_d_down": "FCR-D ned Pris (EUR/MW)",
            "fcr_n_volume": "Total",
            "fcr_d_up_volume": "Total FCRD upp",
            "fcr_d_down_volume": "Total FCRD ned",
        },
        derive=_fcr_prices,
    ),
    _mimer(
        name="Mimer FCR prices compiled at DTU",
        # Its spot price is left out: that is for DK2, and in UTC where the rows are in Swedish time.
        columns={"time": "date", "fcr_n": "FCR_N_PriceEUR", "fcr_d_up": "FCR_D_UpPriceEUR"},
        optional={"fcr_d_down": "FCR_D_DownPriceEUR"},
        signs=("SpotPriceEUR",),
        day_first=False,
        derive=_compiled_fcr_prices,
    ),
    _mimer(
        name="Mimer regulating prices",
        columns={
            "time": "Period",
            "location": "Elområde",
            "regulating_up": "mFRR Upp Pris (EUR/MWh)",
            "regulating_down": "mFRR Ned Pris (EUR/MWh)",
        },
        optional={"up_volume": "mFRR Upp Volym (MWh)", "down_volume": "mFRR Ned Volym (MWh)"},
        locations=_ZONES,
        derive=_regulating_prices,
    ),
    _mimer(
        name="Mimer mFRR activation prices",
        columns={
            "time": "Period",
            "location": "Elområde",
            "regulating_up": "mFRR Upp Pris",
            "regulating_down": "mFRR Ner Pris",
        },
        optional={
            "scheduled_up_volume": "mFRR Upp Volym SA (MW)",
            "direct_up_volume": "mFRR Upp Volym DA (MW)",
            "scheduled_down_volume": "mFRR Ner Volym SA (MW)",
            "direct_down_volume": "mFRR Ner Volym DA (MW)",
        },
        locations=_ZONES,
        derive=_regulating_prices,
    ),
    _FREQUENCY_LOG,
    replace(
        _FREQUENCY_LOG,
        name="Fingrid frequency log by hour and minute",
        columns={"date": "Date", "hour": "Hour", "minute": "Minute", "frequency": _FREQUENCY[-1]},
        optional={},
        plain=False,
        timezone="UTC",
    ),
)
