"""The model-predictive controllers, on days that can be worked out by hand."""

import numpy as np
import pandas as pd
import pyomo.core as pyo
import pytest

import evaopt
from backtesting.lived import RESERVE, at, daily, prices, run, write
from evaopt.api import Market, register_plugin, unregister_plugin
from evaopt.backtesting import mpc, two_stage
from support.audit import QUIET
from support.cases import Car, Case, Day

pytestmark = QUIET


@pytest.fixture(params=["simplex", "interior point"])
def tolerance(request, monkeypatch):
    """Of a kW. The interior-point method stops at a gap."""
    if request.param == "simplex":
        return 1e-6
    monkeypatch.setattr(two_stage, "_FEW_COLUMNS", 0)
    monkeypatch.setattr(two_stage, "LiveProgram", None)  # so that it cannot fall back
    return 0.01


def second_car_on_one_day_in_four(folder, policy):
    """10 kW are bought for the second hour. A deficit costs 70 in the first and 200 then; a surplus earns 50."""
    series, first = {"day_ahead": [60, 50], "real_time": [70, 200]}, Car(0, 2, 10, 10)
    days = [Day([first, Car(1, 2, 10, 10)], series), *[Day([first], series)] * 3]
    bids = pd.DataFrame({"product": ["day_ahead"], "start": ["2024-01-09T01:00Z"], "mw": [0.01]})
    study = Case(days, 2).write(folder)
    return 1000 * evaopt.evaluate(study, bids, operate=True, policy=policy)["operated_profit"].values


def test_several_futures_hedge_against_a_car_that_may_come(tmp_path, tolerance):
    # Charging early costs 70, and frees a kW that is worth 200 / 4 + 50 · 3/4 = 87.5.
    profits = second_car_on_one_day_in_four(tmp_path, "stochastic")
    assert profits == pytest.approx([-500 - 700, *[-500 - 700 + 500] * 3], abs=200 * tolerance)


def test_the_mean_future_makes_room_for_a_part_of_that_car_only(tmp_path):
    early_kw = 2.5 / (1 + 0.5 * np.sqrt(3))  # a quarter of it, less half its relative spread
    profits = second_car_on_one_day_in_four(tmp_path, "mean-future")
    busy, quiet = -500 - 70 * early_kw - 200 * (10 - early_kw), -500 - 20 * early_kw
    assert profits == pytest.approx([busy, quiet, quiet, quiet], abs=1e-3)


def test_a_limit_is_filled_in_the_order_of_prices(tmp_path, tolerance):
    series = prices(day_ahead=(100, {10: 30, 11: 20}))
    result = run(write(tmp_path, series, daily(8, 12, 10).assign(count=2), fleet="site_limit_kw = 12"))
    assert result["charge"].values[0, 8:12] == pytest.approx([0, 0, 8, 12], abs=10 * tolerance)


def test_of_the_newcomers_the_one_with_less_laxity_charges_first(tmp_path):
    # Both come in the cheap hour's last quarter. The first needs 2 kWh more than the next cheap hour can give it.
    series = prices(day_ahead=(100, {8: 50, 9: 40, 13: 30}))
    sessions = pd.concat([daily(8.8, 11, 12), daily(8.8, 14, 10), daily(8, 9, 1)])
    result = run(write(tmp_path, series, sessions), approaches="stochastic")
    assert result["charge"].values[0, 8:14] == pytest.approx([1 + 2, 10, 0, 0, 0, 10], abs=1e-5)


def test_a_full_car_still_holds_a_down_reserve_that_needs_no_endurance(tmp_path):
    series = prices(day_ahead=(100, {8: 20}), reg_down=(0, {9: 30}), reg_down_share=(0, {}))
    study = write(tmp_path, series, daily(8, 10, 10), more=RESERVE.format("reg_down"))
    own = run(study, approaches=["stochastic"]).sel(approach="stochastic", product="reg_down").isel(time=9)
    assert [own[name].item() for name in ("position", "shortfall")] == pytest.approx([10, 0], abs=1e-6)


def test_pooled_cars_follow_the_plan_and_each_is_served(tmp_path, monkeypatch):
    monkeypatch.setattr(mpc, "_MOST_SLOTS", 2)
    sessions = pd.concat([daily(8, 12, kwh) for kwh in (5, 6, 7, 8)])
    result = run(write(tmp_path, prices(day_ahead=(100, {10: 20})), sessions), approaches="stochastic")
    assert result["charge"].values[0, 8:12] == pytest.approx([0, 0, 26, 0], abs=1e-5)
    assert sorted(result["session_energy"].values[0]) == pytest.approx([5, 6, 7, 8], abs=1e-5)


@pytest.mark.parametrize(("last_price", "charged_kw"), [(50, [10, 0]), (200, [0, 10])])
def test_a_real_time_price_that_has_just_risen_is_expected_to_stay_up(tmp_path, last_price, charged_kw):
    series = prices(day_ahead=(50, {9: 53}), real_time=(50, {9: 53}))
    series["real_time"] *= np.where((series.index.day % 2 == 0) & (series.index < at("2024-01-08")), 1.02, 0.99)
    series.loc[at("2024-01-09 07:00"), "real_time"] = last_price
    study = write(tmp_path, series, daily(8, 10, 10), more='imbalance = "single"', scenarios="count = 4")
    assert run(study, approaches="stochastic")["charge"].values[0, 8:10] == pytest.approx(charged_kw, abs=1e-5)


def test_a_market_that_forbids_uncontrolled_charging_costs_no_plan_its_backtest(tmp_path):
    class Cap(Market):
        name = "cap"

        def build(self, desk):
            desk.block.over_kw = pyo.Var(desk.steps, bounds=(0, 1))
            desk.block.most = pyo.Constraint(desk.steps, rule=lambda b, t: desk.fleet.charge_kw[t] - b.over_kw[t] <= 5)

    register_plugin(Cap)
    try:
        study = write(tmp_path, prices(day_ahead=(50, {})), daily(8, 12, 10), more="[markets.cap]")
        result = run(study, approaches=["stochastic", "unmanaged", "direct"])
    finally:
        unregister_plugin(Cap)
    assert list(result["approach"].values) == ["stochastic", "direct"]
    assert "unmanaged is left out" in result.attrs["warnings"]
