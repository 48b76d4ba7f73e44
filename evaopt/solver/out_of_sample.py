"""Out-of-sample evaluation: a finished plan's decisions are fixed, and its recourse solved on held-out scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from evaopt.arrays import Floats
from evaopt.errors import PluginError, SolveError
from evaopt.model.outcome import Outcome
from evaopt.model.problem import Problem
from evaopt.risk.chance_constraints import ChanceConstraints, with_firm_real_time_offers
from evaopt.risk.objectives import Expectation
from evaopt.solver.evaluation import Evaluation, dispatch_each, evaluate_on_fleet
from evaopt.solver.planning import Plan, make_plan
from evaopt.solver.power_flow_check import within_feeder
from evaopt.solver.run import Run, start_run
from evaopt.solver.settings import (
    DIRECT,
    GAP_REACHED,
    PERFECT_INFORMATION,
    UNMANAGED,
    Progress,
    ProgressListener,
    SolveSettings,
)
from evaopt.solver.unmanaged import settle_unmanaged
from evaopt.study.schema import RiskTable


@dataclass(frozen=True, eq=False)
class OutOfSample:
    outcomes: Sequence[Outcome]  # in the order of the held-out scenarios
    is_estimate: bool
    status: str  # as a plan's; only perfect information has a search that can be cut short


def evaluate_out_of_sample(
    plans: Sequence[Plan],
    fitted: Problem,
    held_out: Problem,
    settings: SolveSettings,
    risk: RiskTable,
    on_progress: ProgressListener | None = None,
) -> list[OutOfSample] | None:
    """A settlement for each plan, or None after Ctrl-C. `held_out` must reach at least as far as `fitted`."""

    def tell(progress: Progress) -> None:
        if on_progress is not None:
            on_progress(replace(progress, stage=f"held out, {progress.stage}"))

    settled = {}
    for plan in plans:
        if plan.approach in (PERFECT_INFORMATION, DIRECT):
            anew = make_plan(held_out, plan.approach, settings, tell)
            settled[plan.approach] = OutOfSample(anew.outcomes, anew.estimate is not None, anew.status)
        else:
            job = partial(_settle, plan, fitted, settings=settings, risk=risk, listener=tell)
            settled[plan.approach], _ = within_feeder(held_out, job, f"the held-out dispatch of {plan.approach}")
        if settled[plan.approach].status == "interrupted":
            return None
    if PERFECT_INFORMATION in settled:
        # Its search stops at a gap, and with hindsight it could have bid as any plan did.
        rivals = [
            settled[PERFECT_INFORMATION].outcomes,
            *(each.outcomes for name, each in settled.items() if name != DIRECT),
        ]
        best = [max(day, key=lambda outcome: outcome.profit) for day in zip(*rivals, strict=True)]
        settled[PERFECT_INFORMATION] = replace(settled[PERFECT_INFORMATION], outcomes=best)
    return list(settled.values())


def _settle(
    plan: Plan, fitted: Problem, held_out: Problem, settings: SolveSettings, risk: RiskTable, listener: ProgressListener
) -> OutOfSample:
    decisions, expectation = decisions_at_nodes(plan, fitted, held_out), Expectation(held_out.tree.probabilities)
    dispatch = settle_unmanaged if plan.approach == UNMANAGED else dispatch_fleet
    if plan.approach != UNMANAGED:
        held_out, settings = delivering_first(held_out, settings, risk)
    with start_run(plan.approach, settings, listener, held_out.ranks) as run:
        run.announce("dispatching")
        run.direct_profit = expectation.of(Evaluation(held_out.direct).profits)
        try:
            with run.all_or_nothing():
                evaluation = dispatch(held_out, decisions, run)
        except SolveError as error:
            blame = f"The {plan.approach} plan could not be settled. "  # a worker's error has it already
            raise SolveError(blame + str(error).removeprefix(blame)) from error
        is_interrupted = any(run.ranks.exchange(run.is_interrupted))
    return OutOfSample(
        evaluation.outcomes, evaluation.estimate is not None, "interrupted" if is_interrupted else GAP_REACHED
    )


def delivering_first(problem: Problem, settings: SolveSettings, risk: RiskTable) -> tuple[Problem, SolveSettings]:
    """With `reliability`, a fine makes the cars hold all they can of every bid, even where falling short would pay."""
    problem = with_firm_real_time_offers(problem) if risk.reliability else problem
    if risk.reliability and (chances := ChanceConstraints(problem, risk.reliability)).products:
        # The fine swells the objective, and a gap in that would be a large error in the profit.
        return chances.fined(np.ones(chances.shape, dtype=bool)), replace(settings, gap=0.0)
    return problem, settings


def dispatch_fleet(problem: Problem, decisions: Floats, run: Run) -> Evaluation:
    """Each scenario with its row of decisions fixed, on the real cars or on samples of them."""
    run.is_large = True
    return evaluate_on_fleet(
        problem,
        Expectation(problem.tree.probabilities),
        lambda models, _: Evaluation(dispatch_each(models, decisions, run)[0]),
    )


def decisions_at_nodes(plan: Plan, fitted: Problem, held_out: Problem) -> Floats:
    """For each held-out scenario and decision, what the plan decided in that scenario's node of the decision's gate."""
    ours, theirs = (problem.models[0].markets.decisions for problem in (fitted, held_out))
    if (ours.names, ours.gates) != (theirs.names, theirs.gates):
        raise PluginError("A market's decisions differ between the fitted and the held-out scenarios.")
    at_node = {
        node: outcome.decisions
        for scenario, outcome in zip(fitted.tree.scenarios, plan.outcomes, strict=True)
        for node in scenario.nodes.items()
    }
    return np.array(
        [
            [at_node[gate, scenario.nodes[gate]][place] for place, gate in enumerate(ours.gates)]
            for scenario in held_out.tree.scenarios
        ]
    )
