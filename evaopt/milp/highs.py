"""The one place that talks to HiGHS."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any, Literal

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from evaopt.arrays import Floats, Ints
from evaopt.errors import SolveError
from evaopt.milp.deadline import AbandonedError, abandon_if_due, current_deadline, is_due
from evaopt.milp.program import INF, Program
from evaopt.milp.stalling import StallWatch
from evaopt.milp.watching import WatchedSearch

Status = Literal["optimal", "stopped", "infeasible", "unbounded", "failed"]

SMALLEST_FACTOR, LARGEST_FACTOR = 1e-9, 1e15  # HiGHS drops a smaller entry of a matrix, and rejects a larger one
_LARGEST_NUMBER = 1e20  # it takes a cost or a bound of this size for infinite
_LEAK = 1e-4  # by how much rounding the integers may break a row, as a share of the row's other terms

_STATUS = highspy.HighsModelStatus
_STATUS_NAMES: dict[Any, Status] = {
    _STATUS.kOptimal: "optimal",
    _STATUS.kModelEmpty: "optimal",
    _STATUS.kTimeLimit: "stopped",
    _STATUS.kInterrupt: "stopped",
    _STATUS.kSolutionLimit: "stopped",
    _STATUS.kInfeasible: "infeasible",
    _STATUS.kUnbounded: "unbounded",
    _STATUS.kUnboundedOrInfeasible: "unbounded",
}
# Beyond this many columns, a start without a basis is quicker by interior point than by simplex.
_INTERIOR_POINT_COLUMNS = 12_000
_SPARE_SECONDS = 1.0
# Where cuts have made the relaxation large and tight, HiGHS's inner searches cost more than they find.
PLAIN_BRANCHING = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}
_SLOW_ENTRIES = 20_000  # with fewer in its matrix, HiGHS is never silent for long


@dataclass(frozen=True, eq=False)
class Solution:
    status: Status
    values: Floats | None  # None unless they are feasible
    objective: float
    bound: float  # proven; infinite if nothing was
    row_duals: Floats | None  # the objective's gain for each unit by which a row's limit rises


class LiveProgram:
    """A programme that stays in HiGHS, so that each solve starts from the basis of the one before."""

    def __init__(self, program: Program, *, relax: bool = False, **options: float | str | bool) -> None:
        self._highs: Any = highspy.Highs()
        self.set_options(output_flag=False, **options)
        self.has_integers = bool(program.is_integer.any()) and not relax
        self._has_basis = False
        self._should_stop: Callable[[bool], bool] | None = None
        self._stall: StallWatch | None = None
        self._left_behind: WatchedSearch | None = None
        self._program, matrix = program, program.matrix
        _require_in_range(program.gain, matrix.data, program.offset)
        status = self._highs.passModel(
            program.column_count,
            program.row_count,
            matrix.nnz,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMaximize),
            program.offset,
            program.gain,
            program.lower,
            program.upper,
            program.row_lower,
            program.row_upper,
            matrix.indptr[:-1].astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
            (program.is_integer & self.has_integers).astype(np.int32),
        )
        _require(
            status, "the programme", matrix.data, program.lower, program.upper, program.row_lower, program.row_upper
        )

    def set_options(self, **options: float | str | bool) -> None:
        for name, value in options.items():
            _require(self._highs.setOptionValue(name, value), f"the option {name} = {value}")

    def set_gain(self, columns: Ints, gain: ArrayLike) -> None:
        _require_in_range(gain)
        _require(self._highs.changeColsCost(len(columns), columns.astype(np.int32), _each(gain, columns)), "new costs")

    def set_bounds(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        limits = _each(lower, columns), _each(upper, columns)
        _require(self._highs.changeColsBounds(len(columns), columns.astype(np.int32), *limits), "new bounds", *limits)

    def set_row_bounds(self, rows: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        limits = _each(lower, rows), _each(upper, rows)
        _require(self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), *limits), "new limits on rows", *limits)

    def add_rows(self, matrix: sparse.csr_array, upper: Floats) -> None:
        starts, indices = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        _require_in_range(matrix.data)
        lower = np.full(len(upper), -INF)
        status = self._highs.addRows(len(upper), lower, upper, matrix.nnz, starts, indices, matrix.data)
        _require(status, "new rows", matrix.data, upper)

    def start_from(self, columns: Ints, values: Floats) -> None:
        """Suggest values for some columns of a programme with integers. HiGHS may turn them down, which is harmless."""
        self._highs.setSolution(len(columns), columns.astype(np.int32), values)

    @property
    def basis(self) -> Any:
        """Of the latest solve, for `start_at`."""
        return self._highs.getBasis()

    def start_at(self, basis: Any) -> None:
        """Start from the basis of a like programme. HiGHS turns down one of another size, which is harmless."""
        self._has_basis = self._highs.setBasis(basis) == highspy.HighsStatus.kOk

    def stop_when(self, should_stop: Callable[[bool], bool], *, or_stalled: bool = False) -> None:
        """Ask during each solve, saying whether there is a solution with a bound yet. It slows the solver a little.

        A solve then ends as "stopped", with what it has, and is never abandoned.
        """
        self._should_stop = should_stop
        self._stall = StallWatch(self._program) if or_stalled and self.has_integers else None

    def solve(self) -> Solution:
        """Raises AbandonedError if the current deadline falls due."""
        with suppress(_LeftBehindError):
            if self._left_behind is None:
                return self._solve()
        assert self._left_behind is not None
        if self._should_stop is None:
            raise AbandonedError
        values = self._left_behind.values
        if values is None or self._leaks(values):
            return Solution("stopped", None, -INF, INF, None)
        return Solution("stopped", values, self._program.value(values), self._left_behind.bound, None)

    def _solve(self) -> Solution:
        is_large = self._highs.getNumCol() > _INTERIOR_POINT_COLUMNS
        status = self._run("ipm" if is_large and not self._has_basis and not self.has_integers else "choose")
        if status not in ("optimal", "stopped"):
            # A worn basis can fail, and presolve cannot tell infeasible from unbounded: ask afresh before believing it.
            self._highs.clearSolver()
            self.set_options(presolve="off")
            status = self._run("choose")
            self.set_options(presolve="choose")
        if status == "failed" and not self.has_integers:
            self._highs.clearSolver()
            status = self._run("ipm")
        if self._integers_leak():
            self._highs.clearSolver()
            self.set_options(mip_feasibility_tolerance=1e-10)
            status = self._run("choose")
            status = "failed" if self._integers_leak() else status
        self._has_basis = status == "optimal"

        info, found = self._highs.getInfo(), self._highs.getSolution()
        is_feasible = status == "optimal" or (
            status == "stopped" and self.has_integers and info.primal_solution_status == highspy.kSolutionStatusFeasible
        )
        objective = info.objective_function_value if is_feasible else -INF
        if self.has_integers:
            bound = info.mip_dual_bound if is_feasible else INF
        else:
            bound = objective if is_feasible else INF
        return Solution(
            status,
            np.array(found.col_value) if is_feasible else None,
            objective,
            bound,
            np.array(found.row_dual) if is_feasible and not self.has_integers else None,
        )

    def gains_of_shifts(self, rows: Ints, shifts: Floats) -> Floats:
        """What the objective gains if each of these equations alone is shifted; NaN where it then has no optimum.

        The programme must be linear and solved, with these rows as they were first given.
        """
        highs, gains = self._highs, np.full(len(rows), np.nan)
        before, levels = highs.getObjectiveValue(), self._program.row_lower[rows]
        self.set_options(solver="simplex", simplex_dual_edge_weight_strategy=0)  # weights cost more than a few pivots
        for place, (row, level, shift) in enumerate(zip(rows.tolist(), levels.tolist(), shifts.tolist(), strict=True)):
            abandon_if_due()
            highs.changeRowBounds(row, level + shift, level + shift)
            highs.run()
            if highs.getModelStatus() == _STATUS.kOptimal or self.solve().status == "optimal":
                gains[place] = highs.getObjectiveValue() - before
            highs.changeRowBounds(row, level, level)
        return gains

    def _integers_leak(self) -> bool:
        if not self.has_integers or self._highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            return False
        return self._leaks(np.array(self._highs.getSolution().col_value))

    def _leaks(self, values: Floats) -> bool:
        """Times a big-M, an integer that is whole only within the tolerance lets through what 0 would forbid."""
        program = self._program
        whole = np.where(program.is_integer, np.round(values), values)
        leak = program.violation(whole) - program.violation(values)
        return bool(leak.max(initial=0.0) > _LEAK and (leak > _LEAK * (10 + abs(program.matrix) @ np.abs(whole))).any())

    def _run(self, solver: str) -> Status:
        if not self.has_integers:  # the simplex method can go round in circles
            size = self._highs.getNumCol() + self._highs.getNumRow()
            self.set_options(simplex_iteration_limit=min(10 * size + 5_000, 2**31 - 1))
        self.set_options(solver=solver)
        if self._should_stop is None:
            abandon_if_due()
        if self._run_until_stopped() == highspy.HighsStatus.kError:
            return "failed"
        status = _STATUS_NAMES.get(self._highs.getModelStatus(), "failed")
        if status == "stopped" and self._should_stop is None:
            abandon_if_due()
        return status

    def _run_until_stopped(self) -> Any:
        highs, deadline, is_slow = self._highs, current_deadline(), self._highs.getNumNz() > _SLOW_ENTRIES
        may_abandon = deadline.is_armed and deadline.is_due is not None and (is_slow or self.has_integers)
        if self._should_stop is None and not may_abandon:
            return highs.run()
        if self._stall is not None:
            self._stall.restart()
        has_stalled: Callable[[Any], bool] = (lambda _: False) if self._stall is None else self._stall.hear
        if self.has_integers and is_slow:
            search, own_limit = WatchedSearch(highs, has_stalled), highs.getOptionValue("time_limit")[1]
            if (
                0 < (left := deadline.seconds_left()) < own_limit and may_abandon
            ):  # so that a search that is left behind ends too
                self.set_options(time_limit=highs.getRunTime() + left + _SPARE_SECONDS)
            if not search.run(self._must_stop):
                self._left_behind, self._highs = search, highspy.Highs()  # later calls must not reach the busy one
                self.set_options(output_flag=False)
                raise _LeftBehindError
            self.set_options(time_limit=own_limit)
            return search.status

        def answer(event: Any) -> None:
            told = event.data_out
            has_plan = self.has_integers and abs(told.mip_dual_bound - told.mip_primal_bound) < INF
            event.interrupt(self._must_stop(has_plan) or has_stalled(told))

        callbacks = [highs.cbMipInterrupt] if self.has_integers else [highs.cbSimplexInterrupt, highs.cbIpmInterrupt]
        with ExitStack() as stack:
            for callback in callbacks:
                callback.subscribe(answer)
                stack.callback(callback.unsubscribe, answer)
            return highs.run()

    def _must_stop(self, has_plan: bool) -> bool:
        if self._should_stop is None:
            return is_due()
        return self._should_stop(has_plan) or (not has_plan and is_due())


class _LeftBehindError(Exception):
    """HiGHS was asked to stop, and still runs."""


def _require(status: Any, what: str, *numbers: ArrayLike) -> None:
    """HiGHS reports a refusal only by its return code, and then goes on without what it refused."""
    if status == highspy.HighsStatus.kError:
        raise _refusal(what, *numbers)


def _require_in_range(*numbers: ArrayLike) -> None:
    """HiGHS takes NaN and huge costs without complaint."""
    if not all(np.abs(each).max(initial=0.0) < _LARGEST_NUMBER for each in numbers):
        raise _refusal("the programme", *numbers)


def _refusal(what: str, *numbers: ArrayLike) -> SolveError:
    sizes = np.abs(np.concatenate([[0.0], *map(np.ravel, numbers)]))
    largest = sizes[~np.isinf(sizes)].max()
    return SolveError(
        f"HiGHS refused {what}"
        + (f", where a number is {largest:g}" if not largest < LARGEST_FACTOR else "")
        + ". Look for prices, powers or counts millions of times larger than the rest."
    )


def _each(value: ArrayLike, places: Ints) -> Floats:
    return np.full(len(places), value, dtype=float)
