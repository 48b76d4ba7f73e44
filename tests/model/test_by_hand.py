"""Cars, batteries and the site limit, in cases worked by hand."""

import pytest

import evaopt
from evaopt.errors import EvaoptWarning
from support.audit import QUIET, near
from support.cases import ANY_SIZE, Car, Case, Day, one_day

pytestmark = QUIET
SERIES = ["day_ahead", "real_time", "reg_up", "reg_down", "reg_up_share", "reg_down_share"]


@pytest.fixture(params=["ph", "ef"])
def solve(request, tmp_path):
    return lambda case: evaopt.solve(case.write(tmp_path), method=request.param, gap=0).isel(scenario=0)


@pytest.fixture
def direct(tmp_path):
    return lambda case: evaopt.solve(case.write(tmp_path), approach="direct").isel(scenario=0)


def v2g_car(energy_kwh=0, soc=0.5, hours=2):
    return Car(0, hours, energy_kwh, 10, battery_kwh=40, arrival_soc=soc, max_discharge_kw=10)


def test_more_than_the_charger_can_give_is_unserved(tmp_path):
    result = evaopt.compare(one_day([Car(0, 2, 26, 7)], 2, {"day_ahead": [100, 5000]}).write(tmp_path))
    assert result["charge"].values.ravel() == near([7] * 10)
    assert result["unserved_energy"].values.ravel() == near([12] * 5)
    assert result["site_limited_energy"].values.ravel() == near([0] * 5)
    assert result["profit"].values.ravel() == near([-35.7] * 5)


def test_more_than_the_battery_can_take_is_unserved_at_the_meter(solve):
    car = Car(0, 3, 30, 11, count=2, battery_kwh=40, arrival_soc=0.7)
    plan = solve(one_day([car], 3, {"day_ahead": 100}, fleet={"max_soc": 0.9, "charge_efficiency": 0.8}))
    assert plan["charge"].sum().item() == near(2 * 8 / 0.8)
    assert plan["unserved_energy"].item() == near(2 * 20)


def test_a_part_step_gives_its_share_of_the_power(solve):
    plan = solve(one_day([Car(0.75, 2.5, 9, 8)], 3, {"day_ahead": [10, 90, 20]}))
    assert plan["charge"].values == near([2, 3, 4])


def test_a_negative_price_is_earned(solve):
    plan = solve(one_day([Car(0, 2, 5, 7)], 2, {"day_ahead": [30, -40]}))
    assert plan["charge"].values == near([0, 5])
    assert [plan["profit"].item(), plan["extra_energy"].item()] == near([0.2, 0])


def test_energy_beyond_the_target_is_reported(solve):
    car = Car(0, 2, 5, 7, count=3, battery_kwh=40, arrival_soc=0.5)
    plan = solve(one_day([car], 2, {"day_ahead": [30, -40]}, fleet={"charge_efficiency": 0.9}))
    assert [plan["profit"].item(), plan["extra_energy"].item(), plan["unserved_energy"].item()] == near([0.84, 6, 0])


def test_flat_prices_with_wear_cause_no_cycling(solve):
    plan = solve(one_day([v2g_car(6, hours=4)], 4, {"day_ahead": 50}, fleet={"wear_cost": 1}))
    assert [plan[key].sum().item() for key in ("charge", "discharge", "profit")] == near([6, 0, -0.3])


def test_a_car_without_v2g_never_discharges(solve):
    plan = solve(one_day([Car(0, 2, 0, 10, battery_kwh=40, arrival_soc=0.5)], 2, {"day_ahead": [9000, 1]}))
    assert [plan[key].sum().item() for key in ("charge", "discharge", "profit")] == near([0, 0, 0])


def test_v2g_sells_what_it_can_buy_back_and_pays_for_wear(solve):
    fleet = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8, "wear_cost": 50}
    plan = solve(one_day([v2g_car()], 2, {"day_ahead": [500, 20]}, fleet=fleet))
    assert plan["discharge"].values == near([7.2, 0])
    assert plan["cash"].sel(term="wear").item() == near(-0.36)
    assert plan["profit"].item() == near(3.6 - 0.2 - 0.36)


@pytest.mark.parametrize(("soc", "sold_kw"), [(0.1, 0), (0.3, 4), (1, 10)])
def test_v2g_stays_above_min_soc_or_where_it_arrived(solve, soc, sold_kw):
    plan = solve(one_day([v2g_car(soc=soc)], 2, {"day_ahead": [500, 20]}, fleet={"min_soc": 0.2, "max_soc": 0.9}))
    assert plan["baseline"].values == near([-sold_kw, sold_kw])


def test_wasting_energy_is_limited_to_taking_turns_and_reported(solve):
    """The battery is full, so d = c/4; taking turns, c + d = 10."""
    fleet = {"charge_efficiency": 0.5, "discharge_efficiency": 0.5}
    with pytest.warns(EvaoptWarning, match="discharge"):
        plan = solve(one_day([v2g_car(soc=1, hours=1)], 1, {"day_ahead": -100}, fleet=fleet))
    assert [plan[key].item() for key in ("charge", "discharge", "simultaneous_energy", "profit")] == near(
        [8, 2, 2, 0.6]
    )


@pytest.mark.parametrize("method", ["ph", "ef"])
@pytest.mark.parametrize("bid_sizes", [ANY_SIZE, {}])
@pytest.mark.parametrize(
    ("fleets", "price"), [([[], []], 0.5), ([[v2g_car(5)], []], 0), ([[v2g_car(5)], [Car(0, 2, 3, 7, count=50)]], 0)]
)
def test_no_cars_or_no_prices_earn_nothing(tmp_path, fleets, price, bid_sizes, method):
    case = Case([Day(cars, dict.fromkeys(SERIES, price)) for cars in fleets], 2, markets={"ercot": bid_sizes})
    result = evaopt.compare(case.write(tmp_path), method=method)
    assert result["profit"].values.ravel() == near([0] * 10)
    assert result["unserved_energy"].values.ravel() == near([0] * 10)
    assert result["bound"].sel(approach=["stochastic", "robust"]).values == near([0, 0])


@pytest.mark.parametrize(
    ("edges", "car", "charge_kw"),
    [
        ("prorate", Car(2, 4, 12, 10), [0, 0, 6]),
        ("prorate", Car(-3, 1, 12, 10), [3, 0, 0]),
        ("wrap", Car(2, 4, 12, 10), [10, 0, 2]),
        ("wrap", Car(1, 7, 24, 10), [10, 2, 0]),
    ],
)
def test_a_stay_that_crosses_an_end(solve, edges, car, charge_kw):
    plan = solve(one_day([car], 3, {"day_ahead": [10, 20, 30]}, edges=edges))
    assert plan["charge"].values == near(charge_kw)
    assert plan["unserved_energy"].item() == near(0)


def test_a_site_limit_that_leaves_room_only_moves_the_charging(solve):
    plan = solve(one_day([Car(0, 2, 7, 7, count=2)], 2, {"day_ahead": [90, 10]}, fleet={"site_limit_kw": 10}))
    assert plan["charge"].values == near([4, 10])
    assert plan["unserved_energy"].item() == near(0)


def test_a_site_limit_lowers_targets_by_the_least_amount_at_any_price(solve):
    """The chargers could give 21 of the 24 kWh. The site gives 8 in the first hour, and one charger 7 in the second."""
    cars = [Car(0, 1, 10, 7), Car(0, 2, 14, 7)]
    plan = solve(one_day(cars, 2, {"day_ahead": 9000}, fleet={"site_limit_kw": 8, "charge_efficiency": 0.9}))
    assert plan["charge"].values == near([8, 7])
    assert [plan["site_limited_energy"].item(), plan["unserved_energy"].item()] == near([6, 9])


def test_a_site_limit_caps_export_too(solve):
    plan = solve(one_day([v2g_car(hours=3)], 3, {"day_ahead": [500, 20, 20]}, fleet={"site_limit_kw": 4}))
    assert plan["baseline"].values[0] == near(-4)


def test_direct_charging_starts_at_once_and_pays_the_day_ahead_price_alone(direct):
    series = {"day_ahead": [100, 200, 10, 10], "real_time": 999}
    plan = direct(one_day([Car(0.5, 4, 13, 8, count=2)], 4, series, energy={"imbalance_fee": 50}))
    assert plan["charge"].values == near([8, 16, 2, 0])
    assert plan["profit"].item() == near(-0.8 - 3.2 - 0.02)


def test_direct_charging_behind_a_site_limit_is_as_early_as_it_can_be(direct):
    cars = [Car(0, 4, 14, 7), Car(0, 1, 7, 7)]
    plan = direct(one_day(cars, 4, {"day_ahead": [90, 50, 20, 10]}, fleet={"site_limit_kw": 10}))
    assert plan["charge"].values == near([10, 7, 4, 0])
    assert plan["unserved_energy"].item() == near(0)


def test_direct_charging_reports_what_the_site_limit_withholds(direct):
    plan = direct(one_day([Car(0, 2, 14, 7, count=2)], 2, {"day_ahead": 50}, fleet={"site_limit_kw": 10}))
    assert plan["charge"].values == near([10, 10])
    assert [plan["site_limited_energy"].item(), plan["unserved_energy"].item()] == near([8, 8])


def test_direct_charging_of_a_wrapped_stay_starts_at_its_arrival(direct):
    plan = direct(one_day([Car(2, 5, 12, 10)], 4, {"day_ahead": 50}, edges="wrap", fleet={"site_limit_kw": 5}))
    assert plan["charge"].values == near([2, 0, 5, 5])
