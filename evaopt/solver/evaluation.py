"""Evaluating a plan's recourse on cars other than those it was found with: the real ones, or failing that samples."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from evaopt.arrays import Floats
from evaopt.fleet.usage import NO_SCHEDULE
from evaopt.model.distributing import share_outcomes
from evaopt.model.outcome import Outcome
from evaopt.model.problem import Problem
from evaopt.model.scenario_model import ScenarioModel
from evaopt.risk.objectives import Measure
from evaopt.solver.kept_schedules import keeping
from evaopt.solver.master_problem import CutPool, MasterProblem
from evaopt.solver.nonanticipativity import decisions_of
from evaopt.solver.run import Run
from evaopt.solver.scenario_solvers import dispatch_with_duals, make_subproblem, read_outcome, suits_interior
from evaopt.solver.simplex import Cut
from evaopt.study.size_limits import FEWEST_ESTIMATED_CARS

_ESTIMATING_CARS = 50_000  # in all scenarios and samples together
_SMALLEST_SAMPLE = 250
_FEWEST_SAMPLES = 20  # in all scenarios together, so that the spread among them is known well enough
_NOT_ASKED = "only the plan that a search finds is evaluated on every car"
_NO_TIME = "there was no time to schedule every car"


@dataclass(frozen=True, eq=False)
class Estimate:
    """The plan's figures come from samples of cars that the search did not use, and its schedules have no rows."""

    sampled_cars: int  # in each scenario
    margin: float  # half the 95% interval of the objective, and of the bound
    profit_margins: Floats  # the same for each scenario's profit
    reason: str = _NOT_ASKED  # why there is no proof


@dataclass(frozen=True, eq=False)
class Evaluation:
    outcomes: Sequence[Outcome]
    bound: float = math.nan
    stop_reason: str | None = None  # what cut a search short, if anything
    estimate: Estimate | None = None

    @property
    def decisions(self) -> Floats:
        """A row for each scenario."""
        return np.array([outcome.decisions for outcome in self.outcomes])

    @property
    def profits(self) -> Floats:
        """As the approach counts them."""
        return np.array([outcome.profit - outcome.deduction for outcome in self.outcomes])


def dispatch_each(
    models: Sequence[ScenarioModel], decisions: Floats, run: Run, slopes: Floats | None = None
) -> tuple[list[Outcome], list[Cut]]:
    """One scenario at a time, keeping no programme. With `slopes`, each also gives its cut with that slope."""
    interior = suits_interior(models, run)

    def dispatch(s: int) -> tuple[Outcome, Cut | None]:
        model = replace(models[s])  # a copy, which takes its programme with it when it goes
        subproblem = make_subproblem(model, run, interior=interior)
        cut = None if slopes is None else subproblem.solve_priced(slopes[s]).cut
        return read_outcome(model, decisions[s], dispatch_with_duals(subproblem, decisions[s])), cut

    return _shared(run.each(dispatch, run.ranks.own(len(models))), run)


def _shared(own: Sequence[tuple[Outcome, Cut | None]], run: Run) -> tuple[list[Outcome], list[Cut]]:
    """Only the first rank, which solves the master problem, gets the cuts."""
    cuts = run.ranks.collect([cut for _, cut in own if cut is not None])
    return share_outcomes(run.ranks, [outcome for outcome, _ in own]), cuts


def spare_cars(problem: Problem) -> int:
    """How many of each pool's cars the search may use, and leave the rest for evaluation."""
    return problem.pool_size // 2 if problem.is_huge else problem.pool_size


def evaluate_decisions(
    problem: Problem, measure: Measure, decisions: Floats, run: Run, slopes: Floats | None = None
) -> Evaluation:
    """Dispatch the real cars of each scenario, with its row of decisions fixed. Where that cannot be, estimate.

    `slopes` are multipliers from a sample. They give a Lagrangian bound for other cars too.
    """

    def bound_by(cuts: Sequence[Cut]) -> float:
        if not cuts:
            return math.nan
        pool = CutPool(decisions_of(problem))
        pool.add(cuts)
        return MasterProblem(pool, measure).solve().bound

    def bounded(outcomes: Sequence[Outcome], cuts: Sequence[Cut]) -> Evaluation:
        return Evaluation(outcomes, run.ranks.from_first(lambda: bound_by(cuts)))

    def evaluate_on(models: Sequence[ScenarioModel], with_bound: bool) -> Evaluation:
        return bounded(*dispatch_each(models, decisions, run, slopes if with_bound else None))

    if not problem.is_huge:
        return evaluate_on(problem.models, True)
    decomposed = _obstacle(problem, run) or _decompose_each(problem.models, decisions, run, slopes)
    if not isinstance(decomposed, str):
        return bounded(*decomposed)
    evaluation = evaluate_on_fleet(problem, measure, evaluate_on, is_hurried=run.stop_reason() is not None)
    assert evaluation.estimate is not None
    return replace(evaluation, estimate=replace(evaluation.estimate, reason=decomposed))


def is_one_of_many(problem: Problem, run: Run) -> bool:
    """Such a plan of a huge fleet is estimated, as a proof for each would take too long."""
    return problem.tree.repeats or run.settings.is_repeated


def _obstacle(problem: Problem, run: Run) -> str | None:
    if is_one_of_many(problem, run):
        return "the plan is one of many"
    if any(each.site_limited_kwh > 0 for each in problem.direct):
        return "a limit on the fleet keeps energy from the drivers, which ties each car's target to the others"
    return None


def _decompose_each(
    models: Sequence[ScenarioModel], decisions: Floats, run: Run, slopes: Floats | None
) -> tuple[list[Outcome], list[Cut]] | str:
    """Like `dispatch_each`, without the schedules. Or else why not: one scenario that fails stops the others."""
    from evaopt.solver.decomposition import HugeScenario, NoProofError  # Numba is slow to import

    own, reasons, finished = run.ranks.own(len(models)), list[str](), list[float]()
    workers = run.settings.workers if run.pool else 1

    def decompose(s: int) -> tuple[Outcome, Cut | None] | None:
        if reasons:
            return None
        started, model = time.perf_counter(), replace(models[s])
        try:
            if model.car_count < FEWEST_ESTIMATED_CARS:
                alone = replace(run.alone(), pool=None)
                outcomes, cuts = dispatch_each([model], decisions[[s]], alone, None if slopes is None else slopes[[s]])
                return _of_the_fleet(outcomes[0]), next(iter(cuts), None)
            scenario = HugeScenario(model, run, lambda: bool(reasons) or run.must_stop())
            cut = None if slopes is None else scenario.cut(slopes[s])
            outcome = _of_the_fleet(scenario.dispatch(decisions[s]))
        except NoProofError as error:
            reasons.append(str(error))
            return None
        # Give up early, while there is time for the estimate. The first scenario may have waited for the compiler.
        finished.append(time.perf_counter() - started)
        needed = min(finished) * ((len(own) - len(finished)) // workers)
        if len(finished) > 1 and run.seconds + needed > (run.settings.time_limit_seconds or math.inf):
            reasons.append(_NO_TIME)
        return outcome, cut

    with keeping(None):  # a slice's schedule could never stand in for its scenario's
        own_parts = run.each(decompose, own)
    if failures := [reason for each in run.ranks.exchange(reasons) for reason in each]:
        return failures[0]
    return _shared([each for each in own_parts if each is not None], run)


def evaluate_on_fleet(
    problem: Problem,
    measure: Measure,
    evaluate_on: Callable[[Sequence[ScenarioModel], bool], Evaluation],
    *,
    is_hurried: bool = False,
) -> Evaluation:
    """The evaluation on the real cars, or the mean of those on several samples. The first is asked for a bound."""
    if not problem.is_huge:
        return evaluate_on(problem.models, True)
    first, sizes = spare_cars(problem), np.array([each.charge_kw.sum() for each in problem.direct]) + 1e-9
    shares = problem.tree.probabilities * sizes
    telling = shares.sum() ** 2 / (shares @ shares)  # how many scenarios matter, in effect
    repeats = max(2, min(math.ceil(_FEWEST_SAMPLES / telling - 0.1), 5))
    wanted = 0 if is_hurried else int(_ESTIMATING_CARS / (repeats * telling))
    size = min(max(wanted, _SMALLEST_SAMPLE), first // repeats)
    evaluations = [
        evaluate_on(problem.sampled_models(first + number * size, size), not number) for number in range(repeats)
    ]
    profits = np.array([evaluation.profits for evaluation in evaluations])
    outcomes = [
        replace(_mean([_of_the_fleet(outcome) for outcome in own]), decisions=own[0].decisions)
        for own in zip(*(each.outcomes for each in evaluations), strict=True)
    ]
    # The bound and the plan share the first sample's luck, so their difference is what carries over.
    bound = measure.of(profits.mean(axis=0)) + evaluations[0].bound - measure.of(profits[0])

    errors = _margins(profits, sizes, telling)
    margin = float(np.linalg.norm(errors * measure.weights(profits.mean(axis=0))))
    estimate = Estimate(repeats * size, margin, errors)
    return Evaluation(
        outcomes, bound, next((each.stop_reason for each in evaluations if each.stop_reason), None), estimate
    )


def _margins(profits: Floats, sizes: Floats, telling: float) -> Floats:
    """Half the 95% Student's t interval of each scenario's mean over its samples; 0 where it had all its cars.

    Few samples say little of one scenario's spread, so it is at least that of all scenarios, scaled to its size.
    """
    variances, repeats = profits.var(axis=0, ddof=1), len(profits)
    is_sampled = np.ptp(profits, axis=0) > 0
    pooled = (variances / sizes**2)[is_sampled].sum() / max(is_sampled.sum(), 1) * sizes**2 * is_sampled
    return np.asarray(stdtrit(telling * (repeats - 1), 0.975) * np.sqrt(np.maximum(variances, pooled) / repeats))


def _of_the_fleet(outcome: Outcome) -> Outcome:
    """Without what belongs to single cars, which are too many, or differ from sample to sample."""
    reports = {name: report for name, report in outcome.reports.items() if report.dim != "vehicle"}
    return replace(outcome, schedule=NO_SCHEDULE, reports=reports)


def _mean(parts: Sequence[Any], share: float = 1.0) -> Any:
    """The mean of every number in values of one shape. A key that a part lacks, such as a rare group, counts as 0."""
    first = parts[0]
    if isinstance(first, Mapping):
        present = {key: [own[key] for own in parts if key in own] for part in parts for key in part}
        return {key: _mean(values, share * len(values) / len(parts)) for key, values in present.items()}
    if is_dataclass(first) and not isinstance(first, type):
        return replace(
            first, **{each.name: _mean([getattr(part, each.name) for part in parts], share) for each in fields(first)}
        )
    if isinstance(first, float) or (isinstance(first, np.ndarray) and first.dtype.kind == "f"):
        return share * np.mean([part for part in parts if np.shape(part) == np.shape(first)], axis=0)
    return first
