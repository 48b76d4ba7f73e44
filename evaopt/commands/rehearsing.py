"""`--operate`: which plans a controller steers, and the baselines that stand beside them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from evaopt.backtesting.controller import MakeController
from evaopt.backtesting.rehearsal import OperatedDay, Rehearsal
from evaopt.commands import DEFAULT_POLICY
from evaopt.errors import InputError, warn
from evaopt.model.outcome import Outcome
from evaopt.model.problem import Problem
from evaopt.processes.spreading import processes
from evaopt.results.summaries.plan_summary import INTERRUPTED
from evaopt.results.summaries.wording import counted
from evaopt.scenarios.inputs.read import Inputs
from evaopt.solver.given_bids import GIVEN
from evaopt.solver.out_of_sample import OutOfSample, decisions_at_nodes, evaluate_out_of_sample
from evaopt.solver.planning import Plan, make_plan
from evaopt.solver.settings import DIRECT, PERFECT_INFORMATION, UNMANAGED, Progress, ProgressListener, SolveSettings
from evaopt.solver.unmanaged import UnmanageableError
from evaopt.study.schema import RiskTable

_UNSTEERED = (DIRECT, UNMANAGED, PERFECT_INFORMATION)  # the first two foresee nothing, and the last is the ceiling


def read_policy(operate: bool, policy: str) -> str | None:
    """Checked before any work. None if nothing is to be operated."""
    if operate:
        _controller(policy)
    elif policy != DEFAULT_POLICY:
        raise InputError(f"The policy '{policy}' would steer nothing. Add --operate, or leave --policy out.")
    return policy if operate else None


def rehearsal_of(fitted: Problem, days: Problem, inputs: Inputs, policy: str, risk: RiskTable) -> Rehearsal:
    return Rehearsal(fitted, days, inputs, _controller(policy), delivers_first=bool(risk.reliability))


def operate_plans(
    rehearsal: Rehearsal,
    plans: Sequence[Plan],
    settled: Sequence[OutOfSample] | None,
    settings: SolveSettings,
    risk: RiskTable,
    listener: ProgressListener | None,
) -> dict[str, list[OperatedDay]]:
    """The plans and the baselines. Those that no controller steers keep their own figures."""
    fitted, days = rehearsal.fitted, rehearsal.days
    kept: dict[str, Sequence[Outcome]] = {DIRECT: days.direct}
    for at, plan in enumerate(plans):
        if plan.approach in _UNSTEERED:
            kept[plan.approach] = settled[at].outcomes if settled else plan.outcomes
        elif plan.approach == GIVEN:
            kept |= _unmanaged_baseline(fitted, days, settings, risk)
    decisions = {each.approach: decisions_at_nodes(each, fitted, days) for each in plans if each.approach not in kept}

    def tell(done: int) -> None:
        if listener is not None:
            stage = f"operating {counted(len(days.models), 'day')}"
            listener(Progress(", ".join(decisions), stage, done, math.nan, math.nan, math.nan))

    operated = {name: [OperatedDay.of(each, each.unserved_kwh) for each in own] for name, own in kept.items()}
    if decisions:
        assist = partial(rehearsal.run, decisions, lambda _: None)
        with processes(min(settings.workers, len(days.models)), assist, fitted.ranks) as ranks:
            operated |= rehearsal.run(decisions, tell, ranks)
    return operated


def _unmanaged_baseline(
    fitted: Problem, days: Problem, settings: SolveSettings, risk: RiskTable
) -> dict[str, Sequence[Outcome]]:
    """Free of the user's bids. Empty if the markets rule it out."""
    free = replace(fitted, held=None)
    try:
        plan = make_plan(free, UNMANAGED, settings, None, risk)
    except UnmanageableError as error:
        warn(str(error))
        return {}
    if plan.status == INTERRUPTED:
        raise KeyboardInterrupt
    if days is fitted:
        return {UNMANAGED: plan.outcomes}
    if (settled := evaluate_out_of_sample([plan], free, replace(days, held=None), settings, risk)) is None:
        raise KeyboardInterrupt
    return {UNMANAGED: settled[0].outcomes}


def _controller(policy: str) -> MakeController:
    from evaopt.backtesting.policies import controller_named  # Numba is slow to import

    return controller_named(policy)
