"""Planning one day from its history, and taking each gate's bids from the node that the day turns out to be in."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from evaopt.arrays import Floats
from evaopt.errors import InputError
from evaopt.markets.market import REAL_TIME
from evaopt.model.problem import build_problem
from evaopt.operation.forecast import Forecast, make_forecast
from evaopt.operation.period import Period
from evaopt.solver.choices import SolveSettings
from evaopt.solver.planning import make_plan
from evaopt.tree.scenario import ScenarioTree


@dataclass(frozen=True, eq=False)
class Bid:
    decisions: Floats
    status: str
    seconds: float  # to build the scenarios and make this plan


@dataclass(frozen=True, eq=False)
class PlannedDay:
    forecast: Forecast
    bids: Mapping[str, Bid]
    forecast_seconds: float


def plan_day(period: Period, day: int, approaches: Sequence[str], settings: SolveSettings) -> PlannedDay | str:
    """The day's bids, or the reason why it must be skipped."""
    started, inputs = time.perf_counter(), period.inputs
    try:
        actual, tree = period.series(day), period.tree(day)
    except InputError as error:
        return str(error).removeprefix(f"{period.study.label}: ")
    is_public = {name: name in inputs.constants or inputs.declared[name].gate != REAL_TIME for name in actual}
    cleared = {name: values for name, values in actual.items() if is_public[name]}
    problem = build_problem(tree, period.markets, period.study.fleet)
    building_seconds, scenario, bids = time.perf_counter() - started, _scenario_like(tree, cleared), {}
    for approach in approaches:
        plan = make_plan(problem, approach, settings, None, period.study.risk)
        if plan.status == "interrupted":  # half a search must not become part of the record
            raise KeyboardInterrupt
        bids[approach] = Bid(plan.outcomes[scenario].decisions, plan.status, building_seconds + plan.seconds)
    started = time.perf_counter()
    return PlannedDay(make_forecast(problem, cleared, inputs.declared), bids, time.perf_counter() - started)


def _scenario_like(tree: ScenarioTree, cleared: Mapping[str, Floats]) -> int:
    """A scenario that shares the day's node at every gate."""
    alike = list(range(len(tree.scenarios)))
    for gate, node in tree.nodes_of(cleared).items():
        alike = [s for s in alike if tree.scenarios[s].nodes[gate] == node] or alike  # reduction may empty a node
    return alike[0]
