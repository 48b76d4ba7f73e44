"""Planning one day from its history, and taking each gate's bids from the node that the day turns out to be in."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from evaopt.arrays import Floats
from evaopt.backtesting.calibration import Tally, tally_day
from evaopt.backtesting.forecast import Forecast, make_forecast
from evaopt.backtesting.period import Period
from evaopt.errors import InputError, SolveError
from evaopt.markets.declarations import REAL_TIME
from evaopt.model.problem import build_problem
from evaopt.scenarios.gates import closing_times
from evaopt.scenarios.inputs.read import Inputs
from evaopt.scenarios.scenario import ScenarioTree
from evaopt.solver.planning import make_plan
from evaopt.solver.settings import SolveSettings
from evaopt.study.size_limits import TooLargeError


@dataclass(frozen=True, eq=False)
class DayBids:
    decisions: Floats
    status: str
    seconds: float  # to build the scenarios and make this plan


@dataclass(frozen=True, eq=False)
class PlannedDay:
    forecast: Forecast
    bids: Mapping[str, DayBids]
    forecast_seconds: float
    tallies: Mapping[str, Tally] = field(default_factory=dict)


def plan_day(period: Period, day: int, approaches: Sequence[str], settings: SolveSettings) -> PlannedDay | str:
    """The day's bids, or the reason why it must be skipped."""
    started, inputs = time.perf_counter(), period.inputs
    try:
        actual, tree = period.series(day), period.tree(day)
    except TooLargeError:
        raise
    except InputError as error:
        return str(error).removeprefix(f"{period.study.label}: ")
    cleared, at_gates = _public(actual, inputs, tree)
    problem = build_problem(tree, period.markets, period.study.fleet)
    building_seconds, scenario, bids = time.perf_counter() - started, _scenario_like(tree, at_gates), {}
    for approach in approaches:
        try:
            plan = make_plan(problem, approach, settings, None, period.study.risk)
        except SolveError as error:
            raise SolveError(f"On {period.date(day)}, for the {approach} plan: {error}") from error
        if plan.status == "interrupted":  # half a search must not become part of the record
            raise KeyboardInterrupt
        bids[approach] = DayBids(plan.outcomes[scenario].decisions, plan.status, building_seconds + plan.seconds)
    tallies = tally_day(period, tree, actual)
    started = time.perf_counter()
    return PlannedDay(make_forecast(problem, cleared, inputs.declared), bids, time.perf_counter() - started, tallies)


def _public(
    actual: Mapping[str, Floats], inputs: Inputs, tree: ScenarioTree
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The series that are public when the day begins, and at its gates. The scenarios' mean stands for the rest.

    A day that does not start with an auction's own runs into the next, which is cleared later.
    """
    horizon, gates = tree.horizon, {gate.name: gate for gate in inputs.gates}
    cleared = {name: actual[name] for name in actual if name not in inputs.uncertain}
    at_gates = dict(cleared)
    for name in [name for name in inputs.uncertain if inputs.declared[name].gate != REAL_TIME]:
        mean = tree.probabilities @ np.array([each.series[name] for each in tree.scenarios])
        closes = closing_times(gates[inputs.declared[name].gate], horizon.times, horizon.timezone)
        cleared[name] = np.where((closes < horizon.start) | (closes == closes[0]), actual[name], mean)
        at_gates[name] = np.where(closes == closes[0], actual[name], mean)
    return cleared, at_gates


def _scenario_like(tree: ScenarioTree, cleared: Mapping[str, Floats]) -> int:
    """A scenario that shares the day's node at every gate."""
    alike = list(range(len(tree.scenarios)))
    for gate, node in tree.nodes_of(cleared).items():
        alike = [s for s in alike if tree.scenarios[s].nodes[gate] == node] or alike  # reduction may empty a node
    return alike[0]
