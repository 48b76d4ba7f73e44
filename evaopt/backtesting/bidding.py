"""Planning one day from its history, and taking each gate's bids from the node that the day turns out to be in."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from evaopt.arrays import Floats
from evaopt.backtesting.calibration import Tally, tally_day
from evaopt.backtesting.forecast import Forecast, make_forecast
from evaopt.backtesting.period import Period
from evaopt.errors import InputError, SolveError, warn
from evaopt.model.problem import build_problem
from evaopt.scenarios.gates import make_timetable
from evaopt.scenarios.inputs.read import Inputs
from evaopt.scenarios.inputs.series import auction_behind
from evaopt.scenarios.scenario import ScenarioTree
from evaopt.solver.planning import make_plan
from evaopt.solver.settings import SolveSettings
from evaopt.solver.unmanaged import UnmanageableError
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
    nodes = tree.nodes_of(actual, lambda: period.as_scenario(day))
    problem = build_problem(tree, period.markets, period.study.fleet)
    building_seconds, scenario, bids = time.perf_counter() - started, _scenario_at(tree, nodes), {}
    for approach in approaches:
        try:
            plan = make_plan(problem, approach, settings, None, period.study.risk)
        except UnmanageableError as error:  # a baseline does not cost a backtest its plans
            warn(str(error))
            continue
        except SolveError as error:
            raise SolveError(f"On {period.date(day)}, for the {approach} plan: {error}") from error
        if plan.status == "interrupted":  # half a search must not become part of the record
            raise KeyboardInterrupt
        bids[approach] = DayBids(plan.outcomes[scenario].decisions, plan.status, building_seconds + plan.seconds)
    tallies = tally_day(period, tree, actual)
    started, cleared = time.perf_counter(), public_at_start(actual, inputs, tree)
    return PlannedDay(make_forecast(problem, cleared, inputs.declared), bids, time.perf_counter() - started, tallies)


def public_at_start(actual: Mapping[str, Floats], inputs: Inputs, tree: ScenarioTree) -> dict[str, Floats]:
    """The series that are public when the day begins.

    A day that does not start with an auction's own runs into the next, which is cleared later. The scenarios' mean
    stands for that part, unless the price is better forecast from another auction's.
    """
    timetable = make_timetable(inputs.gates, tree.horizon)
    cleared = {name: actual[name] for name in actual if name not in inputs.uncertain}
    for series in (inputs.declared[name] for name in inputs.uncertain):
        is_public, name = timetable.is_public(series, tree.horizon.start), series.name
        if is_public.all() or (is_public.any() and not auction_behind(series, inputs.declared.values())):
            mean = tree.probabilities @ np.array([each.series[name] for each in tree.scenarios])
            cleared[name] = np.where(is_public, actual[name], mean)
    return cleared


def _scenario_at(tree: ScenarioTree, nodes: Mapping[str, str]) -> int:
    """One that shares the day's node at every gate."""
    return next(s for s, each in enumerate(tree.scenarios) if nodes.items() <= each.nodes.items())
