"""Giving a programme to a solver of Pyomo's, and believing no more of its answer than it has shown."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from evaopt.arrays import Floats
from evaopt.errors import InputError, SolveError, warn
from evaopt.milp.highs import Solution, Status
from evaopt.milp.program import INF, Program
from evaopt.solver.in_pyomo.from_arrays import Translation

_SLACK = 1e-4  # by how much an answer may miss a row, as a share of its terms, and at least so much
_END = pyo.TerminationCondition
_STATUS_OF: dict[Any, Status] = {
    **dict.fromkeys((_END.optimal, _END.globallyOptimal, _END.locallyOptimal), "optimal"),
    **dict.fromkeys((_END.feasible, _END.maxTimeLimit, _END.maxIterations, _END.maxEvaluations), "stopped"),
    **dict.fromkeys((_END.userInterrupt, _END.resourceInterrupt, _END.intermediateNonInteger), "stopped"),
    _END.infeasible: "infeasible",
    **dict.fromkeys((_END.unbounded, _END.infeasibleOrUnbounded), "unbounded"),
}


@dataclass(frozen=True)
class _Dialect:
    """A solver's own names for the relative gap and the time limit."""

    gap: str
    seconds: str
    hides_its_bound: bool = False  # having reached the gap, its interface may give the objective as the bound


# The first that is a word of a solver's name holds.
_DIALECTS = {
    "highs": _Dialect("mip_rel_gap", "time_limit"),
    "gurobi": _Dialect("MIPGap", "TimeLimit"),
    "cplex": _Dialect("mip_tolerances_mipgap", "timelimit", hides_its_bound=True),
    "xpress": _Dialect("miprelstop", "maxtime"),
    "scip": _Dialect("limits/gap", "limits/time", hides_its_bound=True),
    "mosek": _Dialect("dparam.mio_tol_rel_gap", "dparam.optimizer_max_time", hides_its_bound=True),
    "cbc": _Dialect("ratioGap", "sec", hides_its_bound=True),
    "glpk": _Dialect("mipgap", "tmlim", hides_its_bound=True),
}


@cache
def require_solver(name: str) -> None:
    if _is_available(name):
        return
    known = sorted(each for each in pyo.SolverFactory if _dialect(each) and not each.startswith("_"))
    problem = (
        f"The solver '{name}' is not installed" if name in pyo.SolverFactory else f"Pyomo knows no solver '{name}'"
    )
    raise InputError(f"{problem}. These are available: {', '.join(filter(_is_available, known))}.")


class PyomoProgram:
    """The objective is negated, as some interfaces give a maximisation's bound the wrong sign."""

    def __init__(self, program: Program, name: str) -> None:
        self._program, self._name, self._dialect = program, name, _dialect(name)
        self.has_integers = bool(program.is_integer.any())
        self._best = Solution("stopped", None, -INF, INF, None)
        with PauseGC():
            self._model, pyomo = pyo.ConcreteModel(), Translation(program)
            pyomo.add_the_rest(self._model)
            self._model.cost = pyo.Objective(expr=pyomo.linear(-program.gain, -program.offset))
        self._variables = pyomo.variables

    def solve(self, gap: float, seconds: float, trial_seconds: float = INF) -> Solution:
        """The best plan and bound of all solves so far. `trial_seconds` is a limit that the user did not ask for."""
        if self._dialect is None and (self.has_integers or seconds < INF):
            warn(f"evaopt cannot pass the gap or a time limit to {self._name}, which runs with its own settings.")
        if seconds <= 0 and self._best.values is not None:
            return replace(self._best, status="stopped")
        seconds, started = min(seconds, trial_seconds) if self._dialect else INF, time.perf_counter()
        results = self._run(gap, seconds)
        end = results.solver.termination_condition
        status = _STATUS_OF.get(end, "failed")
        is_in_time = time.perf_counter() - started < seconds
        if end == _END.feasible and "glpk" in self._name and is_in_time:  # its word for having reached the gap
            status = "optimal"
        if status in ("infeasible", "unbounded") and is_in_time:
            return Solution(status, None, -INF, INF, None)
        values = self._values(results) if status == "optimal" or (status == "stopped" and self.has_integers) else None
        if values is None:
            if status == "optimal":
                raise SolveError(
                    f"The answer of {self._name} breaks the programme's constraints"
                    + (". The study has integers, so choose a solver of MILPs." if self.has_integers else ".")
                )
            if status == "failed" and is_in_time:
                raise SolveError(f"The solver {self._name} found no plan: it ended with '{end}'. Try another solver.")
            return replace(self._best, status="stopped")
        objective = self._program.value(values)
        bound = min(self._bound(results, status, objective, gap), self._best.bound)
        if objective >= self._best.objective:
            self._best = Solution(status, values, objective, bound, None)
        self._best = replace(self._best, status=status, bound=bound)
        return self._best

    def _run(self, gap: float, seconds: float) -> Any:
        solver = pyo.SolverFactory(self._name)
        if self._dialect and self.has_integers:
            solver.options[self._dialect.gap] = gap / (1 + gap)  # some divide by the bound, and not by the objective
        if self._dialect and seconds < INF:
            solver.options[self._dialect.seconds] = max(math.ceil(seconds), 1)
        try:
            with _unlogged():
                if isinstance(solver, PersistentSolver):
                    solver.set_instance(self._model)
                return solver.solve(self._model, load_solutions=False)
        except Exception as error:
            raise SolveError(f"The solver {self._name} failed. {type(error).__name__}: {error}") from error

    def _values(self, results: Any) -> Floats | None:
        """None unless they are feasible. A variable in no row gets no value from the solver."""
        if not len(results.solution):
            return None
        with _unlogged():
            results.solver.status = pyo.SolverStatus.ok  # or a plan from a search that was stopped is not loaded
            self._model.solutions.load_from(results)
        program = self._program
        values = np.clip([each.value or 0.0 for each in self._variables], program.lower, program.upper)
        whole = np.where(program.is_integer, values.round(), values)
        is_met = program.violation(whole) <= _SLACK * (1 + abs(program.matrix) @ np.abs(whole))
        return whole if is_met.all() and np.allclose(whole, values, rtol=0, atol=10 * _SLACK) else None

    def _bound(self, results: Any, status: Status, objective: float, gap: float) -> float:
        if not self.has_integers:
            return objective
        lower = results.problem.lower_bound
        given = -float(lower) if isinstance(lower, int | float) and math.isfinite(lower) else INF
        if self._dialect is None or not self._dialect.hides_its_bound:
            return given if given >= objective - _SLACK * (1 + abs(objective)) else INF
        if status == "optimal":
            return objective + gap * abs(objective)
        return given if given > objective + _SLACK * (1 + abs(objective)) else INF


def _dialect(name: str) -> _Dialect | None:
    words = {word.rstrip("0123456789") for word in name.split("_")}  # "scipy.root" is no SCIP
    return next((dialect for family, dialect in _DIALECTS.items() if family in words), None)


def _is_available(name: str) -> bool:
    with _unlogged():
        try:
            return bool(pyo.SolverFactory(name).available(exception_flag=False))
        except Exception:  # each interface has its own way to fail
            return False


@contextmanager
def _unlogged() -> Iterator[None]:
    """Pyomo logs to standard output, which belongs to the tables."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        if level != logging.CRITICAL:  # another worker's doing
            logger.setLevel(level)
