"""A search that the first rank leads, on ranks that are cheap copies of this process."""

import pickle
import sys
from dataclasses import replace

import numpy as np
import pytest

import evaopt
from benchmarks.fleets import write_study
from evaopt.errors import SolveError
from evaopt.markets.registry import configure_markets
from evaopt.model.distributing import RemoteMarkets
from evaopt.model.problem import build_problem
from evaopt.processes.pipes import ChildRank
from evaopt.processes.spreading import processes
from evaopt.scenarios.build import build_tree
from evaopt.solver import consensus  # noqa: F401  # slow to import, so not while ranks wait
from evaopt.solver.leading import lead
from evaopt.solver.out_of_sample import evaluate_out_of_sample
from evaopt.solver.planning import make_plan, with_prices
from evaopt.solver.run import Run
from evaopt.solver.scenario_solvers import ScenarioSolvers, search_from_first
from evaopt.solver.settings import SolveSettings
from evaopt.solver.simplex import SimplexSubproblem
from evaopt.study.schema import RiskTable

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only a copy of this process has the patches")


def on_ranks(count, job):
    def everyone(ranks):
        return ranks.exchange(job(ranks))

    with processes(count, everyone) as ranks:
        return everyone(ranks)


def open_study(folder, scenarios):
    write_study(folder, cars=2, scenarios=scenarios)
    study = evaopt.load_study(folder / "study.toml")
    markets = configure_markets(study)
    return build_tree(study, markets), markets, study.fleet


def planner(folder, scenarios):
    study = open_study(folder, scenarios)
    return lambda ranks, method="ph": make_plan(
        build_problem(*study, ranks), "stochastic", SolveSettings(method, gap=0.01)
    )


def test_what_a_rank_receives_in_an_iteration_does_not_grow_with_the_ranks(tmp_path, monkeypatch):
    received, totals = [], []

    def counting(self):
        packed = self._pipe.recv_bytes()
        received.append(len(packed))
        return pickle.loads(packed)

    def marking(solve):
        def marked(self, *arguments):
            totals.append(sum(received))
            return solve(self, *arguments)

        return marked

    def bytes_between_solves(count):
        totals.clear()
        (tmp_path / str(count)).mkdir()
        plan = planner(tmp_path / str(count), count)
        found = on_ranks(count, lambda ranks: (plan(ranks).objective, np.diff(totals)))
        assert len({objective for objective, _ in found}) == 1
        steps = np.array([each for _, each in found[1:]])
        assert steps.shape[1] >= 4
        return steps.max()

    monkeypatch.setattr(ChildRank, "_receive", counting)
    for name in ("solve_priced", "solve_fixed"):
        monkeypatch.setattr(SimplexSubproblem, name, marking(getattr(SimplexSubproblem, name)))
    few, many = bytes_between_solves(4), bytes_between_solves(16)
    assert 72 * 8 < many <= 1.05 * few < 5 * 72 * 8  # a price, a centre and a rho for each of 72 decisions


@pytest.mark.parametrize("method", ["ph", "ef"])
def test_ranks_find_a_plan_of_the_same_worth(tmp_path, method):
    plan = planner(tmp_path, 5)
    (alone,) = on_ranks(1, lambda ranks: plan(ranks, "ef"))
    plans = on_ranks(3, lambda ranks: plan(ranks, method))
    assert [sum(len(each.schedule.step) > 0 for each in own.outcomes) for own in plans] == [5, 2, 2]
    for shared in plans:
        assert shared.status == "gap reached" and shared.history
        assert shared.objective - 1e-5 <= alone.objective <= shared.bound + 1e-5


@pytest.mark.parametrize(
    "approach", ["stochastic", "robust", "cvar", "expected-value", "perfect-information", "unmanaged", "direct"]
)
def test_a_rank_holds_only_its_own_markets_and_schedules(tmp_path, monkeypatch, approach):
    tree, markets, fleet = open_study(tmp_path, 4)
    fleet, settings = fleet.model_copy(update={"site_limit_kw": 15.0}), SolveSettings(gap=0.01)
    monkeypatch.setattr(RemoteMarkets, "built", property(lambda _: pytest.fail("built another rank's markets")))

    def job(ranks):
        problem = build_problem(tree, markets, fleet, ranks)
        plan = with_prices(make_plan(problem, approach, settings), problem, settings, RiskTable())
        (settled,) = evaluate_out_of_sample([plan], problem, problem, settings, RiskTable())
        held = [s for s, model in enumerate(problem.models) if not isinstance(model.source, RemoteMarkets)]
        every = (plan.outcomes, settled.outcomes, problem.direct)
        return held, {s for outcomes in every for s, each in enumerate(outcomes) if len(each.schedule.step)}

    assert on_ranks(2, job) == [([0, 1, 2, 3], {0, 1, 2, 3}), ([0, 2, 3], {2, 3})]


@pytest.mark.parametrize(("approach", "risk"), [("robust-budget:2", {}), ("stochastic", {"reliability": 0.7})])
def test_work_that_spans_the_scenarios_is_sent_their_markets(tmp_path, monkeypatch, approach, risk):
    study, settings = open_study(tmp_path, 4), SolveSettings("ef")
    monkeypatch.setattr(RemoteMarkets, "built", property(lambda _: pytest.fail("built another rank's markets")))

    def job(ranks):
        return make_plan(build_problem(*study, ranks), approach, settings, risk=RiskTable(**risk)).objective

    assert on_ranks(2, job) == pytest.approx(2 * on_ranks(1, job), rel=1e-4)


def cost_one_more(model):
    program = replace(model.markets.program, offset=model.markets.program.offset - 1)
    return model.with_markets(replace(model.markets, program=program))


def test_each_rank_changes_its_own_models(tmp_path):
    models = build_problem(*open_study(tmp_path, 3)).models
    nothing = np.zeros((3, len(models[0].markets.decisions.columns)))

    def profits(run, change=None):
        solvers = ScenarioSolvers(models, run, interior=False, change=change)
        return np.array([each.profit for each in solvers.solve_fixed(nothing)])

    def job(ranks):
        run = Run("stochastic", SolveSettings(), ranks=ranks)
        shared = ScenarioSolvers(models, run, interior=False)
        return search_from_first(shared, run, lambda led: profits(led, cost_one_more))

    assert on_ranks(2, job)[1] == pytest.approx(profits(Run("stochastic", SolveSettings())) - 1)


def test_a_failed_solve_on_one_rank_is_raised_on_all(tmp_path, monkeypatch):
    plan, solve = planner(tmp_path, 3), SimplexSubproblem.solve_fixed

    def failing(self, decisions):
        if self.model.name == "s2":
            raise SolveError("Not this one.")
        return solve(self, decisions)

    def job(ranks):
        with pytest.raises(SolveError) as caught:
            plan(ranks)
        return str(caught.value)

    monkeypatch.setattr(SimplexSubproblem, "solve_fixed", failing)
    assert on_ranks(3, job) == ["Not this one."] * 3


@pytest.mark.parametrize("kind", [KeyboardInterrupt, TimeoutError])
def test_a_job_that_the_first_rank_abandons_releases_the_others(kind):
    def abandon(_):
        raise kind

    def job(ranks):
        with pytest.raises(kind):
            lead(ranks, abandon, {})
        return ranks.rank

    assert on_ranks(3, job) == [0, 1, 2]
