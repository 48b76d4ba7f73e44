"""The days that are solved, and their cars: for each season and weekday, a tree with that day of each picked week."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd

from evaopt.arrays import Ints
from evaopt.errors import InputError, warn
from evaopt.investing.cases import Conditions
from evaopt.investing.weeks import WEEK_DAYS, Weeks, pick_weeks
from evaopt.markets.market import AnyMarket, Market
from evaopt.ranks import ALONE, Ranks
from evaopt.scenarios.build import build_tree
from evaopt.scenarios.clock import DAY, from_clock, to_clock
from evaopt.scenarios.gates import label_nodes, make_timetable
from evaopt.scenarios.inputs.read import Inputs
from evaopt.scenarios.scenario import Scenario, ScenarioTree
from evaopt.scenarios.sizing import check_tree, described_fleet
from evaopt.scenarios.travel.patterns import PatternFleet, apportion, pattern_fleets
from evaopt.solver.settings import SolveSettings, read_approach
from evaopt.study.horizon import Horizon
from evaopt.study.hours import Hours
from evaopt.study.invest import InvestTable
from evaopt.study.schema import Study
from evaopt.study.size_limits import check_sessions_in_all, check_tariffs
from evaopt.study.travel import group_shares

Kind = tuple[str, str]  # a group, and a model or ""
# Given a number for the random draw, the alternative sets of sessions with their probabilities.
Cars = Callable[[int], Sequence[tuple[pd.DataFrame, float]]]


@dataclass(frozen=True, eq=False)
class Sample:
    fleet: PatternFleet
    _draws: dict[int, pd.DataFrame] = field(default_factory=dict)  # every case and size meets the same cars

    def sessions(self, draw: int, vehicles: float) -> pd.DataFrame:
        if draw not in self._draws:
            self._draws[draw] = self.fleet.sessions(draw)
        rows = self._draws[draw]
        models = rows["model"].fillna("") if "model" in rows else [""] * len(rows)
        each = [self.shares[kind] / self.drawn[kind] for kind in zip(rows["group"], models, strict=True)]
        return rows.assign(count=vehicles * np.array(each))

    @cached_property
    def shares(self) -> dict[Kind, float]:
        of_groups, shares = group_shares(self.fleet.groups), {}
        for name, group in self.fleet.groups.items():
            mix = group.models or {"": 1.0}
            for model, share in mix.items():
                shares[name, model] = of_groups[name] / sum(of_groups.values()) * share / sum(mix.values())
        return shares

    @cached_property
    def drawn(self) -> Counter[Kind]:
        drawn: Counter[Kind] = Counter()
        for name, group in self.fleet.groups.items():
            mix = group.models or {"": 1.0}
            drawn.update(
                dict(zip(((name, model) for model in mix), apportion(self.fleet.sizes[name], mix), strict=True))
            )
        return drawn

    @property
    def charger_kw(self) -> float:
        """Of the mean car, whichever way is the larger."""
        table = self.fleet.table
        kw = {name: max(model.max_kw, model.max_discharge_kw) for name, model in table.models.items()}
        return sum(share * kw.get(model, table.max_kw or 0.0) for (_, model), share in self.shares.items())


def samples_of(study: Study, horizon: Horizon) -> list[Sample]:
    """One for each travel pattern."""
    if not study.fleet.groups:
        raise InputError(
            f"{study.label}: invest pays for each car, and a log of sessions does not say how many there are. "
            "Describe the fleet with `cars` and [fleet.groups.NAME]; `evaopt init aldik-2018` has an example."
        )
    samples = [Sample(fleet) for fleet in pattern_fleets(study, horizon)]
    for sample in samples:
        for group, model in [kind for kind, share in sample.shares.items() if share and not sample.drawn[kind]]:
            raise InputError(f"{study.label}: no car is drawn for '{model or group}'. Raise fleet.cars.")
    if len({(round(sample.charger_kw, 9), sum(sample.fleet.sizes.values())) for sample in samples}) > 1:
        raise InputError(f"{study.label}: invest buys one fleet, so its patterns may not differ in cars or chargers.")
    return samples


@dataclass(frozen=True, eq=False)
class Day:
    weeks: Ints  # the places of its season's weeks
    weekday: int  # counted from a week's first


@dataclass(frozen=True, eq=False)
class Year:
    study: Study
    table: InvestTable
    markets: Sequence[AnyMarket]
    inputs: Inputs
    horizon: Horizon  # every day is laid on it
    weeks: Weeks
    samples: Sequence[Sample]
    settings: SolveSettings
    ranks: Ranks = ALONE
    tell: Callable[[str], None] = field(default=lambda _: None)

    @cached_property
    def days(self) -> list[Day]:
        return [Day(weeks, weekday) for weekday in range(WEEK_DAYS) for weeks in self.weeks.seasons]

    @property
    def own_days(self) -> list[Day]:
        return [self.days[at] for at in self.ranks.own(len(self.days))]

    @cached_property
    def bare_tree(self) -> ScenarioTree:
        """With no scenarios. A market that learns from history gets that of the study's own horizon."""
        gates = make_timetable(self.inputs.gates, self.horizon).names
        history = cache(lambda: build_tree(self.study, self.markets, self.inputs).history)
        return ScenarioTree(self.horizon, gates, (), self.inputs.records, history, repeats=True)

    def tree(self, day: Day, conditions: Conditions, cars: Cars) -> ScenarioTree:
        """Each week's scenarios follow each other. Only real time tells any of them apart."""
        scenarios, total = [], self.weeks.weights[day.weeks].sum()
        for week in day.weeks:
            date, series = self.weeks.first_days[week] + pd.Timedelta(days=day.weekday), {}
            for name, values in self.weeks.series.items():
                declared = self.inputs.declared[name]
                factor = conditions.factor_for(declared.units)
                series[name] = np.clip(factor * values[week, day.weekday], *declared.limits)
            for number, (sessions, probability) in enumerate(cars(date.toordinal())):
                name = f"{date:%Y-%m-%d}" + f":{number + 1}" * (probability < 1)
                scenarios.append(Scenario(name, probability * self.weeks.weights[week] / total, series, sessions))
        closings = make_timetable(self.inputs.gates, self.horizon).closings
        nodes = label_nodes([each.name for each in scenarios], closings, {})
        labelled = tuple(replace(each, nodes=own) for each, own in zip(scenarios, nodes, strict=True))
        return replace(self.bare_tree, scenarios=labelled)


def open_year(study: Study, markets: Sequence[AnyMarket], inputs: Inputs, settings: SolveSettings) -> Year:
    table = invest_table(study)
    _warn_of_what_is_ignored(study, markets)
    horizon = _typical_day(study.horizon.resolve())
    check_tariffs(study.label, len(table.tariffs))
    check_tree(study, horizon, table.scenarios, "invest.scenarios")
    draws = WEEK_DAYS * table.weeks * table.scenarios * max(len(study.fleet.patterns), 1)
    check_sessions_in_all(study.label, described_fleet(study.fleet)[1], draws, "days of invest.weeks and scenarios")
    _require_one_calendar(study, markets)
    samples = samples_of(study, horizon)
    weeks = pick_weeks(table, horizon, inputs, study.label)
    return Year(study, table, markets, inputs, horizon, weeks, samples, settings)


def _warn_of_what_is_ignored(study: Study, markets: Sequence[AnyMarket]) -> None:
    if not 23 <= study.horizon.hours <= 25:
        warn(f"{study.label}: invest plans one whole day at a time, so horizon.hours is ignored.")
    for market in markets:
        if type(market).learn is not Market.learn:
            warn(
                f"{study.label}: whatever markets.{market.name} fits to history comes from the days before "
                "horizon.start, and serves the whole year. If those days are not typical, neither is the result."
            )
        if getattr(market.options, "price_steps", 1) != 1:
            warn(f"{study.label}: invest bids one size at any price, so markets.{market.name}.price_steps is ignored.")


def _require_one_calendar(study: Study, markets: Sequence[AnyMarket]) -> None:
    """Every day is laid on one date, so that date's rules would serve the whole year."""
    for market in markets:
        values = [*(value for _, value in market.options), *(series.hours for series in market.series())]
        listed = [each for value in values for each in (value if isinstance(value, list | tuple) else [value])]
        if any(isinstance(each, Hours) and (len({*each.weekdays}), len({*each.months})) != (7, 12) for each in listed):
            raise InputError(
                f"{study.label}: markets.{market.name} has hours that depend on the weekday or the month, which invest "
                "cannot follow. Give a year of its prices in a file, or run a backtest."
            )


def _typical_day(horizon: Horizon) -> Horizon:
    """24 hours that come round again, so that a car counts once, and far from any change of the clocks."""
    start = to_clock(horizon.start, horizon.timezone)
    around = from_clock(pd.date_range(start - 2 * DAY, periods=6), horizon.timezone)
    if around[-1] - around[0] != 5 * DAY:
        horizon = replace(horizon, start=from_clock(pd.DatetimeIndex([start + 7 * DAY]), horizon.timezone)[0])
    return replace(horizon, step_count=24 * 60 // horizon.step_minutes, edges="wrap")


def invest_table(study: Study) -> InvestTable:
    if study.invest is None:
        raise InputError(
            f"{study.label}: there is no [invest] table, which gives the population, tariffs and costs. "
            "Add one; `evaopt init aldik-2018` has an example."
        )
    for name in (study.invest.approach, *study.invest.other_approaches):
        try:
            read_approach(name)
        except InputError as error:
            raise InputError(f"{study.label}: [invest]: {error}") from None
    return study.invest
