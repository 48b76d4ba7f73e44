"""The sessions of past days, as known at the first gate and moved onto the horizon by the clock."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from evaopt.arrays import Bools, Ints
from evaopt.errors import InputError, warn
from evaopt.files.sessions.session_file import DECLARED, TRIP
from evaopt.scenarios.clock import DAY, clock_span, first_day, from_clock, to_clock
from evaopt.scenarios.history.log_days import REMEDY, find_outages, in_rhythm, like_days
from evaopt.scenarios.history.window import Window
from evaopt.scenarios.inputs.calendar import Calendar
from evaopt.scenarios.inputs.read import Inputs
from evaopt.scenarios.session_rows import and_earlier_sessions, join_logs, pick_sessions, touches
from evaopt.study.horizon import Horizon
from evaopt.study.schema import RAW_HISTORY, Study

_WEEKS_PER_YEAR = 365.2425 / 7
_HOLIDAY_EVIDENCE_DAYS = 116
_QUIET_DAYS = 7  # a running log may show no arrival for this long before the gate
_STALE_DAYS = 21  # however seldom its cars come
_ANOTHER_YEAR_DAYS = 182  # a log that ended this long before the gate was meant to be moved


@dataclass(frozen=True, eq=False)
class ChargingHistory:
    horizon: Horizon
    known: pd.DataFrame  # the sessions that had left by the gate
    days: pd.DatetimeIndex  # the like days that can be drawn, as the log dates them
    shift_weeks: int
    gate: pd.Timestamp | None = None
    plugged_in: pd.DataFrame | None = None  # at that gate, with the departures that their drivers declared

    def energy_kwh(self) -> pd.Series:
        """Of the cars that arrived on each of the days."""
        by_date = (self.known["energy_kwh"] * self.known["count"]).groupby(self.known["local_arrival"].dt.normalize())
        return by_date.sum().reindex(self.days, fill_value=0.0)

    def sessions_on(self, day: pd.Timestamp) -> pd.DataFrame:
        """That day's sessions, at the same clock times in the horizon."""
        horizon, move = self.horizon, first_day(self.horizon) - day
        opens, closes = clock_span(horizon)
        rows = self.known
        is_near = (rows["local_arrival"] < closes - move) & (rows["local_departure"] > opens - move - DAY)
        rows = rows[and_earlier_sessions(rows, is_near)]
        arrival = from_clock(rows["local_arrival"] + move, horizon.timezone)
        departure = from_clock(rows["local_departure"] + move, horizon.timezone)
        # Around a clock change a short session can seem to end before it begins.
        duration = pd.TimedeltaIndex(rows["departure"] - rows["arrival"])
        departure = departure.where(departure > arrival, arrival + duration)
        if DECLARED in rows:
            rows = rows.assign(**{DECLARED: departure + pd.TimedeltaIndex(rows[DECLARED] - rows["departure"])})
        rows = rows.assign(arrival=arrival, departure=departure)
        wanted = touches(rows, horizon)
        if horizon.edges == "wrap":  # the cars that stay overnight come round again, in place of the evening before's
            wanted &= rows["arrival"] >= horizon.start
        if self.plugged_in is None:
            return pick_sessions(rows, wanted)
        drawn = pick_sessions(rows, wanted & ~(_would_declare(rows) & (rows["arrival"] <= self.gate)))
        real = self.plugged_in[touches(self.plugged_in, horizon)]
        return pd.concat([part for part in (real, drawn) if len(part)] or [drawn], ignore_index=True)


def charging_history(window: Window, study: Study, inputs: Inputs, shift_weeks: int | None = None) -> ChargingHistory:
    """In raw history, all days of the horizon's kind. Else only those that the log shows to be like it."""
    logs, rows = inputs.logs, join_logs(inputs.logs.values())
    weeks = _shift_weeks(window, inputs, rows) if shift_weeks is None else shift_weeks
    shift, calendar = pd.Timedelta(weeks=weeks), inputs.calendar.shifted(weeks)
    cutoff = _log_cutoff(window, rows, shift)
    has_left = (rows["local_departure"] <= cutoff) & (rows["departure"] <= window.cutoff)
    came, unfinished = (pd.DatetimeIndex(rows.loc[own, "local_arrival"]).sort_values() for own in (has_left, ~has_left))
    # Holidays are rare, so what they do to the site is judged from further back.
    past = replace(window, history_days=max(window.history_days, _HOLIDAY_EVIDENCE_DAYS)).days - shift
    past = past[_is_logged(past, window.horizon, logs.values(), cutoff, calendar)]
    past = past[_count_within(unfinished, past, window.horizon) == 0]
    days = past[past.isin(window.like_days - shift)]
    if study.scenarios.generator != RAW_HISTORY and len(days):
        arrivals, day = pd.Series(_count_within(came, past, window.horizon), past), first_day(window.horizon) - shift
        holidays = calendar.holidays(pd.date_range(past[0], day + window.span_days * DAY))
        days = like_days(arrivals, day, window.span_days, days, holidays, are_holidays_sure=calendar.country is None)
        if window.horizon.edges == "carry":  # a depot's Monday is like its Tuesday, but not the night before
            days = days[in_rhythm(_cars_overnight(rows[has_left], days, window.horizon), day)]
    if shift_weeks is None:
        _warn_of_gaps(window, inputs, rows, weeks)
    if days.empty:
        spans = "; ".join(f"{path} {_span_text(log)}" for path, log in logs.items())
        raise InputError(
            f"{study.label}: the sessions give no finished day of the horizon's kind in {window}, nor in that season "
            f"of an earlier year; {spans}. "
            "Add earlier sessions, move the horizon, or raise scenarios.history_days."
        )
    plugged_in = _plugged_in(rows, window.cutoff) if window.horizon.edges == "carry" and not weeks else None
    return ChargingHistory(window.horizon, rows[has_left], days, weeks, window.cutoff, plugged_in)


def _cars_overnight(rows: pd.DataFrame, days: pd.DatetimeIndex, horizon: Horizon) -> pd.Series:
    """How many cars are plugged in as each day opens. Each counts by its energy, as a van is not a car."""
    opens = _spans(days, horizon)[0].to_numpy()[:, None]
    is_there = (rows["local_arrival"].to_numpy() < opens) & (rows["local_departure"].to_numpy() > opens)
    cars, kwh = (is_there @ each.to_numpy(float) for each in (rows["count"], rows["count"] * rows["energy_kwh"]))
    return pd.Series(kwh * cars.sum() / (kwh.sum() or 1.0), days)


def _plugged_in(rows: pd.DataFrame, gate: pd.Timestamp) -> pd.DataFrame | None:
    """None if the log shows no such car. It may then be one that lists a session only once it is over."""
    rows = rows[_would_declare(rows) & (rows["arrival"] <= gate) & (rows["departure"] > gate)]
    return rows.assign(departure=rows[DECLARED]) if len(rows) else None


def _would_declare(rows: pd.DataFrame) -> pd.Series:
    """The sessions that declare their departure. None in a log with trips, whose rows depend on each other."""
    if DECLARED not in rows or TRIP in rows:
        return pd.Series(False, rows.index)
    return rows[DECLARED] > rows["arrival"]


def same_day_of_log(horizon: Horizon, logs: Mapping[str, pd.DataFrame], calendar: Calendar) -> ChargingHistory | None:
    """For a log of another year, its day in the horizon's season and on its weekday. None if it has no such day."""
    rows, day = join_logs(logs.values()), first_day(horizon)
    if rows.empty:
        return None
    first, last = rows["local_arrival"].min(), rows["local_arrival"].max()
    for years in sorted(range(day.year - last.year - 1, day.year - first.year + 2), key=abs):
        weeks = round(years * _WEEKS_PER_YEAR)
        days = pd.DatetimeIndex([day - pd.Timedelta(weeks=weeks)])
        if _is_logged(days, horizon, logs.values(), last + DAY, calendar.shifted(weeks)).all():
            return ChargingHistory(horizon, rows, days, weeks) if weeks else None
    return None


def _warn_of_gaps(window: Window, inputs: Inputs, rows: pd.DataFrame, weeks: int) -> None:
    """No message names the gate's date, so that a backtest gives each once."""
    shift, calendar, files = pd.Timedelta(weeks=weeks), inputs.calendar.shifted(weeks), ", ".join(inputs.logs)
    cutoff, gate = _log_cutoff(window, rows, shift), to_clock(window.cutoff, window.horizon.timezone)
    arrivals = rows.loc[rows["local_arrival"] <= gate, "local_arrival"]
    if weeks and gate - arrivals.max() < _ANOTHER_YEAR_DAYS * DAY:
        warn(
            f"{files}: the log lacks many of the days before the first gate, so those of {weeks} weeks earlier stand "
            f"in. Its last arrival by then is on {calendar.as_logged(arrivals.max()):%Y-%m-%d}."
        )
    if (arrivals := arrivals[arrivals <= cutoff]).empty:
        return
    last = arrivals.max().normalize()
    is_stale = cutoff - last > _STALE_DAYS * DAY
    for outage in find_outages(inputs.logs.values(), calendar, cutoff):
        is_stale |= outage.last > last
        if outage.first <= last and outage.last >= window.days[0] - shift:
            warn(
                f"{files}: the log is empty {outage.text(calendar)}, but for any stray row. That is taken for an "
                f"outage, and passed over as history. {REMEDY}"
            )
    if is_stale:
        warn(
            f"{files}: the log is stale: its last arrival before the first gate is on "
            f"{calendar.as_logged(last):%Y-%m-%d}. The cars are drawn from the days until then. Add the later sessions."
        )


def _shift_weeks(window: Window, inputs: Inputs, rows: pd.DataFrame) -> int:
    """The shortest move by whole years that covers the window about as well as any.

    A log is only moved forward. Moving it back would make history of its future.
    """
    if rows.empty:
        return 0
    covered = {}
    for years in range(max(first_day(window.horizon).year - rows["local_arrival"].min().year, 0) + 2):
        weeks = round(years * _WEEKS_PER_YEAR)
        shift = pd.Timedelta(weeks=weeks)
        cutoff, calendar = _log_cutoff(window, rows, shift), inputs.calendar.shifted(weeks)
        covered[weeks] = _is_logged(window.days - shift, window.horizon, inputs.logs.values(), cutoff, calendar).sum()
    best = max(covered.values())
    return next(weeks for weeks, count in covered.items() if count >= best - min(_QUIET_DAYS, best // 2))


def _log_cutoff(window: Window, rows: pd.DataFrame, shift: pd.Timedelta) -> pd.Timestamp:
    """The first gate on the log's clock. For a log kept further west, the gate's true instant comes earlier."""
    cutoff = to_clock(window.cutoff, window.horizon.timezone) - shift
    arrived = rows.loc[rows["arrival"] <= window.cutoff, "arrival"]
    if arrived.empty:
        return cutoff
    latest = arrived.idxmax()
    return min(cutoff, rows.at[latest, "local_arrival"] + (window.cutoff - arrived[latest]))


def _is_logged(
    days: pd.DatetimeIndex, horizon: Horizon, logs: Collection[pd.DataFrame], cutoff: pd.Timestamp, calendar: Calendar
) -> Bools:
    """Whether each day was over by the cutoff, within the dates of a file's arrivals until then, and in no outage."""
    opens, closes = _spans(days, horizon)
    logged = np.zeros(len(days), dtype=bool)
    arrivals = [log.loc[log["local_arrival"] <= cutoff, "local_arrival"] for log in logs]
    spans = sorted((times.min().normalize(), times.max().normalize() + DAY) for times in arrivals if len(times))
    begin, end = spans[0] if spans else (cutoff, cutoff)
    for first, stop in spans:  # files that meet or overlap are one span
        begin, end = (first, stop) if first > end else (begin, max(end, stop))
        logged |= (opens >= begin) & (closes <= min(end, cutoff))
    for outage in find_outages(logs, calendar, cutoff) if logged.any() else ():
        logged &= ~outage.overlaps(opens, closes)
    return logged


def _count_within(times: pd.DatetimeIndex, days: pd.DatetimeIndex, horizon: Horizon) -> Ints:
    opens, closes = _spans(days, horizon)
    return np.asarray(times.searchsorted(closes) - times.searchsorted(opens))


def _spans(days: pd.DatetimeIndex, horizon: Horizon) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    opens, closes = clock_span(horizon)
    return days + (opens - first_day(horizon)), days + (closes - first_day(horizon))


def _span_text(log: pd.DataFrame) -> str:
    arrivals = log["local_arrival"]
    return f"runs from {arrivals.min():%Y-%m-%d} to {arrivals.max():%Y-%m-%d}" if len(log) else "is empty"
