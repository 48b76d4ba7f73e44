"""The energy market, in cases worked by hand."""

import pytest

import evaopt
from support.audit import QUIET, near
from support.cases import Car, Case, Day, one_day

pytestmark = QUIET


@pytest.fixture(params=["ph", "ef"])
def solve(request, tmp_path):
    return lambda case, **more: evaopt.solve(case.write(tmp_path), method=request.param, gap=0, **more)


def bought_kw(plan):
    return plan["position"].sel(product="day_ahead").values[0]


@pytest.mark.parametrize(
    ("imbalance", "real_time", "bought", "cash"),
    [
        ("single", 20, 0, {"day_ahead": 0, "imbalance": -0.08, "imbalance_fee": -0.02}),
        ("single", 80, 10, {"day_ahead": -0.5, "imbalance": 0.48, "imbalance_fee": -0.03}),
        ("single", 53, 4, {"day_ahead": -0.2, "imbalance": 0, "imbalance_fee": 0}),
        ("dual", 20, 4, {"day_ahead": -0.2, "imbalance": 0, "imbalance_fee": 0}),
        ("dual", 80, 4, {"day_ahead": -0.2, "imbalance": 0, "imbalance_fee": 0}),
    ],
)
def test_only_a_single_price_pays_for_speculation(solve, imbalance, real_time, bought, cash):
    options = {"imbalance": imbalance, "imbalance_fee": 5}
    plan = solve(one_day([Car(0, 1, 4, 10)], 1, {"day_ahead": 50, "real_time": real_time}, energy=options))
    assert bought_kw(plan) == near([bought])
    assert plan["imbalance"].item() == near(4 - bought)
    assert {term: plan["cash"].sel(term=term).item() for term in cash} == near(cash)


def test_a_sale_is_limited_to_what_the_fleet_could_give(solve):
    car = Car(0.5, 1, 0, 10, count=2, battery_kwh=40, arrival_soc=0.5, max_discharge_kw=6)
    plan = solve(one_day([car], 1, {"day_ahead": 50, "real_time": 20}, energy={"imbalance": "single"}))
    assert bought_kw(plan) == near([-6])
    assert plan["profit"].item() == near(0.18)


@pytest.mark.parametrize(
    ("approach", "bought", "profits"),
    [("stochastic", 2, [-0.1, -0.66]), ("expected-value", 4, [-0.14, -0.62]), ("robust", 10, [-0.26, -0.5])],
)
def test_each_approach_buys_its_own_amount_for_an_uncertain_need(solve, approach, bought, profits):
    """Three days in four need 2 kWh, and the fourth 10. Without a real-time price, a wrong kWh costs just the fee."""
    days = [Day([Car(0, 1, kwh, 10)], {"day_ahead": 50}, weight) for kwh, weight in [(2, 3), (10, 1)]]
    plan = solve(Case(days, 1, energy={"imbalance_fee": 20}), approach=approach)
    assert bought_kw(plan) == near([bought])
    assert plan["profit"].values == near(profits)


@pytest.mark.parametrize(
    ("minutes", "start_minute", "bought", "fee"),
    [(60, 0, [0, 0, 0, 0], 0.02), (15, 0, [8, 0, 0, 0], 0), (60, 45, [8, 0, 0, 0], 0)],
)
def test_a_position_holds_for_its_period_on_the_clock(solve, minutes, start_minute, bought, fee):
    options = {"position_minutes": minutes, "imbalance_fee": 10}
    car = Car(0, 0.25, 2, 8)
    plan = solve(one_day([car], 1, {"day_ahead": 50}, step_minutes=15, start_minute=start_minute, energy=options))
    assert bought_kw(plan) == near(bought)
    assert plan["profit"].item() == near(-0.1 - fee)
