"""ERCOT's reserves, in cases worked by hand."""

import pytest

import evaopt
from evaopt.errors import InputError
from support.audit import QUIET, near
from support.cases import ANY_SIZE, Car, Case, Day, one_day

pytestmark = QUIET


@pytest.fixture(params=["ph", "ef"])
def solve(request, tmp_path):
    return lambda case: evaopt.solve(case.write(tmp_path), method=request.param, gap=0)


def market(*products, **options):
    return {"ercot": {"products": list(products), **ANY_SIZE, **options}}


def paying(product, price=100, share=0):
    return {"day_ahead": 0, product: price, f"{product}_share": share}


def bid_kw(plan, product):
    return plan["position"].sel(product=product).values[0]


def roomy(count=1, arrival=0):
    """A car that wants nothing, and can take 10 kW more."""
    return Car(arrival, 1, 0, 10, count, battery_kwh=100, arrival_soc=0.2)


@pytest.mark.parametrize(
    ("product", "options", "hours"),
    [
        *((product, {}, 0.5) for product in ("reg_up", "reg_down", "rrs")),
        ("ecrs", {}, 1),
        ("non_spin", {}, 4),
        ("non_spin", {"endurance_hours": 2}, 2),
        ("ramp_up", {"endurance_hours": {"ramp_up": 0.25}}, 0.25),
        ("ramp_down", {"endurance_hours": {"ramp_down": 0.25}}, 0.25),
    ],
)
def test_a_small_battery_holds_what_lasts_for_the_endurance(solve, product, options, hours):
    """The car leaves with the 5 kWh that it came with at least, and has room for 5 more."""
    car = Car(0, 1, 0, 100, battery_kwh=10, arrival_soc=0.5, max_discharge_kw=100)
    plan = solve(one_day([car], 1, paying(product), markets=market(product, **options)))
    assert bid_kw(plan, product) == near([5 / hours])
    assert plan["charge"].item() - plan["discharge"].item() == near(0 if product.endswith("down") else 5)


def test_ramping_needs_an_endurance(tmp_path):
    with pytest.raises(InputError, match=r"ramp_up.*endurance_hours"):
        evaopt.solve(one_day([roomy()], 1, paying("ramp_up"), markets=market("ramp_up")).write(tmp_path))


def test_a_car_that_needs_every_minute_holds_no_up_reserve(solve):
    plan = solve(one_day([Car(0, 2, 14, 7)], 2, paying("reg_up"), markets=market("reg_up")))
    assert bid_kw(plan, "reg_up") == near([0, 0])


def test_a_car_holds_nothing_in_a_part_step(solve):
    plan = solve(one_day([roomy(), roomy(arrival=0.1)], 1, paying("reg_down"), markets=market("reg_down")))
    assert bid_kw(plan, "reg_down") == near([10])


def test_no_kilowatt_is_sold_twice(solve):
    series = paying("reg_down", 60) | paying("ramp_down", 70)
    plan = solve(one_day([roomy()], 1, series, markets=market("reg_down", "ramp_down", endurance_hours=0.5)))
    assert [*bid_kw(plan, "reg_down"), *bid_kw(plan, "ramp_down")] == near([0, 10])


def test_the_site_limit_leaves_room_for_a_call(solve):
    case = one_day([roomy(5)], 1, paying("reg_down"), markets=market("reg_down"), fleet={"site_limit_kw": 32})
    assert bid_kw(solve(case), "reg_down") == near([32])


def test_called_energy_charges_the_car_at_the_real_time_price(solve):
    series = paying("reg_down", share=0.2) | {"day_ahead": 50, "real_time": 30}
    plan = solve(one_day([roomy()], 1, series, markets=market("reg_down")))
    assert [plan["charge"].item(), plan["baseline"].item()] == near([2, 0])
    assert plan["cash"].sel(term=["reg_down_capacity", "reg_down_energy"]).values[0] == near([1, -0.06])


@pytest.mark.parametrize(
    ("options", "buy_back", "missing_price"),
    [
        ({}, {}, 300),
        ({"shortfall_multiplier": 1.5}, {"reg_down_real_time": 20}, 150),
        ({"shortfall_floor": 400}, {"reg_down_real_time": 350}, 400),
        ({"shortfall_floor": 400}, {"reg_down_real_time": 700}, 700),
    ],
)
def test_a_missing_megawatt_costs_the_highest_of_three_prices(solve, options, buy_back, missing_price):
    series = paying("reg_down") | buy_back
    plan = solve(Case([Day([roomy()], series, 9), Day([], series, 1)], 1, markets=market("reg_down", **options)))
    assert plan["shortfall"].sel(product="reg_down").values.ravel() == near([0, 10])
    assert plan["profit"].values == near([1, 1 - missing_price / 100])
    assert plan["delivered_share"].item() == near(0.9)


@pytest.mark.parametrize(
    ("held_kw", "min_bid_mw", "bid_step_mw", "expected_kw"),
    [
        (270, 0.1, 0.1, 200),
        (300, 0.1, 0.1, 300),
        (90, 0.1, 0.1, 0),
        (270, 0.25, 0.1, 0),
        (370, 0.25, 0.1, 300),
        (270, 0.25, 0, 270),
        (240, 0.25, 0, 0),
        (210, 0.21, 0.07, 210),
        (270, 0, 0.05, 250),
    ],
)
def test_a_bid_is_nothing_or_whole_lots_above_the_minimum(solve, held_kw, min_bid_mw, bid_step_mw, expected_kw):
    markets = market("reg_down", min_bid_mw=min_bid_mw, bid_step_mw=bid_step_mw)
    plan = solve(one_day([roomy(held_kw / 10)], 1, paying("reg_down"), markets=markets))
    assert bid_kw(plan, "reg_down") == near([expected_kw])
    assert evaopt.bids(plan).query("product == 'reg_down'")["mw"].sum() == near(expected_kw / 1000)


@pytest.mark.parametrize(("count", "expected_kw"), [(6, 0), (7, 100)])
def test_the_minimum_is_bid_with_a_shortfall_only_if_that_pays(solve, count, expected_kw):
    """At three times the price for what is missing, two thirds must be held. The late cars only raise the cap."""
    cars = [roomy(count), roomy(10, arrival=0.5)]
    plan = solve(one_day(cars, 1, paying("reg_down"), markets=market("reg_down", min_bid_mw=0.1)))
    assert bid_kw(plan, "reg_down") == near([expected_kw])
