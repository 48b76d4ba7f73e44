"""Hedging and searches that are cut short, against the reference's optimum."""

import math

import pytest
import xarray as xr

import evaopt
from evaopt.solver.scenario_solvers import ScenarioSolvers
from support.audit import QUIET, check_bids, check_bracket, check_cars, check_cash, check_profits, mean_profit, near
from support.random_cases import random_case, with_prices_times
from support.reference import Reference
from support.slow import slow

pytestmark = QUIET
both_measures = pytest.mark.parametrize("approach", ["stochastic", "robust"])


def solve_and_check(case, folder, approach, **settings):
    """Check all that holds however far the search came. Return the plan, and its true gap."""
    result = evaopt.compare(case.write(folder), approaches=[approach, "direct"], **settings)
    plan, reference = result.sel(approach=approach), Reference(case)
    optimum, objective = reference.optimum(approach), plan["objective"].item()
    scale = max(abs(objective), abs(mean_profit(result.sel(approach="direct"))), 0.01)
    check_bracket(plan, optimum)
    check_bids(plan, reference)
    check_profits(plan, reference)
    assert objective == near(plan["profit"].min().item() if approach == "robust" else mean_profit(plan))
    assert plan["gap"].item() == near((plan["bound"].item() - objective) / scale)
    assert plan["status"].item() != "gap reached" or plan["gap"].item() <= settings.get("gap", 0.005) + 1e-6
    assert not (plan["search_objective"] > optimum + 1e-5).any()
    assert not (plan["search_bound"] < optimum - 1e-5).any()
    return plan, (optimum - objective) / scale


@both_measures
@pytest.mark.parametrize("seed", [24, 25, slow(26), slow(27)])
def test_hedging_proves_its_gap_and_its_cars_and_cash_add_up(tmp_path, seed, approach):
    case = random_case(seed)
    plan, true_gap = solve_and_check(case, tmp_path, approach)
    assert (plan["method"].item(), plan["status"].item()) == ("ph", "gap reached")
    assert true_gap <= 0.005
    check_cars(plan, case)
    check_cash(plan, case, Reference(case).rules)


@pytest.mark.parametrize("seed", range(30, 33))
def test_robust_hedging_breaks_the_tie_on_the_mean(tmp_path, seed):
    case = random_case(seed, linear=True)
    result, reference = evaopt.compare(case.write(tmp_path), approaches="robust,direct"), Reference(case)
    mean, direct = (mean_profit(result.sel(approach=name)) for name in ("robust", "direct"))
    assert mean >= reference.best_mean_above(reference.robust()) - 0.01 * max(abs(mean), abs(direct))


@both_measures
@pytest.mark.parametrize(("seed", "factors"), [(40, (1, 100, 1)), (44, (100, 1, 10)), (41, (0.01, 1, 1))])
def test_prices_that_differ_a_hundredfold(tmp_path, seed, factors, approach):
    plan, true_gap = solve_and_check(with_prices_times(random_case(seed), factors), tmp_path, approach)
    assert plan["status"].item() == "gap reached"
    assert true_gap <= 0.005


@both_measures
@pytest.mark.parametrize("seed", [48, 50, 51])
def test_a_gap_of_zero_gives_the_optimum(tmp_path, seed, approach):
    plan, true_gap = solve_and_check(random_case(seed), tmp_path, approach, gap=0)
    assert [true_gap, plan["gap"].item()] == near([0, 0], 1e-5)
    assert plan["status"].item() == "gap reached"


@both_measures
@pytest.mark.parametrize("method", ["ph", "ef"])
@pytest.mark.parametrize("seed", [60, 62])
def test_no_time_at_all_still_gives_a_plan_and_a_bound(tmp_path, seed, method, approach):
    plan, _ = solve_and_check(random_case(seed), tmp_path, approach, method=method, gap=0, time_limit=0)
    assert plan["status"].item() == "time limit"
    assert math.isfinite(plan["bound"].item())


@both_measures
@pytest.mark.parametrize("method", ["ph", "ef"])
def test_a_search_stopped_on_its_way_brackets_the_optimum(tmp_path, method, approach):
    plan, _ = solve_and_check(random_case(62), tmp_path, approach, method=method, gap=0, time_limit=0.05)
    assert plan["status"].item() in ("time limit", "gap reached")


def test_perfect_information_with_no_time_still_brackets_its_optimum(tmp_path):
    plan, _ = solve_and_check(random_case(62), tmp_path, "perfect-information", gap=0, time_limit=0)
    assert plan["status"].item() in ("time limit", "gap reached")


@pytest.mark.parametrize("seed", [72, slow(75)])
def test_two_workers_give_the_same_result_as_one(tmp_path, seed):
    study = random_case(seed, day_count=4).write(tmp_path)
    xr.testing.assert_equal(evaopt.compare(study, workers=1), evaopt.compare(study, workers=2))


def test_a_step_that_the_worst_scenarios_rule_out_solves_no_others(tmp_path, monkeypatch):
    asked, solve_some = [], ScenarioSolvers.solve_some

    def counting(self, decisions, is_wanted):
        asked.append((decisions.tobytes(), int(is_wanted.sum())))
        return solve_some(self, decisions, is_wanted)

    monkeypatch.setattr(ScenarioSolvers, "solve_some", counting)
    study = evaopt.load_study("demo").replace({"scenarios.count": 8})
    plan, exact = (evaopt.solve(study, approach="cvar:1", method=method) for method in ("ph", "ef"))
    solved = {step: sum(count for own, count in asked if own == step) for step, _ in asked}
    assert min(solved.values()) < max(solved.values()) == 8
    check_bracket(plan, exact["objective"].item())
    assert plan["status"].item() == "gap reached"
