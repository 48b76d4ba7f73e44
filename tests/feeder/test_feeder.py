"""Feeders whose limits can be worked out by hand, and the IEEE test feeders against a power flow of their own."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import evaopt
from backtesting import lived
from evaopt.cli import main
from support.audit import QUIET, check_cars
from support.cases import ANY_SIZE, Car, Case, Day

dss = pytest.importorskip("dss")
pytestmark = QUIET

FEEDERS = Path(__file__).resolve().parents[3] / "shared" / "data" / "feeders"
IEEE_13, IEEE_123 = FEEDERS / "13Bus/IEEE13Nodeckt.dss", FEEDERS / "123Bus/IEEE123Master.dss"
needs_ieee = pytest.mark.skipif(not FEEDERS.is_dir(), reason="the IEEE test feeders are not here")

# 1,000 V to neutral, and one ohm in each phase with no coupling. At V pu the far end draws 1000 · V · (1 − V) kW.
WIRE = """
new circuit.wire bus1=head basekv=1.7320508 pu=1 r1=0 x1=1e-7 r0=0 x0=1e-7
new line.wire bus1=head bus2=far r1=1 r0=1 x1=0 x0=0 c1=0 c0=0 length=1
new load.home bus1=far.1 phases=1 kv=1 kw={load_kw} pf=1 vminpu=0.5
set voltagebases=[1.7320508]
calcv
"""
MOST_KW, MOST_EXPORT_KW = 47.5, 52.5  # at 0.95 and 1.05 pu
PRICES = {"day_ahead": [10, 100]}


def study(folder, case, table="", load_kw=0, model=None, by_depot=False):
    path = case.write(folder)
    (folder / "wire.dss").write_text(WIRE.format(load_kw=load_kw))
    path.write_text(f"{path.read_text()}[feeder]\nmodel = '{model or 'wire.dss'}'\n{table}\n")
    if by_depot:
        (folder / "sessions.csv").write_text((folder / "sessions.csv").read_text().replace("depot", "bus", 1))
    return path


def crowd(energy_kwh=6, **car):
    return Case([Day([Car(0, 2, energy_kwh, 10, count=10, **car)], PRICES)], 2)


@pytest.mark.parametrize("method", ["ph", "ef"])
def test_the_cheap_hour_is_filled_until_the_voltage_is_at_its_limit(tmp_path, method):
    plan = evaopt.solve(study(tmp_path, crowd(), load_kw=10), method=method, gap=1e-6)
    assert plan["charge"].values[0] == pytest.approx([MOST_KW - 10, 70 - MOST_KW], abs=0.01)
    assert plan["voltage"].sel(feeder_node="far.1").min() == pytest.approx(0.95, abs=1e-5)
    assert plan["limit_hours"].to_series().to_dict() == {"low voltage at far.1": 1}
    assert plan["feeder_cost"] == pytest.approx((70 - MOST_KW) * 90 / 1000, abs=1e-3)
    assert plan["limit_cost"].item() == pytest.approx(plan["feeder_cost"].item())


@pytest.mark.parametrize(
    ("table", "first_kw"),
    [
        ("line_kva = 40", 40 * (1 - 0.04)),  # 40 A, of which the line itself takes 1.6 kW
        ("lines = { WIRE = 40 }", 40 * (1 - 0.04)),
        ("copies = 2\nmin_pu = 0.98", 2 * 1000 * 0.98 * 0.02),
        ("buses = ['far']\nmin_pu = 0.99", 3 * 1000 * 0.99 * 0.01),
        ("buses = ['head']", 50),
    ],
)
def test_ratings_copies_and_buses(tmp_path, table, first_kw):
    plan = evaopt.solve(study(tmp_path, Case([Day([Car(0, 2, 1, 2, count=50)], PRICES)], 2), table), method="ef")
    assert plan["charge"].values[0, 0] == pytest.approx(first_kw, abs=0.01)


def test_unmanaged_and_operated_cars_keep_to_the_feeder(tmp_path):
    result = evaopt.compare(study(tmp_path, crowd()), approaches="stochastic,unmanaged", operate=True, gap=1e-6)
    assert result["charge"].values[1, 0] == pytest.approx([MOST_KW, 60 - MOST_KW], abs=0.01)
    bill = (10 * MOST_KW + 100 * (60 - MOST_KW)) / 1000
    assert result["operated_profit"].values.ravel() == pytest.approx([-bill, -bill], abs=0.01)


def test_the_load_follows_its_profile(tmp_path):
    plan = evaopt.solve(study(tmp_path, crowd(), f"load_profile = {[2] + [0] * 23}", load_kw=10), method="ef")
    assert plan["charge"].values[0, 0] == pytest.approx(MOST_KW - 20, abs=0.01)


@pytest.mark.parametrize("approach", ["stochastic", "direct", "expected-value"])
def test_drivers_go_without_the_least_that_the_feeder_forces(tmp_path, approach):
    plan = evaopt.solve(study(tmp_path, crowd(energy_kwh=12)), approach=approach)
    assert plan["unserved_energy"].item() == pytest.approx(120 - 2 * MOST_KW, abs=0.02)


def test_reserves_fit_under_a_full_call_either_way(tmp_path):
    series = {"day_ahead": 0, "reg_up": 10, "reg_down": 10, "reg_up_share": 0, "reg_down_share": 0}
    car = Car(0, 1, 0, 10, count=10, battery_kwh=100, arrival_soc=0.5, max_discharge_kw=10)
    plan = evaopt.solve(
        study(tmp_path, Case([Day([car], series)], 1, markets={"ercot": {**ANY_SIZE, "endurance_hours": 0}})),
        method="ef",
    )
    assert plan["position"].sel(product=["reg_up", "reg_down"]).sum() == pytest.approx(
        MOST_KW + MOST_EXPORT_KW, abs=0.02
    )
    assert plan["voltage"].sel(feeder_node="far.1").values.ravel() == pytest.approx([1.05, 1.0, 0.95], abs=1e-5)


def test_each_phase_has_its_own_limit(tmp_path):
    cars = [Car(0, 2, 6, 10, count=count, depot=bus) for count, bus in ((10, "far.1"), (5, "FAR.2"), (10, "head"))]
    case = Case([Day(cars, PRICES)], 2)
    plan = evaopt.solve(study(tmp_path, case, by_depot=True), method="ef")
    assert plan["charge"].values[0, 0] == pytest.approx(MOST_KW + 90, abs=0.01)
    check_cars(plan, case)


def test_cars_may_not_make_a_feeder_that_is_outside_its_limits_worse(tmp_path):
    with pytest.warns(evaopt.EvaoptWarning, match="already outside its limits: low voltage at far.1"):
        plan = evaopt.solve(study(tmp_path, crowd(3), f"load_profile = {[1] + [0] * 23}", load_kw=60))
    voltage_pu = plan["voltage"].sel(feeder_node="far.1").isel(time=0).min()
    assert voltage_pu >= (1 + np.sqrt(1 - 4 * 0.06)) / 2 - 0.0003
    assert plan["unserved_energy"].item() == pytest.approx(0, abs=1e-6)


def test_an_angle_limit(tmp_path):
    path = study(tmp_path, crowd(), "max_angle_deg = 2")
    (tmp_path / "wire.dss").write_text(WIRE.format(load_kw=0).replace("r1=1 r0=1 x1=0 x0=0", "r1=0 r0=0 x1=1 x0=1"))
    # Through one ohm of reactance, P = 1000 · sin δ · cos δ.
    assert evaopt.solve(path, method="ef")["charge"].values[0, 0] == pytest.approx(
        500 * np.sin(np.radians(4)), abs=0.01
    )


def test_the_command_names_the_limit_and_stores_the_voltages(tmp_path, capsys):
    path, out = study(tmp_path, crowd()), tmp_path / "result.nc"
    assert main(["compare", str(path), "--approaches", "stochastic,direct", "--out", str(out), "--details"]) == 0
    assert "low voltage at far.1" in capsys.readouterr().out
    assert xr.load_dataset(out)["voltage"].dims == ("approach", "scenario", "call", "time", "feeder_node")


@pytest.mark.parametrize(
    ("table", "script", "message"),
    [
        ("buses = ['fra']", None, "no live bus or phase 'fra'"),
        ("lines = { wyre = 1 }", None, "no line 'wyre'"),
        ("taps = { one = 1 }", None, "no regulator 'one'"),
        ("load_profile = [1, 1]", None, "has 2 numbers"),
        ("", "this is no script", "OpenDSS cannot use this model"),
        ("", "", "OpenDSS cannot use this model"),
        ("", WIRE.format(load_kw=1).split("set volt")[0], "has no base voltage"),
    ],
)
def test_a_bad_feeder_is_refused_by_name(tmp_path, table, script, message):
    path = study(tmp_path, crowd(), table)
    if script is not None:
        (tmp_path / "wire.dss").write_text(script)
    with pytest.raises(evaopt.InputError, match=message):
        evaopt.check(path)


def test_a_scripts_reports_are_left_nowhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = study(tmp_path, crowd())
    (tmp_path / "wire.dss").write_text(WIRE.format(load_kw=1) + "solve\nshow voltages\nexport currents\n")
    before = set(tmp_path.iterdir())
    evaopt.check(path)
    assert set(tmp_path.iterdir()) == before


def test_a_limit_that_leaves_no_room_for_a_lot_has_a_cost(tmp_path):
    series = {"day_ahead": 0, "reg_down": 1000, "reg_down_share": 0}
    car = Car(0, 1, 0, 10, count=10, battery_kwh=100, arrival_soc=0.5)
    plan = evaopt.solve(study(tmp_path, Case([Day([car], series)], 1, markets={"ercot": {"products": ["reg_down"]}})))
    assert plan["limit_cost"].to_series().to_dict() == {"low voltage at far.1": pytest.approx(100)}


@pytest.mark.parametrize("setting", ["set loadmodel=admittance", "set year=10 %growth=3"])
def test_the_scripts_own_settings_do_not_change_what_a_car_draws(tmp_path, setting):
    path = study(tmp_path, crowd())
    (tmp_path / "wire.dss").write_text(WIRE.format(load_kw=0) + setting)
    assert evaopt.solve(path, method="ef")["charge"].values[0, 0] == pytest.approx(MOST_KW, abs=0.01)


def test_a_loadshape_that_is_not_followed_is_pointed_out(tmp_path):
    path, shape = study(tmp_path, crowd()), "new loadshape.day npts=2 mult=[1 3]\nedit load.home daily=day"
    (tmp_path / "wire.dss").write_text(WIRE.format(load_kw=1) + shape)
    with pytest.warns(evaopt.EvaoptWarning, match="loadshapes are not followed"):
        evaopt.check(path)


SHAPES = """
new loadshape.home npts=24 interval=1 mult=[3 1 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0]
new loadshape.shop npts=24 interval=1 mult=[0.25 1 4 4 4 4 4 4 4 4 4 4 4 4 4 4 4 4 4 4 4 4 4 4]
edit load.home daily=home
new load.shop bus1=far.1 phases=1 kv=1 kw=4 pf=1 vminpu=0.5 daily=shop
"""
SUN = "new generator.sun bus1=far.1 phases=1 kv=1 kw=2 pf=1 vminpu=0.5 daily=home\n"


def shaped(folder, case, table="", more=""):
    path = study(folder, case, f"follow_loadshapes = true\n{table}")
    (folder / "wire.dss").write_text(WIRE.format(load_kw=5) + SHAPES + more)
    return path


@pytest.mark.parametrize("method", ["ph", "ef"])
@pytest.mark.parametrize(
    ("table", "more", "others_kw"),
    [("", "", [15 + 1, 5 + 4]), ("load_profile = 0.5", "", [8, 4.5]), ("", SUN, [16 - 6, 9 - 2])],
)
def test_each_load_follows_its_own_loadshape(tmp_path, method, table, more, others_kw):
    plan = evaopt.solve(shaped(tmp_path, crowd(), table, more), method=method, gap=1e-6)
    assert plan["charge"].values[0, 0] == pytest.approx(MOST_KW - others_kw[0], abs=0.01)
    idle_pu = plan["idle_voltage"].sel(feeder_node="far.1").values
    assert 1000 * idle_pu * (1 - idle_pu) == pytest.approx(others_kw, abs=0.01)


def test_an_hourly_point_serves_every_quarter_of_its_hour(tmp_path):
    plan = evaopt.solve(
        shaped(tmp_path, Case([Day(crowd().days[0].cars, {"day_ahead": [10] * 4 + [100] * 4})], 2, 15)), method="ef"
    )
    assert plan["charge"].values[0, :4] == pytest.approx([MOST_KW - 16] * 4, abs=0.01)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("new generator.sun bus1=far.1 phases=1 kv=1 kw=2", "generator.sun, keeps its set power"),
        ("new loadshape.fine npts=2 minterval=15 mult=[1 2]\nedit load.shop daily=fine", "finer than the steps"),
    ],
)
def test_what_a_loadshape_cannot_say_is_pointed_out(tmp_path, more, message):
    with pytest.warns(evaopt.EvaoptWarning, match=message):
        evaopt.check(shaped(tmp_path, crowd(), more=more))


def test_there_must_be_a_loadshape_to_follow(tmp_path):
    with pytest.raises(evaopt.InputError, match=r"feeder\.follow_loadshapes: nothing"):
        evaopt.check(study(tmp_path, crowd(), "follow_loadshapes = true"))


@needs_ieee
def test_cars_with_no_ground_are_put_between_two_phases(tmp_path):
    plan = evaopt.solve(study(tmp_path, crowd(), "buses = ['610']\nload_profile = 0.5", model=IEEE_123), method="ef")
    assert plan["charge"].values[0] == pytest.approx([60, 0], abs=1e-6)


@needs_ieee
def test_a_larger_fleet_than_the_feeder_carries_gets_what_a_smaller_one_does(tmp_path):
    def delivered_kwh(count):
        cars = [Car(0, 1, 8, 11, count, depot=bus) for bus in ("114.1", "96.2", "85.3")]
        case = Case([Day(cars, {"day_ahead": 10})], 1)
        return evaopt.solve(study(tmp_path, case, "load_profile = 0.6", model=IEEE_123, by_depot=True))["charge"].sum()

    assert delivered_kwh(400) >= 0.99 * delivered_kwh(60)


@needs_ieee
def test_ieee_13_has_its_published_voltages(tmp_path):
    with pytest.warns(evaopt.EvaoptWarning, match="already outside its limits: high voltage"):
        path = study(tmp_path, crowd(), "taps = { Reg1 = 10, Reg2 = 8, Reg3 = 11 }", model=IEEE_13)
        idle_pu = evaopt.solve(path, approach="direct")["idle_voltage"].isel(time=0)
    published = pd.read_csv(IEEE_13.with_name("published_voltages.csv")).query("node != 'XFXFM1'")
    nodes = [f"{bus.lower()}.{'ABC'.index(phase) + 1}" for bus, phase in published[["node", "phase"]].values]
    assert idle_pu.sel(feeder_node=nodes).values == pytest.approx(published["v_pu"].values, abs=0.002)


@needs_ieee
@pytest.mark.parametrize(
    ("model", "buses"), [(IEEE_13, ["611.3", "652.1", "675.2", "634.1"]), (IEEE_123, ["65.1", "114.1", "96.2", "85.3"])]
)
def test_a_plan_that_binds_holds_in_a_power_flow_that_is_built_apart(tmp_path, model, buses):
    cars = [Car(0, 3, 8, 11, 60, battery_kwh=60, arrival_soc=0.5, max_discharge_kw=11, depot=bus) for bus in buses]
    series = {"day_ahead": [10, 500, 30], "reg_up": 50, "reg_down": 50, "reg_up_share": 0, "reg_down_share": 0}
    case, levels = Case([Day(cars, series)], 3, markets={"ercot": ANY_SIZE}), [0.7, 1.0, 0.4] * 8
    table = f"load_profile = {levels}\nline_kva = 2000"
    plan = evaopt.solve(study(tmp_path, case, table, model=model, by_depot=True))
    assert plan["feeder_cost"] > 1

    engine = dss.DSS.NewContext()
    engine.AllowChangeDir, circuit = False, engine.ActiveCircuit
    for step, (_, rows) in enumerate(evaopt.dispatch(plan).groupby("time")):
        engine.Text.Commands(
            [f'redirect "{model}"', f"set loadmult={levels[step]} tolerance=1e-8", "solve", "set controlmode=off"]
        )
        idle_pu = circuit.AllBusVmagPu
        for bus, kw in zip(buses, 60 * (rows["charge_kw"] - rows["discharge_kw"]), strict=True):
            circuit.SetActiveBus(bus)
            load = f"bus1={bus} phases=1 kv={circuit.ActiveBus.kVBase} kw={kw} pf=1 status=fixed vminpu=0.5 vmaxpu=2"
            engine.Text.Command = f"new load.cars{bus.replace('.', '_')} {load}"
        engine.Text.Command = "solve"
        voltage_pu = pd.Series(circuit.AllBusVmagPu, circuit.AllNodeNames)
        assert (voltage_pu >= np.minimum(idle_pu, 0.95) - 0.002).all()
        assert (voltage_pu <= np.maximum(idle_pu, 1.05) + 0.002).all()
        stored_pu = plan["voltage"].sel(call="none").isel(scenario=0, time=step).to_series()
        assert stored_pu.values == pytest.approx(voltage_pu[stored_pu.index].values, abs=1e-4)
    assert plan["line_loading"].max() <= 1.01


@needs_ieee
def test_a_few_large_cars_are_dealt_along_ieee_123_and_two_workers_keep_its_limits(tmp_path):
    cars = [Car(0, 2, 100, 150, battery_kwh=900, arrival_soc=0.5, max_discharge_kw=150)] * 30
    case = Case([Day(cars, {"day_ahead": prices}) for prices in ([10, 500], [20, 400])], 2)
    path = study(tmp_path, case, "load_profile = 0.6", model=IEEE_123)
    assert len(set(evaopt.check(path).tree.scenarios[0].sessions["bus"])) == 30
    plan = evaopt.solve(path, workers=2)
    assert plan["feeder_cost"] > 1
    assert 0.948 <= plan["voltage"].min() <= plan["voltage"].max() <= 1.052


def test_held_out_days_are_behind_the_feeder_too(tmp_path):
    table = "[feeder]\nmodel = 'wire.dss'\n"
    (tmp_path / "wire.dss").write_text(WIRE.format(load_kw=0))
    series, sessions = lived.prices(day_ahead=(100, {})), lived.daily(8, 10, 20).assign(count=10)
    result = evaopt.compare(lived.write(tmp_path, series, sessions, more=table), approaches="stochastic,direct")
    assert result["held_out_unserved_energy"].values == pytest.approx(200 - 2 * MOST_KW, abs=0.02)


@pytest.mark.filterwarnings("ignore:The .* plan was stopped before")
def test_with_no_time_the_plan_keeps_within_the_feeder_and_has_no_cost(tmp_path, monkeypatch):
    monkeypatch.setattr("evaopt.solver.planning._SLOW_COLUMNS", 0)
    plan = evaopt.solve(study(tmp_path, crowd(), load_kw=10), time_limit=0)
    assert plan["status"].item() == "time limit"
    assert plan["charge"].values[0] == pytest.approx([MOST_KW - 10, 70 - MOST_KW], abs=0.01)
    assert plan["feeder_cost"].isnull().item()


def test_no_more_is_put_off_past_midnight_than_the_feeder_lets_through_by_morning(tmp_path):
    """Each half of the night takes 225 of the 300 kWh. So the plan has 75 by midnight, and 150 less than direct."""
    night = Case([Day([Car(18, 30, 30, 10, count=10)], {"day_ahead": [20] * 18 + [100] * 6})], 24, edges="carry")
    plan = evaopt.solve(study(tmp_path, night, load_kw=10), gap=1e-6)
    assert plan["charge"].sum() == pytest.approx(75, abs=0.1)
    assert plan["profit"].item() == pytest.approx(-(75 * 100 + 150 * 20) / 1000, abs=0.02)
