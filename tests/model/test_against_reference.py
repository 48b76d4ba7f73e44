"""The extensive form against a second model, on seeded studies."""

import pytest

import evaopt
from support.audit import QUIET, check_bids, check_cars, check_cash, check_profits, mean_profit, near, positions
from support.random_cases import random_case
from support.reference import Reference

pytestmark = QUIET
PLANS = ["expected-value", "stochastic", "robust", "perfect-information"]


@pytest.fixture(scope="module", params=range(8))
def solved(request, tmp_path_factory):
    case = random_case(request.param)
    study = case.write(tmp_path_factory.mktemp("study"))
    return Reference(case), evaopt.compare(study, approaches=[*PLANS, "direct"], method="ef", gap=0)


@pytest.mark.parametrize("approach", ["stochastic", "robust", "perfect-information"])
def test_the_optimum_is_the_references(solved, approach):
    reference, result = solved
    plan, optimum = result.sel(approach=approach), reference.optimum(approach)
    assert [plan["objective"].item(), plan["bound"].item()] == near([optimum, optimum], 1e-5)
    assert plan["objective"].item() == near(plan["profit"].min().item() if approach == "robust" else mean_profit(plan))
    assert plan["status"].item() == "gap reached"


def test_robust_has_the_best_mean_of_the_plans_with_its_worst_profit(solved):
    reference, result = solved
    assert mean_profit(result.sel(approach="robust")) == near(reference.best_mean_above(reference.robust()), 1e-4)


def test_expected_value_bids_are_optimal_in_the_mean_scenario(solved):
    reference, result = solved
    plan, mean_day = result.sel(approach="expected-value"), reference.mean_day()
    assert reference.profit(mean_day, positions(plan, "s0")) == near(reference.profit(mean_day), 1e-5)
    assert plan["objective"].item() == near(mean_profit(plan))
    assert plan["bound"].isnull()


def test_every_profit_is_the_best_dispatch_of_allowed_positions(solved):
    reference, result = solved
    for approach in PLANS:
        check_bids(result.sel(approach=approach), reference)
        check_profits(result.sel(approach=approach), reference)


def test_every_car_keeps_to_its_charger_and_battery_and_cash_follows_from_prices(solved):
    reference, result = solved
    for approach in [*PLANS, "direct"]:
        check_cars(result.sel(approach=approach), reference.case)
        check_cash(result.sel(approach=approach), reference.case, reference.rules)


def test_no_plan_lowers_targets_by_more_than_the_site_limit_forces(solved):
    reference, result = solved
    least_kwh = [reference.least_lowering(day) for day in reference.case.days]
    for approach in PLANS:
        assert result["site_limited_energy"].sel(approach=approach).values == near(least_kwh, 1e-5)
