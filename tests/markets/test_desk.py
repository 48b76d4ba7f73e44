"""Markets written on the public API alone, solved by both methods."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pyomo.core as pyo
import pytest

import evaopt
from evaopt.api import Gate, Leg, Market, Report, Reserve, ReserveOptions, Series, register_plugin, unregister_plugin
from evaopt.errors import EvaoptError, PluginError
from support.audit import QUIET, check_bids, check_bracket, check_cars, check_cash, check_profits, near
from support.cases import ANY_SIZE, Car, Case, Day, one_day
from support.linear import total
from support.random_cases import random_car, random_series
from support.reference import Reference
from support.rules import Rule, Side

pytestmark = QUIET
both_methods = pytest.mark.parametrize("method", ["ph", "ef"])
both_measures = pytest.mark.parametrize("approach", ["stochastic", "robust"])

EARLY = Gate("early", dt.time(0, 30))
CALLED_PRICE = Series("called", "per MWh")
BAND = Reserve(
    "band",
    "early",
    [
        Leg("up", 1.3, 0.75, Series("band_up_share", "share"), CALLED_PRICE),
        Leg("down", 1.1, 0.25, Series("band_down_share", "share"), CALLED_PRICE),
    ],
)
BAND_RULE = Rule(
    "band", (Side(1, 1.3, 0.75, "band_up_share", "called"), Side(-1, 1.1, 0.25, "band_down_share", "called")), "early"
)


@pytest.fixture
def plug_in():
    """Register the market `trial`, with the given `build`."""
    registered = []

    def register(build, series=(), **hooks):
        members = {"build": build, "gates": lambda _: [EARLY], "series": lambda _: series, **hooks}
        registered.append(type("Trial", (Market,), {"name": "trial", "options_type": ReserveOptions, **members}))
        register_plugin(registered[-1])

    yield register
    for market in registered:
        unregister_plugin(market)


def offer_band(market, desk):
    desk.offer(BAND, market.options)


def band_case(seed, options=ANY_SIZE):
    """Four scenarios, which the day-ahead gate tells apart in pairs. Each has a car that can hold some of the band."""
    random = np.random.default_rng(seed)
    days = []
    for number, node in enumerate(["cold", "mild", "mild", "cold"]):
        series = random_series(random, 4, ["reg_down"])
        series |= {name: random.uniform(0, 0.3, 4) for name in ("band_up_share", "band_down_share")}
        series |= {"band": random.uniform(80, 200, 4), "called": random.uniform(0, 100, 4)}
        steady = Car(0, 4, 8, 11, 4 + 2 * number, 60, 0.5, 7)
        days.append(
            Day([steady, random_car(random, 4), random_car(random, 4)], series, number + 1, {"day_ahead": node})
        )
    fleet = {"charge_efficiency": 0.9, "discharge_efficiency": 0.85, "wear_cost": 10}
    markets = {"trial": options, "ercot": {"products": ["reg_down"], **ANY_SIZE}}
    return Case(days, 4, fleet=fleet, energy={"imbalance_fee": 8}, markets=markets)


def solve_and_check(reference, folder, approach, method):
    plan = evaopt.solve(reference.case.write(folder), approach=approach, method=method, gap=1e-4)
    optimum = reference.optimum(approach)
    check_bracket(plan, optimum)
    check_bids(plan, reference)
    check_profits(plan, reference)
    check_cars(plan, reference.case)
    assert plan["status"].item() == "gap reached"
    assert plan["gap"].item() <= 1e-4 + 1e-6
    assert method == "ph" or plan["objective"].item() == near(optimum, 1e-5)
    return plan


@both_methods
@both_measures
@pytest.mark.parametrize(("seed", "min_kw", "lot_kw"), [(1, 0, 0), (2, 30, 10)])
def test_a_tree_with_an_earlier_gate(tmp_path, plug_in, seed, min_kw, lot_kw, approach, method):
    plug_in(offer_band, BAND.series())
    case = band_case(seed, {"min_bid_mw": min_kw / 1000, "bid_step_mw": lot_kw / 1000})
    reference = Reference(case, [replace(BAND_RULE, min_kw=min_kw, lot_kw=lot_kw)])
    plan = solve_and_check(reference, tmp_path, approach, method)
    check_cash(plan, case, reference.rules)
    band, later = plan["position"].sel(product="band").values, plan["position"].drop_sel(product="band").values
    assert list(plan["gate_name"].values) == ["early", "day_ahead", "real_time"]
    assert band.max() > 1
    assert np.ptp(band, axis=0).max() == near(0, 1e-9)
    assert later[[0, 1]] == near(later[[3, 2]], 1e-9)
    assert np.abs(later[0] - later[1]).max() > 1


@both_methods
def test_different_cars_may_hold_the_two_legs(tmp_path, plug_in, method):
    """One car is full and one is nearly empty, and power is too dear to store."""
    both = Reserve("both", "early", [Leg("up", endurance_hours=0.5), Leg("down", endurance_hours=0.5)])
    plug_in(lambda market, desk: desk.offer(both, market.options), both.series())
    cars = [Car(0, 3, 0, 8, 1, 40, 1, 6), Car(0, 3, 0, 9, 1, 40, 0.1)]
    case = one_day(cars, 3, {"day_ahead": 900, "both": [100, 0, 0]}, fleet={"wear_cost": 900})
    plan = evaopt.solve(replace(case, markets={"trial": ANY_SIZE}).write(tmp_path), method=method, gap=0)
    assert plan["position"].sel(product="both").values[0, 0] == near(6)


@both_methods
def test_only_a_group_holds_a_reserve_that_is_limited_to_it(tmp_path, plug_in, method):
    def build(market, desk):
        desk.offer(replace(BAND, eligible={"depot": ["south"]}), market.options)
        desk.report("south_kw", desk.fleet.where(depot=["south"]).charge_kw, units="kW", long_name="southern charging")

    plug_in(build, BAND.series())
    case = band_case(3)
    days = [replace(day, cars=[replace(day.cars[0], depot="south"), *day.cars[1:]]) for day in case.days]
    case = replace(case, days=days)
    reference = Reference(case, [replace(BAND_RULE, depots=("south",))])
    plan = solve_and_check(reference, tmp_path, "stochastic", method)
    assert plan["bound"].item() < Reference(case, [BAND_RULE]).stochastic() - 0.1
    first_car = evaopt.dispatch(plan, scenario="s0").query("vehicle == '0'")
    assert plan["south_kw"].sel(scenario="s0").values == near(4 * first_car["charge_kw"].to_numpy())


def offer_firm_band(market, desk):
    offer = desk.offer(BAND, market.options)
    desk.block.firm = pyo.Constraint(desk.steps, rule=lambda _, t: offer.shortfall_kw[t] <= 0)


@both_methods
@both_measures
@pytest.mark.parametrize(("seed", "min_kw", "lot_kw"), [(4, 0, 0), (5, 20, 10)])
def test_a_market_that_allows_no_shortfall(tmp_path, plug_in, seed, min_kw, lot_kw, approach, method):
    plug_in(offer_firm_band, BAND.series())
    case = band_case(seed, {"min_bid_mw": min_kw / 1000, "bid_step_mw": lot_kw / 1000})
    reference = Reference(case, [replace(BAND_RULE, min_kw=min_kw, lot_kw=lot_kw, is_firm=True)])
    plan = solve_and_check(reference, tmp_path, approach, method)
    assert plan["shortfall"].sel(product="band").max().item() == near(0)
    assert plan["position"].sel(product="band").max().item() > 1


@both_methods
def test_a_market_that_allows_no_shortfall_gets_a_plan_in_no_time(tmp_path, plug_in, method):
    plug_in(offer_firm_band, BAND.series())
    reference = Reference(band_case(4), [replace(BAND_RULE, is_firm=True)])
    plan = evaopt.solve(reference.case.write(tmp_path), method=method, time_limit=0)
    check_bracket(plan, reference.stochastic())
    check_profits(plan, reference)


@both_methods
@both_measures
def test_an_integer_decided_in_real_time(tmp_path, plug_in, approach, method):
    def build(_, desk):
        desk.block.is_open = is_open = pyo.Var(desk.steps, domain=pyo.Binary)
        desk.block.door = pyo.Constraint(desk.steps, rule=lambda _, t: desk.fleet.charge_kw[t] <= 400 * is_open[t])
        desk.cash("attendant", -0.8 * sum(is_open.values()))

    def attendant(programme, charge_kw):
        is_open = [programme.variable(0, 1, integer=True) for _ in charge_kw]
        for kw, flag in zip(charge_kw, is_open, strict=True):
            programme.at_most(kw, 400 * flag)
        return -0.8 * total(is_open)

    plug_in(build)
    case = replace(band_case(6), markets={"trial": {}})
    plan = solve_and_check(Reference(case, more_cash=attendant), tmp_path, approach, method)
    assert plan["cash"].sel(term="attendant").values == near(-0.8 * (plan["charge"] > 1e-4).sum("time").values)


def squares_the_load(_, desk):
    desk.cash("losses", -(desk.fleet.charge_kw[0] ** 2))


def multiplies_in_a_constraint(_, desk):
    desk.block.product = pyo.Constraint(expr=desk.fleet.charge_kw[0] * desk.fleet.charge_kw[1] <= 1)


def leaves_a_decision_unbounded(_, desk):
    desk.block.size = pyo.Var(bounds=(0, None))
    desk.decide_at("early", desk.block.size)


def earns_without_limit(_, desk):
    desk.block.size = pyo.Var(bounds=(0, None))
    desk.cash("windfall", desk.block.size)


def reads_an_unlisted_series(_, desk):
    desk.read(Series("wind", "MW"))


def names_an_unknown_gate(_, desk):
    desk.buy_energy("intraday", "earli")


@both_methods
@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (squares_the_load, PluginError, "'losses' is not linear"),
        (multiplies_in_a_constraint, PluginError, "'product' is not linear"),
        (leaves_a_decision_unbounded, PluginError, "'size'.*bound"),
        (earns_without_limit, EvaoptError, "bound"),
        (reads_an_unlisted_series, PluginError, r"'wind'.*series\(\)"),
        (names_an_unknown_gate, PluginError, "'earli'.*Did you mean 'early'"),
    ],
)
def test_a_faulty_market_is_named(tmp_path, plug_in, build, error, message, method):
    plug_in(build)
    case = one_day([Car(0, 2, 5, 7)], 2, {"day_ahead": 50}, markets={"trial": {}})
    with pytest.raises(error, match=f"'trial'.*{message}"):
        evaopt.solve(case.write(tmp_path), method=method)


def test_a_market_sees_each_car_after_dispatch(tmp_path, plug_in):
    def review(_, dispatch):
        kwh = dispatch.charged_kwh @ np.array([1.0, 0.0])
        return {"early_energy": Report(kwh, "kWh", "first hour's energy", "vehicle", tuple(dispatch.sessions["id"]))}

    plug_in(lambda *_: None, review=review)
    case = one_day([Car(0, 2, 5, 7, count=3), Car(0, 2, 9, 7)], 2, {"day_ahead": [50, 20]}, markets={"trial": {}})
    result = evaopt.compare(case.write(tmp_path), approaches=["stochastic", "direct"])
    assert result["early_energy"].values.ravel() == near([0, 2, 5, 7])


@pytest.mark.parametrize(
    ("name", "values", "message"), [("odd", [1, 2, 3], "'odd' has the shape"), ("energy_price", 1, "already reported")]
)
def test_a_faulty_review_is_named(tmp_path, plug_in, name, values, message):
    plug_in(lambda *_: None, review=lambda *_: {name: Report(values, "1", "trial")})
    with pytest.raises(PluginError, match=f"'trial'.*{message}"):
        evaopt.solve(one_day([Car(0, 2, 5, 7)], 2, {"day_ahead": 50}, markets={"trial": {}}).write(tmp_path))
