import numpy as np
import pytest
import xarray as xr

import evaopt
from evaopt import figures
from evaopt.cli import main
from evaopt.investing import sizes

V2G = {
    "models": {"car": {"max_kw": 10, "max_discharge_kw": 10, "battery_kwh": 100}},
    "charge_efficiency": 1,
    "discharge_efficiency": 1,
    "wear_cost": 0,
}
STAY = {"arrival_hour": 0, "stay_hours": 2, "energy_kwh": 10}


@pytest.fixture
def solves(monkeypatch):
    calls, operate = [], sizes.operate
    monkeypatch.setattr(sizes, "operate", lambda *arguments: calls.append(arguments) or operate(*arguments))
    return calls


def test_every_tariff_is_valued_from_one_solve(make_study, solves):
    result = evaopt.invest(make_study(invest={"sensitivities": ["cost_per_kw", "discount_rate"], "upkeep_share": 0.1}))
    tariffs, cars = result["tariff"].values, np.array([500, 400, 300, 200, 100, 0])
    yearly = cars * (364 * (10 * tariffs - 0.2) - 4)
    assert len(solves) == 1
    assert result["vehicles"].values == pytest.approx(cars)
    assert result["investment"].values == pytest.approx(40 * cars)
    assert result["npv"].values == pytest.approx(2 * yearly - 40 * cars)
    assert result["best_tariff"] == 0.06
    assert result["cash"].sum() == pytest.approx(yearly[3])
    assert result["payback"].values[3] == pytest.approx(40 / 141.6)
    rate = result["irr"].values[3]
    assert 141.6 / (1 + rate) + 141.6 / (1 + rate) ** 2 == pytest.approx(40)
    assert np.isnan(result["irr"].values[0]) and np.isnan(result["payback"].values[0])
    assert result["case_npv"].sel(tariff=0.06).to_series().to_dict() == pytest.approx(
        {
            "base": 200 * (2 * 141.6 - 40),
            "cost per kW doubled": 200 * (2 * 140.6 - 50),
            "discount rate 5%": 200 * (141.6 / 1.05 + 141.6 / 1.05**2 - 40),
        }
    )


def test_prices_move_by_a_tenth(make_study):
    result = evaopt.invest(make_study(invest={"sensitivities": ["prices"], "tariffs": [0.06]}))
    assert result["case_npv"].values[:, 0] == pytest.approx([200 * (728 * (0.6 - x) - 40) for x in (0.2, 0.22, 0.18)])


def test_drivers_pay_for_no_cycled_energy_and_none_is_left_over(make_study):
    """Paid to take 10, 10 sold at 100, and paid to take 10 more. Tomorrow could not use any that were left over."""
    stay = STAY | {"stay_hours": 4, "arrival_soc": 0.5, "models": "car"}
    study = make_study(series={"day_ahead": [-10, 100, -10, -10, *[50] * 20]}, fleet=V2G | {"groups": {"home": stay}})
    result = evaopt.invest(study).sel(tariff=0.04)
    assert result["served_energy"] == pytest.approx(300 * 364 * 10)
    assert result["yearly_profit"] == pytest.approx(300 * 364 * (0.4 + 1.2))


def test_the_tariff_on_what_cycling_loses_goes_back_to_the_drivers(make_study):
    """Aldik bills the net draw, and refunds tariff · (1 − η²) / η for each kWh that leaves the battery (equation 13).

    Here 10 kWh are sold at 1,000. They take 12.5 from the battery, and 15.625 to put back, beside the driver's 10.
    """
    stay = STAY | {"stay_hours": 4, "arrival_soc": 0.5, "models": "car"}
    fleet = V2G | {"groups": {"home": stay}, "charge_efficiency": 0.8, "discharge_efficiency": 0.8}
    result = evaopt.invest(make_study(series={"day_ahead": [20, 1000, 20, 20, *[50] * 20]}, fleet=fleet))
    billed, refunded = 0.04 * (25.625 - 10), 0.04 * (1 - 0.8**2) / 0.8 * 12.5
    markets = 10 * 1.0 - 25.625 * 0.02
    assert result["yearly_profit"].sel(tariff=0.04) == pytest.approx(300 * 364 * (billed - refunded + markets))


def test_wear_may_count_driving(make_study):
    """Of the 10 kWh that each car takes, 8.1 could have come back to the meter."""
    fleet = {"wear_counts_driving": True, "wear_cost": 10, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    result = evaopt.invest(make_study(fleet=fleet)).sel(tariff=0.04)
    assert result["yearly_profit"] == pytest.approx(300 * 364 * (0.4 - 0.2 - 0.081))


def test_a_stay_of_two_days_earns_no_more_than_one_car_can(make_study):
    """The one cheap hour and the one dear hour each move 10 kWh, however many days' arrivals overlap."""
    stay = STAY | {"stay_hours": 48, "energy_kwh": 0, "arrival_soc": 0.5, "models": "car"}
    study = make_study(series={"day_ahead": [0, 100, *[50] * 22]}, fleet=V2G | {"groups": {"home": stay}})
    assert evaopt.invest(study)["yearly_profit"].sel(tariff=0.04) == pytest.approx(300 * 364 * 1.0)


def test_a_car_with_trips_pays_for_what_it_drives_on(make_study):
    driving = {"start_soc": 0.5, "travel_hours": 1, "speed_kmh": 45, "consumption_kwh_per_km": 0.2, "models": "car"}
    group = driving | {"trips": {"out": {"departure_hour": 8}, "back": {"departure_hour": 17}}}
    study = make_study(series={"day_ahead": [50]}, fleet=V2G | {"charge_efficiency": 0.9, "groups": {"home": group}})
    result = evaopt.invest(study).sel(tariff=0.08)
    assert result["yearly_profit"] == pytest.approx(100 * 364 * 18 / 0.9 * (0.08 - 0.05))


def test_behind_a_site_limit_the_best_is_solved_and_missing_energy_is_paid_for(make_study, solves):
    """1,500 kW serve 150 cars in the cheap hour and 150 in the dear one."""
    tariffs = np.arange(11) / 100
    result = evaopt.invest(make_study(fleet={"site_limit_kw": 1500}, invest={"tariffs": tariffs.tolist()}))
    cars = result["vehicles"].values
    served = np.minimum(cars, 300)
    daily = 10 * tariffs * served - 0.2 * np.minimum(cars, 150) - np.maximum(served - 150, 0) - 3 * (cars - served)
    exact, is_interpolated = 728 * daily - 40 * cars, result["is_interpolated"].values
    assert result["best_tariff"] == tariffs[exact.argmax()] == 0.07
    assert len(solves) < 10 and is_interpolated.any() and not is_interpolated[7]
    assert result["npv"].values[~is_interpolated] == pytest.approx(exact[~is_interpolated], abs=0.1)
    assert (result["npv"].values <= exact + 0.1).all()
    assert result["unserved_energy"].values[0] == pytest.approx(364 * 2000)


def test_a_minimum_bid_is_not_scaled_down_to_a_small_fleet(make_study):
    """500 cars can hold 5 MW down in one hour, or 2.5 MW in both. 100 cars cannot reach the minimum."""
    markets = {"energy": {}, "ercot": {"products": ["reg_down"], "endurance_hours": 0, "min_bid_mw": 2}}
    study = make_study(
        series={"day_ahead": [20], "reg_down": [10]},
        markets=markets,
        constants={"reg_down_share": 0},
        invest={"tariffs": [0, 0.08]},
    )
    assert evaopt.invest(study)["yearly_profit"].values == pytest.approx([500 * 364 * -0.1, 100 * 364 * 0.6])


def test_bids_do_not_know_which_week_comes(make_study):
    """The cheap hour is the first in odd weeks, and the second in even ones. Changing hours late costs too much."""
    weeks = [*[20, 100, *[50] * 22] * 7, *[100, 30, *[50] * 22] * 7]
    approaches = {"other_approaches": ["perfect-information", "robust"], "tariffs": [0.08]}
    study = make_study(series={"day_ahead": weeks}, markets={"energy": {"imbalance_fee": 500}}, invest=approaches)
    result = evaopt.invest(study, workers=2).squeeze("tariff")
    first = 70 / 150  # the share in the first hour at which both weeks cost the same
    costs = np.array([0.6, 0.25, 1 - 0.8 * first])
    assert result["approach_npv"].values == pytest.approx(100 * (728 * (0.8 - costs) - 40))
    assert result["approach_worst_npv"].values[0] == pytest.approx(100 * (728 * (0.8 - 1) - 40))
    assert result["scenario_npv"] @ result["probability"] == pytest.approx(float(result["npv"]))
    assert result["scenario_npv"].std() == pytest.approx(100 * 2 * 7 * 0.4 * 52**0.5, rel=0.1)


def test_the_command_prints_and_writes_a_result_that_exports_refuse(make_study, tmp_path, capsys):
    table = {"max_participation": None, "max_tariff": None, "participation": [[0, 0.9], [0.04, 0.3], [0.1, 0.18]]}
    storage = {"cost_per_kw": 10, "cost_per_kwh": 10}
    (tmp_path / "study.toml").write_text(make_study(invest=table | {"storage": storage}).to_toml())
    out = str(tmp_path / "result.nc")
    assert main(["invest", str(tmp_path / "study.toml"), "--out", out]) == 0
    printed = capsys.readouterr()
    assert "the best tariff is 0.1 per kWh, with 180 cars" in printed.out and "In-sample" in printed.out
    assert "Fleet, base" in printed.err
    with xr.open_dataset(out) as result:
        assert result["vehicles"].values == pytest.approx([900, 600, 300, 260, 220, 180])
        assert 10 * (result["storage_kw"] + result["storage_kwh"]) == pytest.approx(180 * 40)
        assert all({"units", "long_name"} <= set(each.attrs) for each in result.data_vars.values())
    for command in ("bids", "dispatch"):
        assert main([command, out]) == 2
        assert "investment study" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"invest": {"max_tariff": None}}, "either `participation`"),
        ({"invest": {"tariffs": [5]}}, "no car joins"),
        ({"invest": {"other_approaches": ["robbust"]}}, "Did you mean 'robust'"),
        ({"invest": {"first_day": "2030-01-01"}}, "0 whole weeks"),
        ({"fleet": {"patterns": {"few": {}, "many": {"cars": 2}}}}, "may not differ"),
    ],
)
def test_bad_input_is_named(make_study, changes, message):
    with pytest.raises(evaopt.InputError, match=message):
        evaopt.invest(make_study(**changes))


def test_the_table_and_the_output_are_checked_before_any_work(make_study, tmp_path, solves):
    with pytest.raises(evaopt.InputError, match=r"no \[invest\] table"):
        evaopt.invest("demo")
    with pytest.raises(evaopt.InputError, match="folder does not exist"):
        evaopt.invest(make_study(), out=tmp_path / "absent" / "result.nc")
    assert not solves


def test_behind_a_feeder_the_limit_and_its_cost_are_named(make_study, tmp_path):
    """The line carries 1,500 kW, so 50 of 200 cars must charge in the dear hour."""
    pytest.importorskip("dss")
    (tmp_path / "line.dss").write_text(
        "new circuit.one bus1=head basekv=11 r1=0 x1=1e-7 r0=0 x0=1e-7\n"
        "new line.main bus1=head bus2=far r1=1e-5 r0=1e-5 x1=0 x0=0 c1=0 c0=0\nset voltagebases=[11]\ncalcv\n"
    )
    feeder = {"model": str(tmp_path / "line.dss"), "buses": ["far"], "line_kva": 500}
    behind, at_a_site = (
        evaopt.invest(make_study(invest={"tariffs": [0.06]}, **limit))
        for limit in ({"feeder": feeder}, {"fleet": {"site_limit_kw": 1500}})
    )
    assert behind["npv_without_feeder"].item() == pytest.approx(200 * (728 * (0.6 - 0.2) - 40))
    assert behind["npv"].item() == pytest.approx(at_a_site["npv"].item(), rel=1e-4)
    assert behind["npv"] < behind["npv_without_feeder"] - 1
    assert "rating of line main" in behind["binding_hours"].to_series().index[0]
    # The line has next to no resistance, so the voltage hardly leaves 1 pu.
    assert [behind["lowest_voltage"].min(), behind["highest_voltage"].max()] == pytest.approx([1, 1], abs=1e-4)
    assert {label.get_text() for label in figures.feeder_voltages(behind).axes[0].get_yticklabels()} == {"head", "far"}
    assert "lowest to highest voltage" in evaopt.report(behind, out=tmp_path / "page.html").read_text()


def test_a_bid_curve_is_said_to_be_ignored(make_study):
    with pytest.warns(evaopt.EvaoptWarning, match=r"markets\.energy\.price_steps is ignored"):
        result = evaopt.invest(make_study(markets={"energy": {"price_steps": 3}}))
    xr.testing.assert_equal(result["npv"], evaopt.invest(make_study())["npv"])


def test_a_taper_keeps_cars_from_waiting_for_the_cheap_hour(make_study):
    """From 22 of 40 kWh, with power falling to 0 from half full, two hours give just 6 and then 4 kWh."""
    home = {"arrival_hour": 0, "stay_hours": 2, "energy_kwh": 10, "arrival_soc": 0.55, "models": "small"}
    fleet = {"models": {"small": {"max_kw": 10, "battery_kwh": 40}}, "groups": {"home": home}, "charge_efficiency": 1}
    result = evaopt.invest(
        make_study(fleet=fleet | {"taper_soc": 0.5, "taper_end_share": 0}, invest={"tariffs": [0.08]})
    )
    assert result["npv"].item() == pytest.approx(100 * (728 * (0.8 - 0.6 - 0.08) - 40))
