"""The interior-point method, forced onto studies small enough for the reference to solve."""

import pytest

import evaopt
from evaopt.solver import planning, scenario_solvers
from evaopt.solver.interior import subproblem
from evaopt.solver.interior.market_block import BreakdownError
from support.audit import QUIET, check_plan, mean_profit
from support.cases import ANY_SIZE, Car, Case, Day
from support.random_cases import random_case, with_prices_times
from support.reference import Reference
from support.slow import slow

pytestmark = QUIET
WAYS = [("stochastic", "ph-cold"), ("stochastic", "auto"), ("robust", "auto")]


@pytest.fixture(autouse=True)
def _every_study_is_large(monkeypatch):
    monkeypatch.setattr(planning, "_LARGE_COLUMNS", 0)
    monkeypatch.setattr(scenario_solvers, "_SLOTS_PER_LINK", 0)
    monkeypatch.setattr(scenario_solvers, "_FEWEST_SLOTS", 0)


def true_gap(case, folder, approach, **settings):
    result = evaopt.compare(case.write(folder), approaches=[approach, "direct"], **settings)
    plan, reference = result.sel(approach=approach), Reference(case)
    optimum = reference.optimum(approach)
    check_plan(plan, case, reference, optimum)
    scale = max(abs(optimum), abs(mean_profit(result.sel(approach="direct"))), 0.01)
    return (optimum - plan["objective"].item()) / scale


@pytest.mark.parametrize(
    ("seed", "approach", "method"),
    [
        *((seed, *way) for seed in range(40, 43) for way in WAYS),
        *(slow(seed, *way) for seed in range(43, 46) for way in WAYS),
        (40, "robust", "ph-cold"),
    ],
)
def test_the_plan_is_within_its_gap_and_real_cars_can_follow_it(tmp_path, seed, approach, method):
    assert true_gap(random_case(seed), tmp_path, approach, method=method) <= 0.005


@pytest.mark.parametrize("approach", ["stochastic", "perfect-information"])
@pytest.mark.parametrize("seed", range(46, 50))
def test_the_extensive_form_goes_all_the_way(tmp_path, seed, approach):
    assert true_gap(random_case(seed, linear=True), tmp_path, approach, method="ef") <= 1e-5


@pytest.mark.parametrize("method", ["ph-cold", "auto"])
def test_prices_may_differ_a_hundredfold(tmp_path, method):
    case = with_prices_times(random_case(51, linear=True), [1, 100, 1])
    assert true_gap(case, tmp_path, "stochastic", method=method) <= 0.005


@pytest.mark.parametrize("method", ["ph-cold", "ef"])
def test_a_search_that_is_cut_short_keeps_a_true_bound(tmp_path, method):
    assert true_gap(random_case(52, linear=True), tmp_path, "stochastic", method=method, time_limit=0) >= -1e-6


@pytest.mark.parametrize("price", [0, 40])
def test_cars_with_no_freedom_and_days_with_no_cars_solve(tmp_path, price):
    series = {"day_ahead": price, "reg_up": price, "reg_up_share": 0.1}
    days = [Day([Car(0, 2, energy_kwh=26, max_kw=7)], series), Day([], series)]
    case = Case(days, hours=3, markets={"ercot": {"products": ["reg_up"], **ANY_SIZE}})
    result = evaopt.solve(case.write(tmp_path))
    assert result["charge"].values[0] == pytest.approx([7, 7, 0], abs=1e-5)
    assert result["unserved_energy"].values == pytest.approx([12, 0], abs=1e-5)


def test_highs_takes_over_when_the_method_breaks_down(tmp_path, monkeypatch):
    def break_down(*_):
        raise BreakdownError

    monkeypatch.setattr(subproblem.InteriorProgram, "_factor", break_down)
    assert true_gap(random_case(40, linear=True), tmp_path, "stochastic", method="auto") <= 0.005


def test_a_dispatch_that_breaks_the_programme_is_not_reported(tmp_path, monkeypatch):
    write = subproblem.FleetBlock.write
    monkeypatch.setattr(subproblem.FleetBlock, "write", lambda cars, x, values: write(cars, x / 2, values))
    assert true_gap(random_case(40, linear=True), tmp_path, "stochastic", method="auto") <= 0.005
