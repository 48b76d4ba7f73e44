"""The scenarios' subproblems, each with the solver that suits its size, and the asking of all of them at once."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from evaopt.arrays import Bools, Floats
from evaopt.milp.deadline import abandon_if_due, current_deadline
from evaopt.model.distributing import share_outcomes
from evaopt.model.outcome import Outcome
from evaopt.model.scenario_model import ScenarioModel
from evaopt.ranks import Ranks, pack_failure, unpack_failure
from evaopt.solver.diagnosis import cannot_follow
from evaopt.solver.leading import Kept, Leader, lead
from evaopt.solver.run import Run, start_run
from evaopt.solver.settings import SolveSettings
from evaopt.solver.simplex import Response, SimplexSubproblem, Subproblem

_SLOTS_PER_LINK = 4
_FEWEST_SLOTS = 300
_REPEATED_SHARE = 0.35  # of those two, where many plans share the loading of the interior-point method
_KEPT_DISPATCHES = 3

T = TypeVar("T")
_Dispatch = tuple[Floats | None, Floats]  # every column's value, and the duals of the markets' rows
Change = Callable[[ScenarioModel], ScenarioModel]


class _Request(NamedTuple):
    question: Callable[..., list[Any]]
    change: Change | None
    may_hurry: bool  # whether kept schedules stand in for a dispatch once the time is up
    objective: float | None  # of the best plan, whose schedules each rank keeps


def count_links(model: ScenarioModel) -> int:
    """The rows that tie the cars to the markets."""
    markets = model.markets
    return sum(len(each.variable) for each in markets.totals) + sum(len(each.variable) for each in markets.holdings)


def has_many_cars(models: Sequence[ScenarioModel], *, is_repeated: bool = False) -> bool:
    """The simplex method's work grows with the square of the slots, the interior point's with the cube of the links."""
    fewest = max(_SLOTS_PER_LINK * count_links(models[0]), _FEWEST_SLOTS) * (_REPEATED_SHARE if is_repeated else 1)
    return bool(np.mean([model.slot_count for model in models]) >= fewest)


def suits_interior(models: Sequence[ScenarioModel], run: Run) -> bool:
    is_repeated = run.settings.is_repeated and not models[0].markets.program.is_integer.any()
    return run.is_large and has_many_cars(models, is_repeated=is_repeated)


def make_subproblem(model: ScenarioModel, run: Run, *, interior: bool) -> Subproblem:
    abandon_if_due()  # setting up a large study takes seconds
    if not (interior and model.has_chains):
        return SimplexSubproblem(model)
    from evaopt.solver.interior.subproblem import InteriorSubproblem  # Numba is slow to import

    return InteriorSubproblem(model, run.money_scale(0.0), run.target_gap, run.accuracy)


def dispatch_with_duals(subproblem: Subproblem, decisions: Floats) -> _Dispatch:
    values = subproblem.dispatch(decisions)
    return values, subproblem.row_duals


def read_outcome(model: ScenarioModel, decisions: Floats, dispatched: _Dispatch) -> Outcome:
    values, row_duals = dispatched
    if values is None:
        raise cannot_follow(model, decisions)
    return replace(model.read_outcome(values), row_duals=row_duals)


def dispatch_alone(model: ScenarioModel, decisions: Floats) -> Outcome:
    with start_run("dispatch", SolveSettings(), None) as run:
        subproblem = make_subproblem(model, run, interior=has_many_cars([model]))
        return read_outcome(model, decisions, dispatch_with_duals(subproblem, decisions))


class _OwnSolvers:
    """The subproblems of one rank's scenarios. Arrays have a row for each of those."""

    def __init__(self, models: Sequence[ScenarioModel], run: Run, *, interior: bool) -> None:
        self._models, self._run = models, run
        self._dispatched: dict[bytes, list[_Dispatch]] = {}
        self.subproblems = run.each(lambda model: make_subproblem(model, run, interior=interior), models)

    def solve_priced(self, *arguments: Floats) -> list[Response]:
        return self._run.each(lambda own, *rows: own.solve_priced(*rows), self.subproblems, *arguments)

    def solve_fixed(self, decisions: Floats) -> list[Response]:
        return self._run.each(lambda own, row: own.solve_fixed(row), self.subproblems, decisions)

    def solve_some(self, decisions: Floats, is_wanted: Bools) -> list[Response]:
        return self._run.each(lambda s: self.subproblems[s].solve_fixed(decisions[s]), np.flatnonzero(is_wanted))

    def dispatch(self, decisions: Floats) -> list[Floats | None]:
        return [
            None if values is None else values[: model.markets.program.column_count]
            for model, (values, _) in zip(self._models, self._dispatch(decisions), strict=True)
        ]

    def outcomes(self, decisions: Floats) -> list[Outcome]:
        return self._run.each(read_outcome, self._models, decisions, self._dispatch(decisions))

    def _dispatch(self, decisions: Floats) -> list[_Dispatch]:
        key = decisions.tobytes()
        if key not in self._dispatched:
            if len(self._dispatched) >= _KEPT_DISPATCHES:
                del self._dispatched[next(iter(self._dispatched))]
            self._dispatched[key] = self._run.each(dispatch_with_duals, self.subproblems, decisions)
        return self._dispatched[key]


class ScenarioSolvers:
    """Arrays have a row for each scenario. Each rank solves its own.

    In a search that the first rank leads, it sends each rank its rows and alone hears the answers. Otherwise all ranks
    ask together, and all hear.
    """

    def __init__(
        self, models: Sequence[ScenarioModel], run: Run, *, interior: bool, change: Change | None = None
    ) -> None:
        """`change` is a module's function. Each rank solves what it makes of that rank's models."""
        self.models, self._run, self.is_interior, self._change = models, run, interior, change
        self._own = run.ranks.own(len(models))
        self._solvers: dict[Change | None, _OwnSolvers] = {}
        self._pinned_objective: float | None = None

    @property
    def subproblems(self) -> list[Subproblem]:
        return self._own_solvers(self._change).subproblems

    def solve_priced(self, *arguments: Floats) -> list[Response]:
        return self._ask(_OwnSolvers.solve_priced, *arguments)

    def solve_fixed(self, decisions: Floats) -> list[Response]:
        return self._ask(_OwnSolvers.solve_fixed, decisions)

    def solve_some(self, decisions: Floats, is_wanted: Bools) -> dict[int, Response]:
        """As `solve_fixed`, for some of the scenarios."""
        responses = self._ask(_OwnSolvers.solve_some, decisions, is_wanted)
        return dict(zip(np.flatnonzero(is_wanted).tolist(), responses, strict=True))

    def dispatch(self, decisions: Floats) -> list[Floats | None]:
        """Each scenario's market columns with these decisions fixed. None where it cannot follow them."""
        return self._ask(_OwnSolvers.dispatch, decisions)

    def outcomes(self, decisions: Floats) -> list[Outcome]:
        if isinstance(self._run.ranks, Leader):
            return self._ask(_OwnSolvers.outcomes, decisions)
        return share_outcomes(self._run.ranks, self._own_solvers(self._change).outcomes(decisions[self._own]))

    def _own_solvers(self, change: Change | None) -> _OwnSolvers:
        if change not in self._solvers:
            models = [self.models[s] if change is None else change(self.models[s]) for s in self._own]
            self._solvers[change] = _OwnSolvers(models, self._run, interior=self.is_interior)
        return self._solvers[change]

    def _ask(self, question: Callable[..., list[T]], *arguments: Floats | Bools) -> list[T]:
        run, ranks = self._run, self._run.ranks
        if not (isinstance(ranks, Leader) and ranks.kept[ScenarioSolvers].models is self.models):
            return ranks.share(question(self._own_solvers(self._change), *(rows[self._own] for rows in arguments)))
        objective = run.history[-1].objective if run.history else None
        request = _Request(question, self._change, not current_deadline().is_armed, objective)
        parts = ranks.parts(len(self.models))
        answers = ranks.ask(_answer, [(request, [rows[own] for rows in arguments]) for own in parts])
        for answer in answers:
            if isinstance(answer, bytes):
                raise unpack_failure(answer)
        return [each for answer in answers for each in answer]

    def _serve(self, request: _Request, arguments: Sequence[Floats]) -> list[Any]:
        run = self._run
        if request.objective != self._pinned_objective:
            self._pinned_objective = request.objective
            run.schedules.pin()
        with run.hurrying() if request.may_hurry else run.abandoning(only_if=lambda: False):
            return request.question(self._own_solvers(request.change), *arguments)


def _answer(ranks: Ranks, kept: Kept, request: _Request, arguments: Sequence[Floats]) -> Any:
    """A failure is an answer too, so that the search meets it just as it would in one process."""
    try:
        return kept[ScenarioSolvers]._serve(request, arguments)
    except Exception as error:
        return pack_failure(error, ranks.rank)


def search_from_first(solvers: ScenarioSolvers, run: Run, search: Callable[[Run], T]) -> T:
    """The first rank searches, and the others solve their own scenarios for it. All get its answer and its history."""
    answer, run.history[:] = lead(
        run.ranks, lambda leader: (search(replace(run, ranks=leader)), run.history), {ScenarioSolvers: solvers}
    )
    return answer
