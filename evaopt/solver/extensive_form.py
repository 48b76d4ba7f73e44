"""The extensive form, or deterministic equivalent: every scenario in one LP or MILP, for HiGHS or a named solver."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from evaopt.arrays import Floats
from evaopt.milp.highs import PLAIN_BRANCHING, LiveProgram, Solution
from evaopt.milp.program import INF, Program
from evaopt.model.lot_cuts import has_lots, lot_cuts, minimum_bid_cuts
from evaopt.model.scenario_model import ScenarioModel
from evaopt.risk.objectives import GuardedExpectation, Measure
from evaopt.solver.diagnosis import failure
from evaopt.solver.nonanticipativity import Joined, NodeDecisions
from evaopt.solver.run import Run
from evaopt.solver.settings import STALLED

# A programme with integers that is this small is worth a short try at its exact optimum, whatever gap was asked for.
# `auto` asks for speed, and skips it.
_SMALL_COLUMNS = 5_000
_SHORT_TRY_NODES = 2_000
_SHORT_TRY_SECONDS = 10.0  # in its place, for a named solver
_ALL_NODES = 2**31 - 1
_MANY_CUTS = 0.2  # of the other rows
# Integers matter most to small fleets, and their trees may be small enough to branch on whole.
BRANCHING_COLUMNS, BRANCHING_NODES = 8_000, 2_000


Solve = Callable[[float, int, Floats | None], Solution]  # given a gap, a limit on the nodes, and perhaps a start


@dataclass(frozen=True, eq=False)
class Found:
    decisions: Floats | None  # None if the solve was stopped before it had any
    bound: float
    stop_reason: str | None
    objective: float
    values: Floats | None  # of all the programme's columns


def solve_extensive(
    decisions: NodeDecisions,
    measure: Measure,
    run: Run,
    *,
    start: Floats | None = None,
    node_limit: int | None = None,
    must_finish: bool = False,
    extend: Callable[[Joined], None] | None = None,
) -> Found:
    """With `must_finish`, the solve can be stopped only once it has a plan. `extend` may add columns and rows."""
    joined = decisions.join([model.program for model in decisions.models])
    measure.maximise_in(joined.builder, joined.profits)
    rows_before = joined.builder.row_count
    if decisions.has_integers:
        _add_cuts(decisions, joined, minimum_bid_cuts)
    is_tight = joined.builder.row_count > (1 + _MANY_CUTS) * rows_before
    if decisions.column_count > BRANCHING_COLUMNS and has_lots(decisions.models[0]):  # a small one gains nothing
        _add_cuts(decisions, joined, lot_cuts)
    if extend is not None:
        extend(joined)
    program = joined.builder.build()
    is_named = run.settings.solver is not None
    solve = _by_name(program, run, must_finish) if is_named else _by_highs(program, run, must_finish, is_tight)
    if (
        program.is_integer.any()
        and program.column_count <= _SMALL_COLUMNS
        and node_limit is None
        and run.settings.method != "auto"
    ):
        solution = solve(1e-9, _SHORT_TRY_NODES, start)
        if solution.status == "stopped" and not run.gap(solution.objective, solution.bound) <= run.target_gap:
            solution = solve(run.target_gap, _ALL_NODES, solution.values)
    else:
        solution = solve(run.target_gap, node_limit or _ALL_NODES, start)

    if solution.status not in ("optimal", "stopped"):
        raise failure(solution, decisions.models)
    stop_reason = None
    if not run.gap(solution.objective, solution.bound) <= run.target_gap:
        stop_reason = run.stop_reason() or (STALLED if solution.status == "stopped" and node_limit is None else None)
    found = None if solution.values is None else decisions.tidy(solution.values)
    return Found(found, solution.bound, stop_reason, solution.objective, solution.values)


def _add_cuts(decisions: NodeDecisions, joined: Joined, family: Callable[[ScenarioModel], Program]) -> None:
    for cuts, columns in zip(map(family, decisions.models), joined.columns, strict=True):
        joined.builder.add_matrix(cuts.matrix, columns, cuts.row_lower, cuts.row_upper)


def _by_highs(program: Program, run: Run, must_finish: bool, is_tight: bool) -> Solve:
    live = LiveProgram(program)
    if is_tight:
        live.set_options(mip_allow_cut_separation_at_nodes=False, **PLAIN_BRANCHING)
    is_patient = run.settings.method in ("ef", "auto") or run.settings.time_limit_seconds is not None
    live.stop_when(lambda has_plan: run.must_stop() and (has_plan or not must_finish), or_stalled=not is_patient)

    def solve(gap: float, nodes: int, start: Floats | None) -> Solution:
        if start is not None and live.has_integers:
            live.start_from(np.arange(len(start)), start)
        live.set_options(mip_rel_gap=gap, mip_abs_gap=gap * run.money_scale(0.0), mip_max_nodes=nodes)
        return live.solve()

    return solve


def _by_name(program: Program, run: Run, must_finish: bool) -> Solve:
    from evaopt.solver.in_pyomo.any_solver import PyomoProgram  # slow to import

    named, limit = PyomoProgram(program, str(run.settings.solver)), run.settings.time_limit_seconds

    def solve(gap: float, nodes: int, _: Floats | None) -> Solution:
        trial_seconds = INF if nodes == _ALL_NODES else _SHORT_TRY_SECONDS
        solution = named.solve(gap, INF if limit is None else limit - run.seconds, trial_seconds)
        if must_finish and solution.status == "stopped" and solution.values is None:
            return named.solve(run.target_gap, INF)
        return solution

    return solve


def tie_breaker(decisions: NodeDecisions, measure: Measure, profits: Floats, money_scale: float) -> Measure:
    """The second objective of a lexicographic solve: expected profit, with `measure` no lower than at `profits`."""
    return GuardedExpectation(decisions.probabilities, measure, measure.of(profits) - 1e-9 * money_scale)
