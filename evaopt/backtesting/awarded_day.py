"""The day that is being operated for real, as it stands at one instant: its awards, its forecast and what is public."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from evaopt.arrays import Floats
from evaopt.backtesting.controller import DayPlan
from evaopt.backtesting.day_markets import DayMarkets, bid_columns
from evaopt.backtesting.forecast import make_forecast
from evaopt.errors import InputError, warn
from evaopt.markets.book import HeldCurve
from evaopt.markets.declarations import REAL_TIME
from evaopt.markets.market import AnyMarket
from evaopt.markets.state import Carried
from evaopt.markets.timetable import Timetable
from evaopt.milp.highs import LiveProgram
from evaopt.model.carrying import carrying
from evaopt.model.held_bids import GivenBids, HeldBids, hold_bids
from evaopt.model.market_program import MarketProgram
from evaopt.model.problem import Problem, build_problem
from evaopt.scenarios.clock import DAY, from_clock, local_text, to_clock
from evaopt.scenarios.gates import make_timetable
from evaopt.scenarios.inputs.read import Inputs
from evaopt.scenarios.scenario import ScenarioTree
from evaopt.solver.given_bids import with_bids_held
from evaopt.solver.settings import SolveSettings
from evaopt.study.horizon import Horizon
from evaopt.study.schema import RiskTable, Study


def study_around(study: Study, inputs: Inputs, at: pd.Timestamp) -> Study:
    """The study, with its horizon moved by whole days if it does not hold that instant."""
    own = horizon = study.horizon.resolve()
    if study.scenarios.tree is None and not inputs.named and not own.start <= at < own.end:
        clock = to_clock(own.start, own.timezone)
        days = (to_clock(at, own.timezone) - clock) // DAY
        start = from_clock(pd.DatetimeIndex([clock + days * DAY]), own.timezone)[0].tz_convert(own.timezone)
        changes = {"start": start.to_pydatetime()}
        study = study.model_copy(update={"horizon": study.horizon.model_copy(update=changes)})
        horizon = study.horizon.resolve()
    if not horizon.start <= at < horizon.end:
        raise InputError(
            f"{study.label}: {local_text(at, own.timezone)} is outside its scenarios, which run "
            f"{_span(horizon.start, horizon.end, own.timezone)}. Change the time, or the horizon."
        )
    return study


@dataclass(frozen=True, eq=False)
class AwardedDay:
    plan: DayPlan
    markets: MarketProgram  # on the forecast
    decisions: Floats  # as in `ControlState`
    public: Mapping[str, Floats]  # likewise

    @classmethod
    def at(
        cls,
        at: pd.Timestamp,
        study: Study,
        markets: Sequence[AnyMarket],
        inputs: Inputs,
        tree: ScenarioTree,
        given: GivenBids,
    ) -> Self:
        horizon, carried = tree.horizon, Carried(tree.horizon.start)
        given, timetable = _for_the_day(given, horizon, at), make_timetable(inputs.gates, horizon)
        problem = build_problem(tree, carrying(markets, carried), study.fleet)
        held = _held(given, problem, [each.name for each in timetable.closings if each.at <= at])
        public = _public(at, study, inputs, tree, timetable)
        cleared = {
            name: np.where(np.isnan(own), tree.probabilities @ _in_scenarios(tree, name), own)
            for name, own in public.items()
            if inputs.declared[name].gate != REAL_TIME or inputs.declared[name].known or name in inputs.constants
        }
        forecast = make_forecast(problem, cleared, inputs.declared)
        expected = DayMarkets(
            local_text(at, horizon.timezone),
            horizon,
            tree.gates,
            problem.markets,
            study.fleet,
            forecast.series,
            forecast.reach,
            outlook=forecast.outlook,
            carried=carried,
            feeder=tree.feeder,
            held=held,
            nodes=tree.scenarios[0].nodes,
        )
        compiled = expected.compile()
        program, columns = compiled.program.with_rows(compiled.rules), bid_columns(compiled)
        allowed = LiveProgram(replace(program, gain=0 * program.gain)).solve().values
        if allowed is None:
            with_bids_held(problem, given, SolveSettings(), RiskTable())  # names the rows and the rule, if it can
            raise InputError(f"{given.label}: the markets' rules forbid these bids, with 0 where there is no row.")
        plan = DayPlan(expected, forecast, allowed[compiled.decisions.columns], bool(study.risk.reliability))
        decisions = np.where(program.lower == program.upper, program.lower, np.nan)[columns]
        return cls(plan, compiled, decisions, {name: own for name, own in public.items() if name in inputs.uncertain})


def _for_the_day(given: GivenBids, horizon: Horizon, at: pd.Timestamp) -> GivenBids:
    """The rows of this horizon, for whichever node the day is in. The file may go on over other days."""
    rows = [
        row for row in given.rows if row.start < horizon.end and (row.end or row.start + horizon.step) > horizon.start
    ]
    if given.rows and not rows:
        first, last = min(row.start for row in given.rows), max(row.end or row.start for row in given.rows)
        raise InputError(
            f"{given.label}: its bids run {_span(first, last, horizon.timezone)}, so none is for the day of "
            f"{local_text(at, horizon.timezone)}. Give that day's awards, or a file with no rows if there are none."
        )
    nodes: dict[tuple[str, pd.Timestamp], str] = {}
    for row in (row for row in rows if row.node):
        if (other := nodes.setdefault((row.product, row.start), row.node)) != row.node:
            raise InputError(
                f"{given.label}, {row.place}: '{row.product}' has bids for the nodes '{other}' and '{row.node}', and "
                "only one was placed. Keep its rows, as `evaopt bids --gate GATE --node NODE` does."
            )
    return replace(given, rows=[replace(row, node="") for row in rows])


def _held(given: GivenBids, problem: Problem, closed: Sequence[str]) -> HeldBids:
    """Where a gate has closed, what has no row was not awarded. Bids without a label were left out."""
    tree, bids = problem.tree, problem.models[0].markets.bids
    if not given.label and (names := [name for name, bid in bids.items() if bid.gate != REAL_TIME]):
        raise InputError(f"The study bids {', '.join(names)}, so give the day's awards with --bids.")
    held = hold_bids(replace(given, are_awards=bool(given.rows or bids)), bids, problem.reach, tree)
    nothing = {
        (product, tree.scenarios[0].nodes[closing], period): HeldCurve(np.empty(0), np.zeros(1), ())
        for product, closings in held.gates.items()
        for period, closing in enumerate(closings)
        if closing in closed
    }
    return replace(held, curves={**nothing, **held.curves})


def _public(
    at: pd.Timestamp, study: Study, inputs: Inputs, tree: ScenarioTree, timetable: Timetable
) -> dict[str, Floats]:
    """Each series where it is public by now and the files have it; NaN elsewhere."""
    public, is_listed = {}, study.scenarios.count is None or study.scenarios.fixed_prices
    is_to_come, lacking = np.asarray(tree.horizon.times + tree.horizon.step > at), list[str]()
    for name in tree.scenarios[0].series:
        rows, is_public = _in_scenarios(tree, name), timetable.is_public(inputs.declared[name], at)
        if is_listed or name in inputs.constants:
            values = np.where(np.ptp(rows, axis=0) == 0, rows[0], np.nan)
        else:
            values = inputs.actual_over(tree.horizon, name) if name in inputs.prices else np.nan * rows[0]
        lacking += [f"'{name}'"] * bool((is_public & is_to_come & np.isnan(values)).any())
        public[name] = np.where(is_public, values, np.nan)
    if lacking:
        warn(
            f"{', '.join(lacking)} should be known by now, but "
            + ("the listed scenarios differ. " if is_listed else "prices.files lacks some of the steps to come. ")
            + "The scenarios' mean stands in, also to say which bids with a limit price were awarded."
        )
    return public


def _in_scenarios(tree: ScenarioTree, name: str) -> Floats:
    return np.array([each.series[name] for each in tree.scenarios])


def _span(start: pd.Timestamp, end: pd.Timestamp, timezone: str) -> str:
    return f"from {local_text(start, timezone)} to {local_text(end, timezone)}"
