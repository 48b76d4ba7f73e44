"""The days of a backtest: the study that plans each one, and what really happened on it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from evaopt.arrays import Floats, Ints
from evaopt.backtesting import log_shift
from evaopt.errors import InputError, warn
from evaopt.feeder.connection import Connection
from evaopt.feeder.places import Siting, place_arrivals
from evaopt.fleet.from_table import whole_sessions, with_declared_departures
from evaopt.fleet.sessions import Sessions
from evaopt.markets.market import AnyMarket
from evaopt.model.market_building import adjusted_sessions
from evaopt.model.problem import taught
from evaopt.scenarios.build import build_tree
from evaopt.scenarios.clock import DAY, first_day, from_clock, local_text
from evaopt.scenarios.connecting import connect
from evaopt.scenarios.gates import make_timetable
from evaopt.scenarios.history.log_days import REMEDY, Outage, find_outages
from evaopt.scenarios.inputs.read import Inputs
from evaopt.scenarios.scenario import ScenarioTree
from evaopt.scenarios.session_rows import and_earlier_sessions, as_cars, follows_trip, join_logs, touches
from evaopt.scenarios.sizing import check_draws, described_fleet
from evaopt.scenarios.travel.patterns import pattern_fleets
from evaopt.study.horizon import Horizon
from evaopt.study.schema import FleetOptions, Study
from evaopt.study.size_limits import TooLargeError, check_backtest_days, check_sessions_in_all

_ACTUAL_DRAW = 2**32 - 1  # scenarios count their draws from 0
_DEFAULT_COUNT = 20
_SPARE_DAYS = 60  # of the log before the history, too few for another year's season to stand in


@dataclass(frozen=True, eq=False)
class Period:
    """Days are named by their place in `horizons`."""

    study: Study
    markets: Sequence[AnyMarket]
    inputs: Inputs  # with the logs already moved
    horizons: Sequence[Horizon]
    shift_weeks: int
    known_in_advance: str = ""  # what the plans see of their own day, for lack of history
    policy: str = "stochastic"  # what steers the cars
    _connections: dict[int, Connection | None] = field(default_factory=dict, init=False)

    @property
    def gates(self) -> tuple[str, ...]:
        return make_timetable(self.inputs.gates, self.horizons[0]).names

    def date(self, day: int) -> str:
        return f"{first_day(self.horizons[day]):%Y-%m-%d}"

    def first_step(self, day: int) -> int:
        return int((self.horizons[day].start - self.horizons[0].start) // self.horizons[0].step)

    def tree(self, day: int) -> ScenarioTree:
        """The scenarios as they stood at the day's first gate."""
        horizon = self.horizons[day]
        start = horizon.start.tz_convert(horizon.timezone).to_pydatetime()
        table = self.study.horizon.model_copy(update={"start": start, "hours": horizon.step_count * horizon.step_hours})
        opens = horizon.start - (self.study.scenarios.history_days + _SPARE_DAYS) * DAY
        recent = {path: log_shift.since(log, opens) for path, log in self.inputs.logs.items()}
        study = self.study.model_copy(update={"horizon": table})
        tree = build_tree(study, self.markets, replace(self.inputs, logs=recent, feeder=None))
        if self.inputs.feeder is not None:
            tree = connect(tree, self.inputs.feeder, self._actual[1])
        self._connections[day] = tree.feeder
        return tree

    def connection(self, day: int) -> Connection | None:
        """The feeder's limits, as the day's plans start from them."""
        if self.inputs.feeder is not None and day not in self._connections:
            self.tree(day)
        return self._connections.get(day)

    def markets_on(self, day: int) -> list[AnyMarket]:
        """The markets, once they have learnt what they had at the day's first gate."""
        past = ScenarioTree(self.horizons[day], self.gates, (), read_history=lambda: self.tree(day).history)
        return [taught(market, past) for market in sorted(self.markets, key=lambda market: market.name)]

    def series(self, day: int) -> dict[str, Floats]:
        """The actual prices and calls. `InputError` says why a day cannot be run."""
        horizon, inputs = self.horizons[day], self.inputs
        if inputs.logs and not log_shift.is_logged(inputs.logs.values(), pd.DatetimeIndex([first_day(horizon)]))[0]:
            raise InputError("the sessions do not cover that day.")
        for outage in self._outages:
            if outage.first <= first_day(horizon) <= outage.last:
                raise InputError(f"the log has an outage {outage.text(inputs.calendar)}. {REMEDY}")
        series = inputs.constants_over(horizon)
        for name in inputs.prices:
            series[name] = inputs.actual_over(horizon, name)
            if len(holes := horizon.times[np.isnan(series[name])]):
                raise InputError(f"'{name}' has no value for the step at {local_text(holes[0], horizon.timezone)}.")
        return series

    @cached_property
    def _outages(self) -> list[Outage]:
        return find_outages(self.inputs.logs.values(), self.inputs.calendar)

    @cached_property
    def sessions(self) -> Sessions:
        """Every actual session, with steps counted from the start of the first day."""
        return operated_sessions(self._actual[0], self.markets_on(0), self.horizons[0], self.study.fleet)

    def as_scenario(self, day: int) -> pd.DataFrame:
        """The day's actual sessions, as a scenario would have them."""
        rows, horizon = self._actual[0], self.horizons[day]
        return rows[touches(rows, horizon) & ((rows["arrival"] >= horizon.start) | (horizon.edges != "wrap"))]

    @cached_property
    def _actual(self) -> tuple[pd.DataFrame, Siting | None]:
        if self.study.fleet.groups:
            sessions = pd.concat(map(self._drawn_sessions, range(len(self.horizons))), ignore_index=True)
        else:
            rows, opens, closes = join_logs(self.inputs.logs.values()), self.horizons[0].start, self.horizons[-1].end
            is_inside = (rows["arrival"] < closes) & (rows["departure"] > opens)
            sessions = as_cars(rows[and_earlier_sessions(rows, is_inside)], self.study.fleet.scale)
        if self.inputs.feeder is None:
            return sessions, None
        return place_arrivals(sessions, follows_trip(sessions).to_numpy(bool), self.inputs.feeder, len(self.horizons))

    def rows(self, day: int) -> Ints:
        """Which of the sessions touch the day."""
        sessions, first = self.sessions, self.first_step(day)
        return np.flatnonzero((sessions.arrival < first + self.horizons[day].step_count) & (sessions.leaves > first))

    def opening_kwh(self, day: int, yesterday_kwh: Floats | None) -> Floats:
        """The energy that the day's cars bring. With no day before, those already there have charged evenly."""
        rows = self.rows(day)
        energy_kwh = self.sessions.take(rows).even_pace_kwh(self.first_step(day))
        if yesterday_kwh is not None:
            _, today, yesterday = np.intersect1d(rows, self.rows(day - 1), return_indices=True)
            energy_kwh[today] = yesterday_kwh[yesterday]
        return energy_kwh

    def _drawn_sessions(self, day: int) -> pd.DataFrame:
        horizon = replace(self.horizons[day], edges="prorate")
        fleets = pattern_fleets(self.study, horizon)
        stream = np.random.default_rng([self.study.seed, _ACTUAL_DRAW, first_day(horizon).toordinal()])
        rows = fleets[stream.choice(len(fleets), p=[each.probability for each in fleets])].sessions(_ACTUAL_DRAW)
        rows = rows[rows["arrival"] >= horizon.start] if day else rows
        return rows.assign(id=f"{self.date(day)}:" + rows["id"])


def operated_sessions(
    table: pd.DataFrame, markets: Sequence[AnyMarket], origin: Horizon, options: FleetOptions
) -> Sessions:
    """As their drivers declare them on plugging in, and as the markets adjust them."""
    declared = with_declared_departures(table, origin, options)
    return whole_sessions(adjusted_sessions(declared, markets if len(table) else (), "backtest"), origin, options)


def open_period(study: Study, markets: Sequence[AnyMarket], inputs: Inputs, dates: pd.DatetimeIndex) -> Period:
    table = study.horizon
    if study.scenarios.tree is not None or inputs.named:
        raise InputError(
            f"{study.label}: its scenarios are listed, so no day has actual prices and cars to backtest on. "
            "Give files without a `scenario` column, and set scenarios.count in place of scenarios.tree."
        )
    for name in inputs.forecasts.keys() - inputs.prices.keys():
        raise InputError(f"{study.label}: only the forecast gives '{name}'. Add its actual values to prices.files.")
    if not 23 <= table.hours <= 25:
        warn(f"{study.label}: a backtest plans one whole day at a time, so horizon.hours = {table.hours:g} is ignored.")
    check_backtest_days(study.label, len(dates))
    check_sessions_in_all(study.label, described_fleet(study.fleet)[1], len(dates), "days")
    clock = pd.Timedelta(hours=table.start.hour, minutes=table.start.minute)
    edges = from_clock(pd.date_range(dates[0], dates[-1] + DAY) + clock, table.timezone)
    own = table.resolve()
    horizons = [replace(own, start=start, step_count=(end - start) // own.step) for start, end in pairwise(edges)]
    check_draws(study, horizons[0])
    weeks = log_shift.shift_weeks(inputs.logs, dates, inputs.calendar)
    moved = {path: log_shift.moved(log, weeks, table.timezone) for path, log in inputs.logs.items()}
    calendar = replace(inputs.calendar, moved_weeks=weeks)
    return _from_history(Period(study, markets, replace(inputs, logs=moved, calendar=calendar), horizons, weeks))


def _from_history(period: Period) -> Period:
    """A study that plans on its own day's prices draws them from history instead, if the first day has any."""
    study, table = period.study, period.study.scenarios
    inputs = period.inputs
    if table.count is not None and (not table.fixed_prices or inputs.is_all_known):
        return period
    drawn = table.model_copy(update={"count": table.count or _DEFAULT_COUNT, "fixed_prices": False})
    honest = replace(period, study=study.model_copy(update={"scenarios": drawn}))
    if inputs.is_all_known and study.fleet.groups:
        return honest
    try:  # a hole in a known series costs its own day, and is no lack of history
        replace(honest, inputs=replace(inputs, prices=inputs.uncertain)).tree(0)
    except TooLargeError:
        raise
    except InputError:
        known = "prices and calls" if table.count or study.fleet.groups else "prices, calls and cars"
        known = "cars" if inputs.is_all_known else known
        warn(
            f"{study.label}: there is no history before {period.date(0)}, so each day's {known} were KNOWN IN ADVANCE "
            "to the plans and the controller. That flatters them. Add earlier days to the files, or start later."
        )
        return replace(period, known_in_advance=known)
    own = "cars" if inputs.is_all_known else "prices"
    warn(f"{study.label}: a backtest may not plan on the day's own {own}, so it draws {drawn.count} from history.")
    return honest
