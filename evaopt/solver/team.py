"""The scenarios' subproblems, each with the solver that suits its size, and the asking of all of them at once."""

from collections.abc import Sequence

import numpy as np

from evaopt.arrays import Floats
from evaopt.errors import SolveError
from evaopt.model.outcome import Outcome
from evaopt.model.scenario import ScenarioModel
from evaopt.solver.responses import Response, Subproblem
from evaopt.solver.run import Run
from evaopt.solver.simplex import SimplexSubproblem

_SLOTS_PER_LINK = 4
_FEWEST_SLOTS = 300
_KEPT_DISPATCHES = 3


def has_many_cars(models: Sequence[ScenarioModel]) -> bool:
    """The simplex method's work grows with the square of the slots, the interior point's with the cube of the links."""
    markets, steps = models[0].markets, models[0].vehicles.horizon.step_count
    links = steps * (len(markets.totals) + len(markets.holdings))
    return bool(np.mean([model.slot_count for model in models]) >= max(_SLOTS_PER_LINK * links, _FEWEST_SLOTS))


def has_chains(model: ScenarioModel) -> bool:
    """A target that the site limit lowers ties all of a car's slots together, and breaks its chain."""
    return model.slot_count > 0 and bool((model.car_columns.lowered < 0).all())


class Team:
    """Arrays have a row for each scenario."""

    def __init__(self, models: Sequence[ScenarioModel], run: Run, *, interior: bool) -> None:
        self.models, self._run = models, run
        self._dispatched: dict[bytes, list[Floats | None]] = {}

        def subproblem(model: ScenarioModel) -> Subproblem:
            if not (interior and has_chains(model)):
                return SimplexSubproblem(model)
            from evaopt.solver.interior.subproblem import InteriorSubproblem  # Numba is slow to import

            return InteriorSubproblem(model, run.money_scale(0.0), run.target_gap)

        self.subproblems = run.each(subproblem, models)

    def solve_priced(self, *arguments: Floats) -> list[Response]:
        return self._run.each(lambda own, *rows: own.solve_priced(*rows), self.subproblems, *arguments)

    def solve_fixed(self, decisions: Floats) -> list[Response]:
        return self._run.each(lambda own, row: own.solve_fixed(row), self.subproblems, decisions)

    def dispatch(self, decisions: Floats) -> list[Floats | None]:
        """Each scenario's market columns with these decisions fixed. None where it cannot follow them."""
        return [
            None if values is None else values[: model.markets.program.column_count]
            for model, values in zip(self.models, self._dispatch(decisions), strict=True)
        ]

    def outcomes(self, decisions: Floats) -> list[Outcome]:
        def read(model: ScenarioModel, values: Floats | None) -> Outcome:
            if values is None:
                raise SolveError(
                    f"The scenario '{model.name}' cannot follow this plan: with its positions fixed, a market's "
                    "constraints are infeasible. Let a promise fall short at a price, as reserves do."
                )
            return model.read_outcome(values)

        return self._run.each(read, self.models, self._dispatch(decisions))

    def _dispatch(self, decisions: Floats) -> list[Floats | None]:
        key = decisions.tobytes()
        if key not in self._dispatched:
            if len(self._dispatched) >= _KEPT_DISPATCHES:
                del self._dispatched[next(iter(self._dispatched))]
            self._dispatched[key] = self._run.each(lambda own, row: own.dispatch(row), self.subproblems, decisions)
        return self._dispatched[key]
