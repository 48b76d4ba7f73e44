"""A backtest as a dataset, with the calibration of its scenarios, which can be read out again."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from evaopt.arrays import Floats
from evaopt.backtesting.calibration import BANDS, SIDES, Calibration, Coverage
from evaopt.backtesting.period import Period
from evaopt.backtesting.settlement import Account, DayRecord, settle_drivers
from evaopt.errors import PluginError
from evaopt.fleet.from_table import LEFT_EARLY
from evaopt.results.summaries.gains import with_gain_shares
from evaopt.results.variables import MONEY, Description, described
from evaopt.solver.settings import DIRECT

_FEW_DAYS = 10

COVERAGE_COORDINATES = {
    "quantity": Description("quantity", "1", "series or charging that the scenarios forecast"),
    "band": Description("band", "1", "band of the scenarios"),
    "side": Description("side", "1", "where the actual value lay"),
}
COVERAGE_VARIABLES = {
    "coverage": Description("quantity band side", "1", "share of the actual values"),
    "calibrated_coverage": Description("quantity band side", "1", "share that calibrated scenarios would give"),
    "coverage_count": Description("quantity", "1", "values compared with the scenarios"),
    "coverage_days": Description("", "1", "days compared with the scenarios"),
}
OWED = "energy_owed"
_FLEET = ("charge", "discharge", "baseline", "imbalance")
_COORDINATES = {
    "approach": Description("approach", "1", "how the positions were chosen"),
    "day": Description("day", "", "local date on which the day starts"),
    "time": Description("time", "", "start of the step, in UTC"),
    "day_of_step": Description("time", "", "day to which the step belongs"),
    "term": Description("term", "1", "cash term"),
    "product": Description("product", "1", "product"),
    "is_reserve": Description("product", "1", "whether the product is a reserve"),
    "series": Description("series", "1", "input series"),
    "series_units": Description("series", "1", "units of the input series"),
}
_VARIABLES = {
    "profit": Description("approach day", MONEY, "profit, the sum of cash"),
    "cash": Description("approach day term", MONEY, "money in, by term"),
    "direct_profit": Description("day", MONEY, "profit of direct charging"),
    "unserved_energy": Description("approach day", "kWh", "energy not given to drivers who stayed as declared"),
    "left_early_energy": Description("approach day", "kWh", "energy not given because cars left before they declared"),
    "status": Description("approach day", "1", "what ended the search for the day's plan"),
    "delivered_share": Description("approach", "1", "share of the reserve bid that was held"),
    "input": Description("series time", "see series_units", "actual prices and other input series"),
    "position": Description("approach product time", "kW", "energy bought or reserve bid"),
    "shortfall": Description("approach product time", "kW", "reserve bid and not held"),
    "charge": Description("approach time", "kW", "fleet charging power"),
    "discharge": Description("approach time", "kW", "fleet discharging power"),
    "baseline": Description("approach time", "kW", "fleet draw if no reserve is called"),
    "imbalance": Description("approach time", "kW", "baseline less the energy bought"),
    "session_id": Description("session", "1", "session id"),
    "session_count": Description("session", "1", "cars that the session stands for"),
    "session_arrival": Description("session", "", "arrival, in UTC"),
    "session_departure": Description("session", "", "when the car left or reached its deadline, in UTC"),
    "session_left_early": Description("session", "1", "whether the car left before it declared"),
    "session_is_whole": Description("session", "1", "whether the whole stay lies within the days that were run"),
    "session_energy": Description("approach session", "kWh", "what one car's battery gained, counted at the meter"),
}


def coverage_values(calibration: Calibration) -> dict[str, ArrayLike]:
    if not (coverage := calibration.coverage):
        return {}
    return {
        "quantity": list(coverage),
        "band": list(BANDS),
        "side": list(SIDES),
        "coverage": np.array([each.actual for each in coverage.values()]),
        "calibrated_coverage": np.array([each.calibrated for each in coverage.values()]),
        "coverage_count": [each.count for each in coverage.values()],
        "coverage_days": calibration.day_count,
    }


def read_calibration(result: xr.Dataset) -> Calibration:
    if "coverage" not in result:
        return Calibration(why_none="no day's scenarios from history were compared with what happened.")
    columns = (result[name].values for name in ("quantity", "coverage_count", "coverage", "calibrated_coverage"))
    coverage = {str(name): Coverage(int(count), *shares) for name, count, *shares in zip(*columns, strict=True)}
    return Calibration(int(result["coverage_days"]), coverage)


def narrow_bands(calibration: Calibration) -> str | None:
    narrow = [name for name, own in calibration.coverage.items() if own.is_too_narrow]
    if not narrow:
        return None
    doubt = " On so few days, that may be chance." if calibration.day_count < _FEW_DAYS else ""
    return (
        f"The bands are much too narrow, or off centre, for {', '.join(narrow)}. "
        f"Figures from these scenarios understate the risk.{doubt}"
    )


def backtest_dataset(
    period: Period, records: Sequence[DayRecord], approaches: Sequence[str], currency: str
) -> xr.Dataset:
    days = [day for day, record in enumerate(records) if not record.skipped]
    accounts = [[records[day].accounts[name] for day in days] for name in approaches]
    drivers = [settle_drivers(period, records, name) for name in approaches]
    direct = [records[day].accounts[DIRECT] for day in days]
    terms = list(dict.fromkeys(term for own in accounts for account in own for term in account.cash))
    if OWED in terms:
        raise PluginError(f"A market has the cash term '{OWED}', which a backtest needs for itself. Rename it.")
    cash = np.array(
        [
            [[*(each.cash.get(term, 0.0) for term in terms), owed] for each, owed in zip(own, owed_cash, strict=True)]
            for own, owed_cash in zip(accounts, (driver.owed_cash for driver in drivers), strict=True)
        ]
    )

    def by_step(table: Callable[[Account], Mapping[str, Floats]], names: Sequence[str]) -> Floats:
        def of_day(account: Account) -> Floats:
            nothing_kw = np.zeros_like(account.fleet_kw["charge"])
            return np.reshape([table(account).get(name, nothing_kw) for name in names], (-1, len(nothing_kw)))

        return np.array([np.hstack([of_day(account) for account in own]) for own in accounts])

    products = list(direct[0].position_kw)
    is_reserve = np.array([name in direct[0].shortfall_kw for name in products], dtype=bool)
    position_kw = by_step(lambda each: each.position_kw, products)
    shortfall_kw = by_step(lambda each: each.shortfall_kw, products)
    bid_kw = position_kw[:, is_reserve].sum(axis=(1, 2))
    dates = pd.DatetimeIndex([period.date(day) for day in days]).as_unit("ns")
    series = [period.series(day) for day in days]
    values: dict[str, ArrayLike] = {
        "approach": list(approaches),
        "day": dates,
        "time": np.concatenate([_utc(period.horizons[day].times) for day in days]),
        "day_of_step": dates.repeat([period.horizons[day].step_count for day in days]),
        "term": [*terms, OWED],
        "product": np.array(products, dtype=str),
        "is_reserve": is_reserve,
        "series": np.array(list(series[0]), dtype=str),
        "series_units": np.array([period.inputs.declared[name].units for name in series[0]], dtype=str),
        "profit": cash.sum(axis=2),
        "cash": cash,
        "direct_profit": [sum(account.cash.values()) for account in direct],
        "unserved_energy": [driver.unserved_kwh for driver in drivers],
        "left_early_energy": [driver.left_early_kwh for driver in drivers],
        "status": [[account.status for account in own] for own in accounts],
        "delivered_share": 1 - shortfall_kw.sum(axis=(1, 2)) / np.where(bid_kw > 1e-6, bid_kw, np.nan),
        "input": np.hstack(
            [
                np.reshape(list(each.values()), (len(each), period.horizons[day].step_count))
                for day, each in zip(days, series, strict=True)
            ]
        ),
        "position": position_kw,
        "shortfall": shortfall_kw,
        **dict(zip(_FLEET, by_step(lambda each: each.fleet_kw, _FLEET).swapaxes(0, 1), strict=True)),
        **_sessions(period, days, np.array([driver.given_kwh for driver in drivers])),
        **coverage_values(Calibration.of_days([record.tallies for record in records])),
    }
    result = described(values, currency, _VARIABLES | COVERAGE_VARIABLES, _COORDINATES | COVERAGE_COORDINATES)
    return with_gain_shares(result)


def _sessions(period: Period, days: Sequence[int], given_kwh: Floats) -> dict[str, ArrayLike]:
    origin, sessions = period.horizons[0], period.sessions
    inside = np.zeros(len(sessions))
    for day in days:
        rows, first = period.rows(day), period.first_step(day)
        end = first + period.horizons[day].step_count
        inside[rows] += np.minimum(sessions.leaves[rows], end) - np.maximum(sessions.arrival[rows], first)
    rows = np.flatnonzero(inside)
    inner = period.sessions.take(rows)

    def instants(steps: Floats) -> ArrayLike:
        return _utc(origin.start + pd.to_timedelta(np.rint(steps * origin.step_minutes * 60), "s"))

    return {
        "session_id": np.array(list(inner.table["id"]), dtype=str),
        "session_count": inner.count,
        "session_arrival": instants(inner.arrival),
        "session_departure": instants(inner.leaves),
        "session_left_early": inner.table[LEFT_EARLY].to_numpy(bool),
        "session_is_whole": inside[rows] > inner.leaves - inner.arrival - 1e-9,
        "session_energy": given_kwh[:, rows],
    }


def _utc(times: pd.DatetimeIndex) -> ArrayLike:
    return np.asarray(times.tz_localize(None).as_unit("ns"))
