"""Shadow prices against hand calculation, and against finite differences of whole solves."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import evaopt
from evaopt.commands import solving
from evaopt.model.problem import Problem
from evaopt.solver import limit_prices, planning, reserve_prices
from evaopt.solver.scenario_solvers import dispatch_alone
from support.audit import QUIET, near
from support.cases import ANY_SIZE, Car, Case, Day, one_day
from support.slow import slow

pytestmark = QUIET
CASES = Path(__file__).resolve().parents[3] / "shared" / "cases"
METHODS = pytest.mark.parametrize("method", ["ph", "ef"])
NO_CALLS = {"reg_up_share": 0, "reg_down_share": 0}


def ercot(*products, **options):
    return {"ercot": {"products": list(products), "endurance_hours": 0, **ANY_SIZE, **options}}


def behind(case, limit_kw):
    return replace(case, fleet=case.fleet | {"site_limit_kw": limit_kw})


def crowd(cars, days=3, **options):
    """Cars that all differ, so that kinks are many and small."""
    random = np.random.default_rng(1)

    def day():
        stays = random.uniform([0, 5, 4], [3, 8, 12], (cars, 3))
        prices = {name: random.uniform(*span, 8) for name, span in (("day_ahead", (20, 60)), ("reg_up", (10, 30)))}
        series = prices | {"reg_down": random.uniform(10, 30, 8), "reg_up_share": 0.1, "reg_down_share": 0.2}
        return Day([Car(round(a, 1), round(b, 1), round(kwh, 2), 7) for a, b, kwh in stays.tolist()], series)

    return Case([day() for _ in range(days)], 8, markets=ercot("reg_up", "reg_down"), **options)


@METHODS
@pytest.mark.parametrize("step_minutes", [60, 30])
def test_a_reserve_costs_the_dearer_charging_or_else_the_missing_megawatt(tmp_path, method, step_minutes):
    # The car fills up in hour 0, and holds all that it can there. To hold in hour 1, it would charge at 50 for 20.
    hourly = {"day_ahead": [20, 50, 10], "reg_up": [5, 15, 7]}
    series = {name: np.repeat(values, 60 // step_minutes) for name, values in hourly.items()} | NO_CALLS
    case = one_day([Car(0, 2, 10, 10)], 3, series, markets=ercot("reg_up"), step_minutes=step_minutes)
    plan = evaopt.solve(case.write(tmp_path), method=method, gap=1e-7)
    cost = plan["expected_reserve_shadow_price"]
    # The kWh that moves also leaves hour 0's bid short, at 3 × 5. That adds up to the 3 × 15 of going without.
    assert cost.sel(product="reg_up").values == near(np.repeat([3 * 5, 45, 3 * 7], 60 // step_minutes), 1e-4)
    assert cost.sel(product="day_ahead").isnull().all()


@METHODS
def test_where_nothing_is_bid_the_cost_is_that_of_the_first_megawatt_net_of_its_calls(tmp_path, method):
    # A MW held in hour 1 needs a baseline of 1 MW at 50. A fifth is called and paid back; the rest saves 20.
    series = {"day_ahead": [20, 50], "reg_up": [0, 15], "reg_up_share": [0, 0.2]}
    case = one_day([Car(0, 2, 8, 10)], 2, series, markets=ercot("reg_up"))
    plan = evaopt.solve(case.write(tmp_path), method=method, gap=1e-7).sel(product="reg_up").isel(time=1)
    assert plan["position"].item() == near(0)
    assert plan["reserve_shadow_price"].item() == near(50 - 0.2 * 50 - 0.8 * 20, 1e-4)


def solve_and_keep(path, monkeypatch, **options):
    kept = []
    monkeypatch.setattr(solving, "with_prices", lambda *given: kept.append(given) or planning.with_prices(*given))
    return evaopt.solve(path, **options), *kept[0][:2]


def cost_of_a_larger_bid(model, outcome, product, step, more_kw):
    """Per MW and hour, from two dispatches, without the capacity payment. The step must be a whole bid period."""
    markets = model.markets
    is_bid = markets.decisions.columns == markets.position_kw[product].matrix.indices[step]
    less, more = (
        dispatch_alone(model, outcome.decisions + is_bid * kw / markets.unit_kw(product)) for kw in (0, more_kw)
    )
    paid = more.cash[f"{product}_capacity"] - less.cash[f"{product}_capacity"]
    return (less.profit - more.profit + paid) / more_kw * 1000


@pytest.mark.skipif(not CASES.is_dir(), reason="the shared cases are not here")
@pytest.mark.parametrize(
    ("name", "method", "approach"),
    [
        ("ercot", "ef", "stochastic"),
        ("ercot", "ph", "robust-budget:4"),
        slow("sweden-limited", "ph", "cvar"),
        ("sweden-limited", "ef", "expected-value"),
        slow("ercot-lots", "ef", "stochastic"),
    ],
)
def test_reserves_match_a_dispatch_with_a_larger_bid(monkeypatch, name, method, approach):
    result, plan, problem = solve_and_keep(CASES / name / "study.toml", monkeypatch, method=method, approach=approach)
    for product in plan.outcomes[1].shortfall_kw:
        steps = list(range(1, 24, 3))
        expected = [cost_of_a_larger_bid(problem.models[1], plan.outcomes[1], product, step, 1e-3) for step in steps]
        found = result["reserve_shadow_price"].sel(product=product).values[1, steps]
        assert found == pytest.approx(expected, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("large_columns", [0, 10**6], ids=["interior", "simplex"])
def test_a_large_studys_duals_lie_between_the_two_derivatives(tmp_path, monkeypatch, large_columns):
    monkeypatch.setattr(reserve_prices, "EXACT_PRICE_COLUMNS", 0)
    monkeypatch.setattr(planning, "_LARGE_COLUMNS", large_columns)
    result, plan, problem = solve_and_keep(crowd(70, 2).write(tmp_path), monkeypatch, method="auto")
    assert "dual" in result["reserve_shadow_price_note"].item()
    found = result["reserve_shadow_price"].sel(product="reg_down").values[0]
    assert np.isfinite(found).sum() >= 4
    for step in np.flatnonzero(np.isfinite(found) & (plan.outcomes[0].position_kw["reg_down"] > 1))[:4]:
        less, more = (cost_of_a_larger_bid(problem.models[0], plan.outcomes[0], "reg_down", step, kw) for kw in (-1, 1))
        assert less - 0.05 <= found[step] <= more + 0.05


@METHODS
@pytest.mark.parametrize(("limit_kw", "expected"), [(6, [0.08, 0]), (10, [0, 0]), (50, [0, 0])])
def test_a_kilowatt_of_the_site_moves_energy_to_the_cheap_hour(tmp_path, method, limit_kw, expected):
    # At 10 kW the limit is just reached: one kW less would cost, and one more gains nothing.
    case = behind(one_day([Car(0, 2, 10, 20)], 2, {"day_ahead": [20, 100]}), limit_kw)
    plan = evaopt.solve(case.write(tmp_path), method=method)
    assert plan["site_limit_shadow_price"].values == near(expected)
    assert plan["total_site_limit_shadow_price"].item() == near(sum(expected))


@pytest.mark.parametrize(("lot_mw", "expected"), [(0, 0.012), (0.002, 0)])
def test_room_for_a_larger_bid_counts_unless_it_takes_a_whole_lot(tmp_path, lot_mw, expected):
    car = Car(0, 1, 0, 10, battery_kwh=100, arrival_soc=0.5)
    case = one_day(
        [car], 1, {"day_ahead": 20, "reg_down": 12, **NO_CALLS}, markets=ercot("reg_down", bid_step_mw=lot_mw)
    )
    assert evaopt.solve(behind(case, 6).write(tmp_path))["total_site_limit_shadow_price"].item() == near(expected)


@METHODS
@pytest.mark.parametrize("approach", ["stochastic", "cvar", "robust", "distributionally-robust", "perfect-information"])
def test_the_site_limit_matches_a_solve_with_a_wider_one(tmp_path, method, approach):
    def solve(limit_kw, method):
        return evaopt.solve(behind(crowd(5), limit_kw).write(tmp_path), approach=approach, method=method)

    slope = (solve(14.001, "ef")["objective"] - solve(14, "ef")["objective"]).item() / 0.001
    assert slope > 0.01
    assert solve(14, method)["total_site_limit_shadow_price"].item() == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize("approach", ["stochastic", "robust"])
def test_the_interior_point_method_prices_the_site_limit_alike(tmp_path, monkeypatch, approach):
    def solve(limit_kw):
        return evaopt.solve(behind(crowd(20), limit_kw).write(tmp_path), approach=approach, method="ef")

    slope = (solve(60.01)["objective"] - solve(59.99)["objective"]).item() / 0.02
    monkeypatch.setattr(limit_prices, "EXACT_PRICE_COLUMNS", 0)
    plan = solve(60)
    assert "interior" in plan["limit_shadow_price_note"].item()
    assert plan["total_site_limit_shadow_price"].item() == pytest.approx(slope, rel=0.01)


def test_a_limit_that_keeps_energy_from_drivers_has_no_price(tmp_path):
    plan = evaopt.solve(behind(one_day([Car(0, 2, 10, 20)], 2, {"day_ahead": [20, 100]}), 4).write(tmp_path))
    assert plan["site_limit_shadow_price"].isnull().all()
    assert "keeps energy from the drivers" in plan["limit_shadow_price_note"].item()


def test_plans_without_prices_say_why_and_all_survives_the_file(tmp_path):
    approaches, out = ["stochastic", "expected-value", "robust-budget:2", "direct"], tmp_path / "result.nc"
    result = evaopt.compare(behind(crowd(5), 14).write(tmp_path), approaches=approaches, out=out)
    assert result["total_site_limit_shadow_price"].notnull().values.tolist() == [True, False, False, False]
    assert [note.startswith("none: ") for note in result["limit_shadow_price_note"].values] == [False, True, True, True]
    assert result["reserve_shadow_price"].sel(approach="direct").isnull().all()
    stored, names = xr.load_dataset(out), [name for name in result if "shadow_price" in name]
    assert len(names) == 6
    for name in names:
        xr.testing.assert_identical(stored[name].variable, result[name].variable)
    assert stored["reserve_shadow_price"].attrs["units"] == f"{result.attrs['currency']}/(MW h)"


def test_given_bids_are_priced_as_they_stand(tmp_path):
    # 4 kW of the 6 are sold, so the next costs nothing to hold. With all 6 sold it would be missing, at 3 × 12.
    car = Car(0, 1, 0, 10, battery_kwh=100, arrival_soc=0.5)
    path = behind(one_day([car], 1, {"day_ahead": 20, "reg_down": 12, **NO_CALLS}, markets=ercot("reg_down")), 6).write(
        tmp_path
    )
    bids = evaopt.bids(evaopt.solve(path, method="ef"))
    for share, cost, worth in ((4 / 6, 0, 0), (1, 36, 0), (8 / 6, 36, 0.036)):
        given = evaopt.evaluate(path, bids.assign(mw=share * bids["mw"]))
        assert given["reserve_shadow_price"].sel(product="reg_down").item() == near(cost)
        assert given["total_site_limit_shadow_price"].item() == near(worth)


def test_an_estimated_fleet_is_priced_from_samples(tmp_path, monkeypatch):
    # The cars are all but alike, and a halved bid lies on no large kink, so any sample must agree with the whole.
    case, cars = crowd(1, 2), [Car(0, 8, 16 + number / 1000, 7) for number in range(100)]
    path = behind(replace(case, days=[replace(day, cars=cars) for day in case.days]), 400).write(tmp_path)
    plan = evaopt.solve(path, method="auto")
    bids = evaopt.bids(plan).assign(mw=lambda table: table["mw"] / 2)
    exact = evaopt.evaluate(path, bids)["expected_reserve_shadow_price"]
    monkeypatch.setattr(Problem, "is_huge", True)
    cost = evaopt.evaluate(path, bids)["expected_reserve_shadow_price"]
    assert cost.count() >= 8
    assert abs(cost - exact).max() <= 0.01 * abs(exact).mean()
    estimated, name = evaopt.solve(path, method="auto"), "total_site_limit_shadow_price"
    assert "estimated from" in estimated["limit_shadow_price_note"].item()
    assert estimated[name].item() == pytest.approx(plan[name].item(), rel=0.01)
