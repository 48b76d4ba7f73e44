"""The one place that talks to HiGHS."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from evaopt.arrays import Floats, Ints
from evaopt.model.program import INF, Program

Status = Literal["optimal", "stopped", "infeasible", "unbounded", "failed"]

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
        self._highs = highspy.Highs()
        self.set_options(output_flag=False, **options)
        self.has_integers = bool(program.is_integer.any()) and not relax
        self._has_basis = False
        matrix = program.matrix
        self._highs.passModel(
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

    def set_options(self, **options: float | str | bool) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def set_gain(self, columns: Ints, gain: ArrayLike) -> None:
        self._highs.changeColsCost(len(columns), columns.astype(np.int32), _each(gain, columns))

    def set_bounds(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        self._highs.changeColsBounds(
            len(columns), columns.astype(np.int32), _each(lower, columns), _each(upper, columns)
        )

    def set_row_bounds(self, rows: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), _each(lower, rows), _each(upper, rows))

    def add_rows(self, matrix: sparse.csr_array, upper: Floats) -> None:
        starts, indices = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._highs.addRows(len(upper), np.full(len(upper), -INF), upper, matrix.nnz, starts, indices, matrix.data)

    def start_from(self, columns: Ints, values: Floats) -> None:
        """Suggest values for some columns of a programme with integers."""
        self._highs.setSolution(len(columns), columns.astype(np.int32), values)

    def stop_when(self, should_stop: Callable[[bool], bool]) -> None:
        """Ask during each solve, saying whether there is a solution with a bound yet. It slows the solver a little."""
        if self.has_integers:
            self._highs.cbMipInterrupt.subscribe(
                lambda event: event.interrupt(
                    should_stop(bool(np.isfinite(event.data_out.mip_dual_bound - event.data_out.mip_primal_bound)))
                )
            )
        else:
            for callback in (self._highs.cbSimplexInterrupt, self._highs.cbIpmInterrupt):
                callback.subscribe(lambda event: event.interrupt(should_stop(False)))

    def solve(self) -> Solution:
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

    def _run(self, solver: str) -> Status:
        if not self.has_integers:  # the simplex method can go round in circles
            size = self._highs.getNumCol() + self._highs.getNumRow()
            self.set_options(simplex_iteration_limit=min(10 * size + 5_000, 2**31 - 1))
        self.set_options(solver=solver)
        self._highs.run()
        return _STATUS_NAMES.get(self._highs.getModelStatus(), "failed")


def _each(value: ArrayLike, places: Ints) -> Floats:
    return np.full(len(places), value, dtype=float)
