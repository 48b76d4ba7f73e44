"""Backtests small enough to work out in the head. Profits are listed as stochastic, direct, perfect information."""

import json

import numpy as np
import pandas as pd
import pytest

from backtesting.lived import RESERVE, at, daily, prices, run, write
from evaopt import EvaoptWarning


def near(values):
    return pytest.approx(np.array(values), abs=1e-6)


def test_a_plan_buys_in_the_hour_that_was_cheap_and_hindsight_in_the_one_that_is(tmp_path):
    series = prices(day_ahead=(100, {9: 20}))
    series.loc[at("2024-01-09 09:00"), "day_ahead"], series.loc[at("2024-01-09 10:00"), "day_ahead"] = 50, 45
    result = run(write(tmp_path, series, daily(8, 11, 10)))
    # Moving to 10:00 would save 5 per MWh, and pay the fee of 5 twice.
    assert result["profit"].values[:, 0] == near([-0.5, -1.0, -0.45])
    assert result["session_energy"].values == near([[10]] * 3)


def test_a_car_that_stays_away_leaves_a_surplus_at_the_real_time_price(tmp_path):
    series = prices(day_ahead=(100, {9: 20}), real_time=(100, {9: 20}))
    series.loc[at("2024-01-09 09:00"), "real_time"] = 8
    result = run(write(tmp_path, series, daily(8, 11, 10).drop("2024-01-09")))
    assert result["profit"].values[:, 0] == near([10 * (-20 + 8 - 5) / 1000, 0, 0])


def test_cars_carry_over_and_what_is_put_off_at_the_end_earns_nothing(tmp_path):
    study = write(tmp_path, prices(day_ahead=(50, {22: 100, 23: 100, 2: 20})), daily(22, 30, 8))
    result = run(study, "2024-01-09", "2024-01-10")
    # The first car has 2 of its 8 kWh at midnight. The last one's 8 kWh are billed at the 100 that direct paid.
    direct, best = -(6 * 50 + 8 * 100 + 8 * 100) / 1000, -(6 * 20 + 8 * 20 + 8 * 100) / 1000
    total = result["profit"].sum("day").values
    assert total[1:] == near([direct, best])
    assert direct < total[0] <= best + 1e-9
    assert result["session_energy"].values[:, :2] == near([[6, 8]] * 3)
    assert result["session_is_whole"].values.tolist() == [False, True, False]
    owed = result["cash"].sel(term="energy_owed").values
    assert owed[:, 0] == near([0] * 3)
    assert owed[:, 1] == near((result["session_energy"].values[:, 2] - 8) * 0.1)


def test_a_day_with_a_hole_is_named_and_the_cars_before_it_are_paid_for(tmp_path):
    series = prices(day_ahead=(50, {22: 100, 23: 100, 2: 20})).drop(at("2024-01-10 05:00"))
    with pytest.warns(EvaoptWarning, match="Skipped 1 of 3 days: 2024-01-10"):
        result = run(write(tmp_path, series, daily(22, 30, 8)), "2024-01-09", "2024-01-11")
    assert "'day_ahead' has no value" in json.loads(result.attrs["skipped_days"])["2024-01-10"]
    assert result["profit"].values[1:] == near([[-1.1, -1.1], [-0.92, -0.92]])


def test_leaving_early_is_reported_apart(tmp_path):
    sessions = daily(8, 12, 10).assign(declared_departure=lambda rows: rows["departure"])
    sessions.loc["2024-01-09", "departure"] = pd.Timestamp("2024-01-09 11:15")
    result = run(write(tmp_path, prices(day_ahead=(100, {11: 20})), sessions))
    assert result["left_early_energy"].values[:, 0] == near([7.5, 0, 0])
    assert not result["unserved_energy"].any()
    # The missing energy is billed at the 100 that direct charging paid for it.
    assert result["profit"].values[:, 0] == near([-0.2 + 7.5 * (15 - 100) / 1000, -1.0, -0.8])


def test_the_driver_comes_before_a_call(tmp_path):
    series = prices(day_ahead=(50, {8: 49}), reg_up=(0, {8: 30}), reg_up_share=(0, {}))
    series.loc[at("2024-01-09 08:00"), "reg_up_share"] = 1
    result = run(write(tmp_path, series, daily(8, 10, 14), more=RESERVE.format("reg_up")), approaches=["stochastic"])
    own = result.sel(approach="stochastic", product="reg_up").isel(time=8)
    # The last hour gives 10 of the 14 kWh, so only 6 of the 10 kW can be given up in the first.
    assert [own[name].item() for name in ("position", "baseline", "shortfall", "charge")] == near([10, 10, 4, 4])
    assert result["session_energy"].item() == near(14)


@pytest.mark.parametrize(
    ("policy", "risk", "held_kw"),
    [("stochastic", "", 0), ("stochastic", "[risk]\nreliability = 0.9", 10), ("mean-future", "", 10)],
)
def test_a_reserve_falls_short_where_that_is_cheaper_unless_it_must_be_held(tmp_path, policy, risk, held_kw):
    series = prices(day_ahead=(50, {}), reg_up=(0, {8: 30}), reg_up_share=(0, {}))
    series.loc[at("2024-01-09 08:00"), ["day_ahead", "reg_up"]] = 900, 1
    study = write(tmp_path, series, daily(8, 10, 10), more=RESERVE.format("reg_up") + risk)
    own = run(study, approaches=["stochastic"], policy=policy).sel(approach="stochastic", product="reg_up").isel(time=8)
    assert [own[name].item() for name in ("position", "shortfall", "charge")] == near([10, 10 - held_kw, held_kw])


def test_room_is_kept_for_a_car_that_comes_on_some_days_and_for_a_fifth_more(tmp_path):
    sessions = pd.concat([daily(8, 10, 10), daily(9, 10, 5).loc[["2024-01-04", "2024-01-09"]]])
    study = write(
        tmp_path,
        prices(day_ahead=(100, {9: 20})),
        sessions,
        fleet="site_limit_kw = 10",
        scenarios="count = 4\nhistory_days = 7",
    )
    result = run(study)
    assert result["charge"].values[0, 8:10] == near([6, 4 + 5])
    assert result["session_energy"].values == near([[10, 5]] * 3)


def test_a_car_with_a_trip_leaves_each_stay_with_what_it_asked_for(tmp_path):
    first = daily(1, 4, 10).assign(battery_kwh=50, arrival_soc=0.5)
    sessions = pd.concat([first, daily(8, 11, 5).assign(trip_kwh=15)]).sort_values("arrival")
    result = run(write(tmp_path, prices(day_ahead=(100, {2: 20, 9: 40})), sessions))
    assert result["session_energy"].values == near([[10, 5]] * 3)
    assert result["profit"].values[1:, 0] == near([-1.5, -0.4])


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_days_on_which_the_clocks_change(tmp_path, day, hours):
    first, last = (pd.Timestamp(day) + pd.Timedelta(days=days) for days in (-9, 2))
    sessions = daily(0, 6, 1000, first, last).assign(max_kw=1)
    result = run(write(tmp_path, prices(first, last, day_ahead=(100, {})), sessions, minutes=30), day)
    assert result.sizes["time"] == 2 * hours
    assert result["session_energy"].values == near([[hours - 18]] * 3)
    assert result["unserved_energy"].values == near([[1018 - hours]] * 3)


def test_a_log_of_another_year_gives_the_same_weekday_and_is_not_its_own_history(tmp_path):
    sessions = daily(8, 11, 10, "2019-01-01", "2019-01-20")
    sessions.loc["2019-01-08", "energy_kwh"] = 3  # a Tuesday, 261 weeks before
    result = run(write(tmp_path, prices(day_ahead=(100, {9: 20})), sessions))
    assert result.attrs["log_shift_weeks"] == 261
    assert result["position"].sum(["product", "time"]).values == near([10, 3, 3])


def test_energy_that_a_full_site_keeps_from_a_driver_is_no_gain(tmp_path):
    sessions = pd.concat([daily(8, 14, 10), daily(13, 14, 10).loc[["2024-01-09"] * 3]])
    result = run(write(tmp_path, prices(day_ahead=(100, {13: 90})), sessions, fleet="site_limit_kw = 30"))
    assert result["unserved_energy"].values[:2, 0] == near([10, 0])
    owed = -10 * (23 * 100 + 90) / 24 / 1000  # at the day's mean price
    assert result["cash"].sel(term="energy_owed").values[0, 0] == near(owed)
    assert result["profit"].values[2, 0] == near(-30 * 90 / 1000 + owed)
    assert result["profit"].values[0, 0] <= result["profit"].values[2, 0]


def test_the_next_dates_auction_is_unknown_to_a_day_that_starts_before_it_closes(tmp_path):
    def charge_kw(night_price):
        series = prices(day_ahead=(100, {8: 60, 3: 50}))
        series.loc[at("2024-01-10 00:00") :, "day_ahead"] = night_price
        study = write(tmp_path, series, daily(7, 29, 10))
        study.write_text(study.read_text().replace("T00:00:00", "T06:00:00").replace("fee = 5", "fee = 0"))
        return run(study, approaches=["stochastic"])["charge"].values[0, :6]

    assert charge_kw(1) == near(charge_kw(900))


def test_a_declared_departure_that_is_kept_changes_nothing(tmp_path):
    sessions = pd.concat([daily(8, 16, 10), daily(10, 18, 20)]).drop(pd.Timestamp("2024-01-08"))
    series = prices(day_ahead=(100, {9: 30, 14: 20, 15: 25}), reg_down=(9, {}), reg_down_share=(0.2, {}))
    plain, declared = (
        run(write(tmp_path, series, rows, more=RESERVE.format("reg_down")), approaches=["stochastic"])
        for rows in (sessions, sessions.assign(declared_departure=sessions["departure"]))
    )
    assert declared["charge"].values == near(plain["charge"].values)
