"""Multi-cut Benders decomposition (the L-shaped method of Van Slyke and Wets), stabilised by a box trust region.

Each scenario's recourse profit is concave in the decisions once integers are relaxed, so every solve gives a cut that
lies above it. The master problem maximises the risk measure under all cuts, and its optimum is an upper bound.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evaopt.arrays import Bools, Floats
from evaopt.milp.program import INF
from evaopt.model.lot_cuts import has_lots, with_lot_cuts
from evaopt.risk.objectives import Measure
from evaopt.solver import gap_shares
from evaopt.solver.diagnosis import failure
from evaopt.solver.master_problem import CutPool, MasterProblem, nearest_allowed
from evaopt.solver.nonanticipativity import NodeDecisions
from evaopt.solver.polishing import settle_integers
from evaopt.solver.run import Run
from evaopt.solver.scenario_solvers import ScenarioSolvers
from evaopt.solver.simplex import Cut, Response

ITERATION_LIMIT = 2_000
_FIRST_RADIUS = 0.02  # of each decision's range
_IDLE_STEPS, _LEAST_PROGRESS = 30, 0.01  # as a share of the predicted gain
_SMALLEST_RADIUS = 1e-9


@dataclass(frozen=True, eq=False)
class Candidate:
    """Decisions, and each scenario's profit when it is dispatched with them fixed."""

    decisions: Floats
    profits: Floats
    slopes: Floats
    market_values: Sequence[Floats | None]

    @property
    def is_feasible(self) -> bool:
        return bool(np.isfinite(self.profits).all())


class Step(NamedTuple):
    stage: str
    bound: float


class Search:
    """The state of a decomposition: the subproblems, their cuts, the plans found and the proven bound."""

    def __init__(
        self, decisions: NodeDecisions, solvers: ScenarioSolvers, measure: Measure, run: Run, target_gap: float
    ) -> None:
        self.decisions, self.solvers, self.measure, self.run = decisions, solvers, measure, run
        self.target_gap = target_gap
        self.pool = CutPool(decisions)
        self.plans: list[Candidate] = []  # the candidates that obey every rule
        self.candidates: list[Candidate] = []  # with integers relaxed
        self.bound = INF
        self._master = MasterProblem(self.pool, measure)
        self.evaluators = solvers  # until `tighten`

    @property
    def objective(self) -> float:
        return max((self.measure.of(plan.profits) for plan in self.plans), default=-INF)

    @property
    def gap(self) -> float:
        return self.run.gap(self.objective, self.bound)

    def stop_reason(self) -> str | None:
        """The clock and Ctrl-C stop the search only once there is a plan to return."""
        if len(self.run.history) >= ITERATION_LIMIT:
            return "iteration limit"
        return self.run.stop_reason() if self.plans else None

    def is_over(self) -> bool:
        return self.gap <= self.target_gap or self.stop_reason() is not None

    @staticmethod
    def best(measure: Measure, candidates: Sequence[Candidate]) -> Candidate:
        return max(candidates, key=lambda candidate: measure.of(candidate.profits))

    def learn(self, responses: Sequence[Response]) -> None:
        self.pool.add([response.cut for response in responses])

    def evaluate(self, decisions: Floats) -> Candidate:
        """Dispatch every scenario with these decisions, which obey the rules, though maybe with parts of lots."""
        return self._take(decisions, self.evaluators.solve_fixed(decisions[self.decisions.places]))

    def try_to_beat(
        self, best: Candidate, measure: Measure, decisions: Floats, leaned_on: Floats
    ) -> tuple[float, Candidate]:
        """The measure of these decisions, or a bound on it, and the better of the two candidates.

        The scenarios that the measure weighs, or that the master problem has `leaned_on`, are solved first.
        If they show that the decisions are no better, even with
        the others as high as their cuts allow, then the others cannot matter and are not solved.
        """
        rows, to_beat, is_weighed = decisions[self.decisions.places], measure.of(best.profits), leaned_on > 0
        if not is_weighed.all():
            profits = self.pool.ceilings(decisions)
            is_known = np.isfinite(profits).all() and best.is_feasible
            is_weighed |= measure.weights(profits) + measure.weights(best.profits) > 0 if is_known else True
        responses = self.evaluators.solve_some(rows, is_weighed)
        if not is_weighed.all():
            profits[is_weighed] = [each.profit for each in responses.values()]
            if measure.of(profits) <= to_beat:
                no_cut = Cut(INF, np.zeros(rows.shape[1]))
                self.pool.add([responses[s].cut if s in responses else no_cut for s in range(len(rows))])
                return measure.of(profits), best
            responses |= self.evaluators.solve_some(rows, ~is_weighed)
        candidate = self._take(decisions, [responses[s] for s in range(len(rows))])
        value = measure.of(candidate.profits) if candidate.is_feasible else -INF
        return value, candidate if value > to_beat else best

    def _take(self, decisions: Floats, responses: Sequence[Response]) -> Candidate:
        self.learn(responses)
        candidate = Candidate(
            decisions,
            np.array([each.profit for each in responses]),
            np.array([each.cut.slope for each in responses]),
            [each.market_values for each in responses],
        )
        if candidate.is_feasible:
            self.candidates.append(candidate)
            if self._is_whole(candidate) and not self.decisions.has_real_time_integers:
                self.plans.append(candidate)
        return candidate

    def probe(self, decisions: Floats) -> None:
        """Only make cuts. These decisions need not obey the rules."""
        self.learn(self.evaluators.solve_fixed(decisions[self.decisions.places]))

    def tighten(self) -> bool:
        """From now on, evaluate with the rounding cuts in each scenario. Say whether that is a change.

        Plans are still dispatched without them. A sample goes without, as its slopes must prove a bound for other cars.
        """
        models, run = self.decisions.models, self.run
        if self.evaluators is not self.solvers or run.is_on_sample or not has_lots(models[0]):
            return False
        self.evaluators = ScenarioSolvers(models, run, interior=self.solvers.is_interior, change=with_lot_cuts)
        # The profits at parts of lots no longer hold.
        self.candidates = [each for each in self.candidates if self._is_whole(each)] or list(self.plans)
        return True

    def confirm(self, candidate: Candidate) -> None:
        """`evaluate` relaxes real-time integers, so with those a candidate is a plan only once dispatched whole."""
        if self.decisions.has_real_time_integers and candidate.is_feasible and self._is_whole(candidate):
            settled = settle_integers(self.decisions, self.measure, candidate.decisions, candidate.market_values)
            self.dispatch(candidate.decisions if settled is None else settled, candidate.slopes)

    def propose(self, decisions: Floats) -> None:
        """Take decisions that are likely to end the search. Their dispatch then serves for the result too."""
        if self.decisions.has_integers:
            self.evaluate(decisions)
            self.confirm(self.evaluate(self.repair(decisions)))
        elif plan := self.dispatch(self.repair(decisions), self.pool.slopes[-1]):
            self.candidates.append(plan)

    def assume(self, decisions: Floats, market_values: Sequence[Floats]) -> None:
        """Accept a plan undispatched. Only a search on a sample may, as its plan is then evaluated on other cars."""
        candidate = Candidate(
            self.repair(decisions), self.decisions.profits(market_values), self.pool.slopes[-1], market_values
        )
        self.candidates.append(candidate)
        self.plans.append(candidate)

    def dispatch(self, decisions: Floats, slopes: Floats) -> Candidate | None:
        market_values = self.solvers.dispatch(decisions[self.decisions.places])
        plan = Candidate(decisions, self.decisions.profits(market_values), slopes, market_values)
        if not plan.is_feasible:
            return None
        self.plans.append(plan)
        return plan

    def proving_slopes(self, plan: Candidate) -> Floats:
        """For each scenario, the blend of its cuts' slopes on which the bound rests; the plan's own if none does."""
        duals = self._master.solve().row_duals
        if duals is None:
            return plan.slopes
        slopes = np.array(self.pool.slopes)
        weights = np.maximum(duals[-slopes.shape[0] * slopes.shape[1] :].reshape(*slopes.shape[:2], 1), 0.0)
        return np.asarray(((weights * slopes).sum(axis=0) + 1e-12 * plan.slopes) / (weights.sum(axis=0) + 1e-12))

    def _is_whole(self, candidate: Candidate) -> bool:
        return np.array_equal(candidate.decisions, self.decisions.tidy(candidate.decisions))

    def repair(self, wished: Floats) -> Floats:
        solution = nearest_allowed(self.decisions, wished, self.decisions.is_integer, is_held=False)
        if solution.values is None:
            raise failure(solution, self.decisions.models)
        return self.decisions.tidy(solution.values)

    def tighten_bound(self) -> None:
        solution = self._master.solve()
        if solution.status == "infeasible":
            raise failure(solution, self.decisions.models)
        self.bound = min(self.bound, solution.bound)

    def record(self, stage: str) -> None:
        self.run.record(stage, self.objective, self.bound)


def trust_region_steps(
    search: Search, measure: Measure, start: Candidate, is_held: Bools | bool = False
) -> Iterator[Candidate]:
    """Yield the incumbent after each step, until the master problem predicts no more gain or learns nothing.

    Held decisions keep their values from `start`. Other integers are relaxed.
    """
    decisions, run = search.decisions, search.run
    lower, upper = (np.where(is_held, start.decisions, bound) for bound in (decisions.lower, decisions.upper))
    master = MasterProblem(search.pool, measure)
    negligible = gap_shares.NEGLIGIBLE_ROUGH_STEP if run.is_large else gap_shares.NEGLIGIBLE_STEP
    best, radius = start, _FIRST_RADIUS
    # Cuts from rough solves may promise a gain that no step brings. Since the last gain: the least promise, and where.
    least_promise, widest, idle_steps = INF, radius, 0
    while not search.stop_reason() and radius > _SMALLEST_RADIUS and idle_steps < _IDLE_STEPS:
        value, near = measure.of(best.profits), np.where(decisions.is_linking, radius, 1.0) * (upper - lower)
        solution = master.solve(np.maximum(lower, best.decisions - near), np.minimum(upper, best.decisions + near))
        predicted_gain = solution.objective - value
        if solution.values is None or predicted_gain <= negligible * run.target_gap * run.money_scale(value):
            if radius >= 1:
                return
            radius = min(4 * radius, 1.0)
            continue
        step = np.clip(solution.values[: len(lower)], lower, upper)
        reached, best = search.try_to_beat(best, measure, step, master.weights(solution))
        gain_ratio = (reached - value) / predicted_gain if reached > -INF else 0.0
        if gain_ratio > _LEAST_PROGRESS:
            least_promise, widest, idle_steps = INF, radius, 0
        elif radius > widest or predicted_gain < (1 - _LEAST_PROGRESS) * least_promise:
            least_promise, widest, idle_steps = predicted_gain, max(widest, radius), 0
        else:
            idle_steps += 1
        if gain_ratio > 0.5:
            radius = min(1.5 * radius, 1.0)
        elif gain_ratio < -0.5:
            radius *= 0.6
        yield best
