"""`--operate`: the plans' bids, run step by step on the same footing as their own dispatch."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import evaopt
from evaopt.cli.result_tables import print_result
from evaopt.commands import TABULATED
from support.audit import QUIET
from support.cases import ANY_SIZE, Car, Case, Day, one_day

pytestmark = QUIET
RESERVE = {"ercot": {"products": ["reg_up"], **ANY_SIZE}}
CAR = Car(0, 2, 10, 10)


def two_spikes(tmp_path):
    """Real time is dear in the first hour or in the second, and nothing says which until it is too late."""
    days = [Day([CAR], {"day_ahead": [50, 51], "real_time": prices}) for prices in ([90, 10], [10, 92])]
    return Case(days, 2, energy={"imbalance": "single"}).write(tmp_path)


def test_the_controller_is_not_told_which_scenario_is_real(tmp_path):
    no_bids = pd.DataFrame({"product": ["day_ahead"], "start": ["2024-01-09T00:00Z"], "mw": [0.0]})
    result = evaopt.evaluate(two_spikes(tmp_path), no_bids, operate=True)
    assert result["profit"].values == pytest.approx([-0.1, -0.1])
    # The first hour is the cheaper on average, so the car charges then on both days.
    assert result["operated_profit"].dims == ("scenario",)
    assert result["operated_profit"].values == pytest.approx([-0.9, -0.1], abs=1e-5)
    assert result["operated_direct_profit"].values == pytest.approx([-0.5, -0.5])
    assert result["operated_unmanaged_profit"].mean().item() == pytest.approx(-0.5)


@pytest.mark.parametrize("edges", ["prorate", "wrap", "carry"])
def test_with_nothing_to_foresee_operation_earns_what_the_plan_does(tmp_path, edges):
    cars = [Car(9, 14, 15, 10, 2), Car(20, 30, 40, 10, 3), Car(22, 27, 8, 7, 1, 40, 0.5, 7)]
    cars += [Car(-4, 6, 40, 10, 3)] * (edges != "wrap")
    prices = np.random.default_rng(0).uniform([[20], [0]], [[90], [30]], (2, 24)).round()
    series = {"day_ahead": prices[0], "reg_up": prices[1], "reg_up_share": 0.1}
    case = one_day(cars, 24, series, edges=edges, markets=RESERVE, fleet={"charge_efficiency": 0.9, "wear_cost": 5})
    result = evaopt.compare(case.write(tmp_path), approaches="stochastic,unmanaged", operate=True, method="ef")
    assert result["profit"].sel(approach="stochastic").item() > result["direct_profit"].item() + 0.5
    lost, _ = (result["profit"] - result["operated_profit"]).values.ravel()
    if edges == "carry":  # the controller looks into the morning itself, where the plan has a price for it
        assert 0 <= lost < 0.02 * (result["profit"].max() - result["direct_profit"].item())
    else:
        assert lost == pytest.approx(0, abs=1e-3)
    assert result["profit"].sel(approach="unmanaged").item() == pytest.approx(result["direct_profit"].item())
    assert not result["operated_energy_owed"].any() and result["operated_unserved_energy"].max() < 1e-6


def test_a_driver_who_leaves_early_is_owed_what_direct_charging_gave(tmp_path):
    study = one_day([Car(0, 1, 10, 10)], 3, {"day_ahead": [100, 50, 10]}).write(tmp_path)
    sessions = pd.read_csv(tmp_path / "sessions.csv").assign(declared_departure="2024-01-09T03:00:00+00:00")
    sessions.to_csv(tmp_path / "sessions.csv", index=False)
    bids = pd.DataFrame({"product": ["day_ahead"], "start": ["2024-01-09T02:00Z"], "mw": [0.0]})
    result = evaopt.evaluate(study, bids, operate=True)
    # The plan knows when the car leaves. The controller waits for the cheap hour, and the 10 kWh are billed at 100.
    assert result["unserved_energy"].item() == 0
    figures = [result[f"operated_{name}"].item() for name in ("unserved_energy", "energy_owed", "profit")]
    assert figures == pytest.approx([10, -1, -1], abs=1e-4)


def test_energy_that_a_limit_keeps_from_every_approach_is_not_billed(tmp_path):
    study = one_day([Car(0, 2, 20, 10)], 2, {"day_ahead": [100, 50]}, fleet={"site_limit_kw": 6}).write(tmp_path)
    result = evaopt.compare(study, approaches="stochastic,direct", operate=True)
    assert result["operated_unserved_energy"].values.ravel() == pytest.approx([8, 8], abs=1e-4)
    assert result["operated_profit"].values.ravel() == pytest.approx([-0.9, -0.9], abs=1e-4)


def test_a_given_curve_is_operated_at_its_own_limit_prices(tmp_path):
    days = [Day([CAR], {"day_ahead": [price, 60], "real_time": 200}) for price in (20, 90)]
    start = [f"2024-01-09T0{hour}:00Z" for hour in (0, 1)]
    bids = pd.DataFrame({"product": "day_ahead", "start": start, "mw": 0.01, "price": [40, np.nan]})
    result = evaopt.evaluate(Case(days, 2).write(tmp_path), bids, operate=True)
    # On the cheap day it has bought both hours, and sells the second back at what it paid.
    assert result["operated_profit"].values == pytest.approx([-0.2, -0.6], abs=1e-5)


def test_a_gate_during_the_day_is_bid_on_the_cars_that_have_come(tmp_path):
    """Cars plug in at 09:00 and take 1 or 3 MWh at 12:00. What is spare at 10:00 sells for 49, and later for 20."""
    dear = np.where(np.arange(13) == 12, 0, 900)
    series = {"day_ahead": 50 + dear, "real_time": 200 + dear, "ida3": 60 + dear}
    days = [Day([Car(9, 13, 10, 10, count)], series, nodes={"ida3": f"n{count}"}) for count in (100, 300)]
    case = Case(days, 13, markets={"intraday": {"auctions": ["ida3"], "fee": 1}}, energy={"imbalance_fee": 30})
    result = evaopt.compare(case.write(tmp_path), approaches="stochastic,unmanaged", operate=True, method="ef")
    assert result["operated_profit"].values[0] == pytest.approx([-150 + 2 * 49, -150], abs=0.01)
    assert result["operated_profit"].values[1].mean() <= -2 * 950


def test_tables_and_report_lead_with_the_operated_figures(tmp_path, capsys):
    result = evaopt.compare(
        two_spikes(tmp_path), approaches=TABULATED, operate=True, method="ef", out=tmp_path / "result.nc"
    )
    for name in ("direct", "unmanaged", "perfect-information"):
        xr.testing.assert_allclose(result["operated_profit"].sel(approach=name), result["profit"].sel(approach=name))
    # With foresight, a plan gains 0.4 over direct charging. Without, it gains nothing.
    assert result["operated_profit"].sel(approach="stochastic").mean().item() == pytest.approx(-0.5, abs=1e-5)
    assert result["gain_share"].sel(approach="stochastic").min() > 0.3
    assert result["operated_gain_share"].sel(approach="stochastic").values == pytest.approx([0, 0], abs=1e-4)
    print_result(result, details=True)
    printed = capsys.readouterr().out
    assert printed.index("Operated step by step") < printed.index("over unmanaged") < printed.index("in-sample")
    assert "flatters the stochastic plan by 0.4" in " ".join(printed.split())
    page = evaopt.report(tmp_path / "result.nc").read_text(encoding="utf-8")
    assert page.index("operated step by step, the stochastic plan earns -0.5") < page.index("<h2>In-sample")


def test_workers_and_a_sweep_give_the_same_figures(tmp_path, capsys):
    study, options = two_spikes(tmp_path), {"approaches": "stochastic,direct", "operate": True, "method": "ef"}
    swept = evaopt.sweep(study, {"fleet.scale": [1, 2]}, policy="mean-future", **options)
    alone = evaopt.compare(study, policy="mean-future", workers=2, **options)
    assert alone.attrs["policy"] == "mean-future"
    assert swept["operated_profit"].isel({"fleet.scale": 0}).values == pytest.approx(alone["operated_profit"].values)
    print_result(swept, details=True)
    assert capsys.readouterr().out.splitlines()[3].startswith("Operated mean profit")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"operate": True, "policy": "stochastik"}, "stochastic"), ({"policy": "mean-future"}, "Add --operate")],
)
def test_a_policy_that_cannot_be_meant_is_refused_before_any_work(options, message):
    with pytest.raises(evaopt.InputError, match=message):
        evaopt.compare("no such study", **options)


@pytest.mark.parametrize(("departure", "profit", "unserved_kwh"), [(3, -0.6, 0), (1, -0.5, 10)])
def test_what_a_car_asks_for_does_not_tell_that_it_will_leave_early(tmp_path, departure, profit, unserved_kwh):
    """It needs two of the three hours that its driver declares, so it takes the first, whenever it really leaves."""
    case = one_day([Car(0, departure, 20, 10)], 3, {"day_ahead": [50, 100, 10]})
    study = case.write(tmp_path)
    sessions = pd.read_csv(tmp_path / "sessions.csv").assign(declared_departure=case.time(3).isoformat())
    sessions.to_csv(tmp_path / "sessions.csv", index=False)
    result = evaopt.evaluate(study, pd.DataFrame(columns=["product", "start", "mw"]), operate=True)
    figures = [result[f"operated_{name}"].item() for name in ("profit", "unserved_energy", "energy_owed")]
    assert figures == pytest.approx([profit, unserved_kwh, 0], abs=1e-4)


def test_a_fleet_with_trips_is_told_that_its_stays_are_operated_apart(tmp_path):
    cars = [Car(0, 1, 5, 10, 1, 40, 0.5), Car(2, 3, 5, 10, 1, 40, 0.5)]
    study = one_day(cars, 3, {"day_ahead": [100, 50, 10]}).write(tmp_path)
    pd.read_csv(tmp_path / "sessions.csv").assign(trip_kwh=[None, 10]).to_csv(tmp_path / "sessions.csv", index=False)
    assert "each stay of a car" in evaopt.compare(study, approaches="stochastic", operate=True).attrs["warnings"]
