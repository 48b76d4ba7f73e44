"""Charging products, in cases worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

import evaopt
from evaopt.errors import InputError
from support.audit import QUIET, near
from support.cases import Car, Case, Day

pytestmark = QUIET

PLAIN = {"products": [], "v2g": False}
UNCALLED = {"up_share": 0, "down_share": 0, "min_bid_mw": 0}


def driver(product, kwh, arrival=0, departure=8, max_kw=7.2, **more):
    return Car(arrival, departure, kwh, max_kw, depot=product, **more)


@pytest.fixture
def write(tmp_path):
    def write(days, hours, markets=None, **options):
        path = Case(days, hours, markets={"ccp": options, **(markets or {})}).write(tmp_path)
        sessions = tmp_path / "sessions.csv"
        sessions.write_text(sessions.read_text().replace("depot", "product"))
        return path

    return write


def cash(plan):
    return {term: amount for term, amount in plan["cash"][0].to_series().items() if abs(amount) > 1e-9}


@pytest.mark.parametrize(
    ("car", "options", "cost"),
    [
        (driver("green", 7.5), {}, 7.2 * 40 + 0.3 * 50),  # 5 hours
        (driver("blue", 7.5), {}, 7.2 * 60 + 0.3 * 70),  # 3 hours
        (driver("red", 9), {}, 7.2 * 80 + 1.8 * 70),
        (driver("red", 9, max_kw=3), {}, 3 * (80 + 70 + 60)),  # the charger is slower than the promise
        (driver("green", 6, departure=2), {}, 6 * 70),  # the driver leaves sooner
        (driver("night", 6), {"charging_products": {"night": {"mean_kw": 1}}}, 6 * 30),
        (driver("green", 0), {}, 0),
    ],
)
def test_a_product_sets_the_deadline(write, car, options, cost):
    plan = evaopt.solve(write([Day([car], {"day_ahead": np.arange(80, 0, -10)})], 8, **PLAIN, **options), gap=0)
    assert plan["profit"].item() == near(-cost / 1000)
    assert plan["unserved_energy"].item() == near(0)


@pytest.mark.parametrize(
    ("product", "max_kw", "up_kw", "down_kw"),
    [("green", 7.2, 1.5, 5.7), ("blue", 7.2, 2.5, 4.7), ("red", 7.2, 0, 0), ("red", 11, 0, 3.8)],
)
def test_half_of_the_spare_power_is_offered_in_the_ways_allowed(write, product, max_kw, up_kw, down_kw):
    car = driver(product, {"green": 1.5, "blue": 2.5, "red": 7.2}[product], max_kw=max_kw)
    plan = evaopt.solve(write([Day([car], {"day_ahead": 0, "reg_up": 10, "reg_down": 10})], 1, **UNCALLED), gap=0)
    assert plan["position"].sel(product=["reg_up", "reg_down"]).values.ravel() == near([up_kw / 2, down_kw / 2])


@pytest.mark.parametrize(("count", "bid_kw"), [(10, 0), (100, 75)])
def test_a_small_fleet_cannot_reach_the_minimum_bid(write, count, bid_kw):
    day = Day([driver("green", 1.5, count=count)], {"day_ahead": 0, "reg_up": 2})
    plan = evaopt.solve(write([day], 1, products=["reg_up"], up_share=0), gap=0)
    assert plan["position"].sel(product="reg_up").item() == near(bid_kw)


def test_the_business_adds_up(write):
    """A green car draws 1.5 kW: b = 1.5 + 0.25·r and 2·r ≤ b, so r = 6/7. The red car may not regulate up."""
    cars = [driver("green", 1.5, count=700), driver("red", 7.2, count=100)]
    series = {"day_ahead": 50, "reg_up": 20, "reg_up_energy": 80, "reg_up_share": 0.25}
    path = write([Day(cars, series)], 1, products=["reg_up"], service_fee=0.1)
    result = evaopt.compare(path, approaches=["stochastic", "direct"], gap=0)
    plan, direct = result.sel(approach="stochastic"), result.sel(approach="direct")
    assert cash(plan) == near(
        {"day_ahead": -1.92 * 50, "reg_up_capacity": 12, "reg_up_energy": 12, "revenue_share": -1.2, "service_fee": 80}
    )
    assert cash(direct) == near({"day_ahead": -1.77 * 50, "service_fee": 80})
    bills = np.array([0.075, 0.36]) + 0.1
    assert direct["bill"].values[0] == near(bills)
    assert plan["bill"].values[0] == near(bills - 1.2 / 800)
    mean_bill = plan["mean_bill"][0].to_series()
    assert mean_bill[["green", "red"]].values == near(bills - 1.2 / 800)
    assert np.isnan(mean_bill["blue"])


def test_energy_taken_when_called_down_is_paid_for_once(write):
    day = Day([driver("green", 1.5, count=1000)], {"day_ahead": 50, "reg_down": 10})
    plan = evaopt.solve(write([day], 1, products=["reg_down"]), gap=0)
    held_mw = 5.7 / (2 - 0.062)
    assert cash(plan)["reg_down_energy"] == near(-0.062 * held_mw * 50)
    assert plan["profit"].item() == near(-1.5 * 50 + 0.95 * 10 * held_mw)


def test_a_missing_kilowatt_loses_its_pay_and_is_fined(write):
    series = {"day_ahead": 0, "reg_up": 20}
    days = [Day([driver("green", 1.5, count=count)], series) for count in (2000, 4000)]
    plan = evaopt.solve(write(days, 1, products=["reg_up"], **UNCALLED), gap=0)
    assert cash(plan) == near({"reg_up_capacity": 60, "reg_up_shortfall": -30, "penalty": -6, "revenue_share": -1.5})


@pytest.mark.parametrize(
    ("product", "v2g", "discharged_kw", "hardware"),
    [("green", True, 4.2, 2), ("green", False, 0, 0), ("red", True, 0, 0)],
)
def test_only_some_products_have_v2g_and_pay_for_it(write, product, v2g, discharged_kw, hardware):
    car = driver(product, 3, count=10, battery_kwh=40, arrival_soc=0.5, max_discharge_kw=7)
    days = [Day([car, driver("blue", 5)], {"day_ahead": [100, 10]})]
    plan = evaopt.solve(write(days, 2, products=[], v2g=v2g), gap=0)
    assert max((plan["discharge"] - plan["charge"])[0, 0].item(), 0) == near(10 * discharged_kw)
    assert cash(plan).get("hardware", 0) == near(-hardware)
    if discharged_kw:
        assert plan["bill"][0, 0].item() == near((7.2 * 10 - 4.2 * 100) / 1000)


@pytest.mark.parametrize("approach", ["stochastic", "expected-value", "perfect-information", "direct"])
def test_a_session_that_the_horizon_cuts_pays_its_part(write, approach):
    days = [Day([driver("green", 6), driver("green", 0)], {"day_ahead": 50}), Day([], {"day_ahead": 50})]
    plan = evaopt.solve(write(days, 1, **PLAIN, service_fee=1), approach=approach)
    assert plan["cash"].sel(term="service_fee").values == near([0.25, 0])
    assert plan["mean_bill"].sel(charging_product="green")[0].item() == near(1 + 6 * 0.05)


GREEN = driver("green", 3)


@pytest.mark.parametrize(
    ("car", "options", "message"),
    [
        (replace(GREEN, depot="gren"), PLAIN, "session '0' has the unknown product 'gren'. Choose from: green, blue"),
        (replace(GREEN, depot=""), PLAIN, "no product|needs each session's product"),
        (GREEN, {"charging_products": {"green": {"mean_kw": 0}}}, "charging_products.green.mean_kw"),
        (GREEN, {"charging_products": {"green": {"mean_kw": 1}}}, "no charging product may hold 'reg_up'"),
        (GREEN, {"penalty": 0}, "free to break"),
        (GREEN, {"products": ["reg_up"] * 2}, "twice"),
        (GREEN, {"markets": {"ercot": {"products": ["reg_up"]}}}, r"\[markets.ercot\] both bid.*'reg_up'"),
    ],
)
def test_bad_input_is_named(write, car, options, message):
    series = {"day_ahead": 50, "reg_up": 1, "reg_down": 1, "reg_up_share": 0}
    with pytest.raises(InputError, match=message):
        evaopt.check(write([Day([car], series)], 1, **options))


def test_sessions_without_the_column_are_refused(tmp_path):
    with pytest.raises(InputError, match="Add a column `product`"):
        evaopt.check(Case([Day([GREEN], {"day_ahead": 50})], 1, markets={"ccp": PLAIN}).write(tmp_path))
