"""`schedule`, on days small enough to work out in the head."""

import io
import json
import warnings

import numpy as np
import pandas as pd
import pytest

import evaopt
from backtesting.lived import RESERVE, at, daily, prices, run, write
from evaopt import EvaoptWarning, InputError
from evaopt.api import Market, Policy, register_plugin, unregister_plugin
from evaopt.cli.running import main
from evaopt.markets.registry import default_registry

pytestmark = pytest.mark.filterwarnings("ignore::evaopt.EvaoptWarning")
DAY = "2024-01-09"
HAD = {"energy_kwh": "delivered_kwh"}


def cars(*rows, day=DAY, **columns):
    """Each row is an id, a departure and the kWh still needed."""
    table = pd.DataFrame(rows, columns=["id", "departure", "energy_kwh"])
    return table.assign(departure=[f"{day} {clock}" for clock in table["departure"]], **columns)


def awards(day=DAY, **kw_by_hour):
    rows = [(name, f"{day} {hour:02}:00", kw / 1000) for name, own in kw_by_hour.items() for hour, kw in own.items()]
    return pd.DataFrame(rows, columns=["product", "start", "mw"])


def near(values):
    return pytest.approx(values, abs=1e-4)


@pytest.fixture
def study(tmp_path):
    return write(tmp_path, prices(day_ahead=(100, {9: 20})), daily(8, 11, 10))


def charge(study, clock, table, bids, day=DAY, **options):
    return evaopt.schedule(study, at=f"{day} {clock}", cars=table, bids=bids, **options)["charge_kw"].tolist()


@pytest.mark.parametrize("policy", ["stochastic", "mean-future"])
@pytest.mark.parametrize(
    ("clock", "needed_kwh", "kw"),
    [("08:00", 8, 0), ("09:00", 8, 8), ("09:45", 2, 8), ("09:30", 8, 10), ("10:30", 3, 6)],
)
def test_it_charges_when_that_is_cheap_or_needed(study, clock, needed_kwh, kw, policy):
    assert charge(study, clock, cars(("a", "11:00", needed_kwh)), awards(day_ahead={9: 8}), policy=policy) == near([kw])


def test_inside_a_step_it_keeps_to_the_position_and_makes_up_for_nothing(tmp_path):
    study = write(tmp_path, prices(day_ahead=(50, {})), daily(8, 11, 10))
    assert charge(study, "09:40", cars(("a", "11:00", 5)), awards(day_ahead={9: 3, 10: 4})) == near([3])


def test_a_car_that_leaves_within_the_step_gets_the_power_of_its_own_minutes(study):
    setpoints = evaopt.schedule(
        study, f"{DAY} 08:10", cars(("a", "08:40", 4), ("b", "11:00", 0)), awards(day_ahead={9: 0})
    )
    assert setpoints["charge_kw"].tolist() == near([8, 0])
    assert setpoints.iloc[0, :4].tolist() == ["a", at(f"{DAY} 08:10"), at(f"{DAY} 09:00"), 1]


def test_a_reserve_is_held_by_a_car_that_can_give_it(tmp_path):
    series = prices(day_ahead=(50, {}), reg_up=(0, {9: 30}), reg_up_share=(0, {}))
    study = write(tmp_path, series, daily(8, 11, 10), more=RESERVE.format("reg_up"))
    table, bids = cars(("full", "12:00", 0), ("a", "12:00", 6)), awards(day_ahead={9: 6}, reg_up={9: 6})
    assert evaopt.schedule(study, f"{DAY} 09:00", table, bids)["reg_up_kw"].tolist() == near([0, 6])
    later = evaopt.schedule(study, f"{DAY} 09:30", table.assign(energy_kwh=[0, 3]), bids)
    assert later[["charge_kw", "reg_up_kw"]].to_numpy() == near(np.array([[0, 0], [6, 6]]))
    with pytest.warns(EvaoptWarning, match="hold 0 kW of the 6 kW of 'reg_up'"):
        evaopt.schedule(study, f"{DAY} 09:00", table[:1], bids)


def test_the_site_limit_holds_at_every_moment_and_goes_to_those_that_cannot_wait(tmp_path):
    study = write(tmp_path, prices(day_ahead=(100, {9: 20})), daily(8, 11, 1), fleet="site_limit_kw = 10")
    # The first two need all the room until 11:00, though either alone could wait.
    table = cars(("a", "11:00", 9), ("b", "11:00", 6), ("c", "18:00", 10))
    kw = charge(study, "09:30", table, awards(day_ahead={9: 0}))
    assert (kw[0] + kw[1], kw[2]) == near((10, 0))
    # Means of 5 kW each would fit the hour, but the first draws its share in half of it.
    setpoints = evaopt.schedule(
        study, f"{DAY} 09:00", cars(("a", "09:30", 5), ("b", "10:00", 5)), awards(day_ahead={9: 10})
    )
    assert setpoints["charge_kw"].tolist() == near([10, 0])
    assert setpoints["end"].tolist() == [at(f"{DAY} 09:30")] * 2
    with pytest.warns(EvaoptWarning, match="connection leaves too little"):
        assert sum(
            charge(study, "09:00", cars(("a", "10:00", 8), ("b", "10:00", 8)), awards(day_ahead={9: 10}))
        ) == near(10)


@pytest.mark.parametrize("seed", range(8))
def test_setpoints_are_possible_and_keep_targets_in_reach(tmp_path, seed):
    draw = np.random.default_rng(seed)
    series = prices(day_ahead=(60, dict(enumerate(draw.uniform(-20, 200, 24)))), reg_up=(9, {}), reg_up_share=(0.2, {}))
    fleet = "site_limit_kw = 45\n" * (seed % 2) + "taper_soc = 0.8\n" * (seed % 4 > 1)
    study = write(tmp_path, series, daily(8, 16, 10), fleet=fleet, more=RESERVE.format("reg_up"))
    now = at(f"{DAY} 09:00") + pd.Timedelta(minutes=draw.integers(60))
    hours = np.r_[draw.integers(2, 60, 2), draw.integers(60, 1200, 6)] / 60
    needed_kwh = np.minimum(draw.uniform(0, 1, 8) * 10 * hours, 20)
    table = pd.DataFrame({"departure": now + pd.to_timedelta(np.round(hours * 60), "min"), "energy_kwh": needed_kwh})
    table = table.assign(battery_kwh=60, soc=0.45, max_discharge_kw=[0, 7] * 4)
    bids = awards(day_ahead={9: draw.uniform(-20, 60)}, reg_up={9: 15})
    got = evaopt.schedule(study, now, table, bids)
    net_kw, held_hours = (
        got["charge_kw"] - got["discharge_kw"],
        np.minimum(hours, (got["end"] - now) / pd.Timedelta("1h")),
    )
    assert (net_kw <= 10 + 1e-5).all()
    assert (net_kw - got["reg_up_kw"] >= -table["max_discharge_kw"] - 1e-5).all()
    assert (net_kw * held_hours + 10 * (hours - held_hours) >= needed_kwh - 1e-5).all()
    assert net_kw.sum() <= (45 if seed % 2 else 80) + 1e-4
    assert got["reg_up_kw"].sum() <= 15 + 1e-4


@pytest.mark.parametrize("policy", ["stochastic", "mean-future"])
def test_step_by_step_it_does_what_the_backtest_does(tmp_path, policy):
    day, draw = "2024-01-10", np.random.default_rng(3)  # not the study's own
    series = prices(day_ahead=(0, {}), real_time=(0, {}), reg_up=(12, {}), reg_up_share=(0, {}))
    series["day_ahead"] = draw.uniform(20, 90, len(series))
    series["real_time"] = series["day_ahead"] + draw.uniform(-15, 15, len(series))
    log = pd.concat([daily(8, 12, draw.uniform(5, 25, 12)), daily(9, 12, draw.uniform(5, 25, 12))])
    study = write(tmp_path, series, log, more=RESERVE.format("reg_up"), scenarios="count = 3\nhistory_days = 7")
    lived = run(study, day, approaches=["stochastic"], policy=policy).isel(approach=0)
    bids = awards(
        day, **{name: dict(enumerate(lived["position"].sel(product=name).values)) for name in ("day_ahead", "reg_up")}
    )
    table, drawn_kw = log.loc[day].reset_index(drop=True).assign(delivered_kwh=0.0), []
    for hour in range(8, 12):
        kw = charge(study, f"{hour:02}:00", table, bids, day, policy=policy)
        table.loc[: len(kw) - 1, "delivered_kwh"] += kw
        drawn_kw.append(sum(kw))
    assert drawn_kw == near(lived["charge"].values[8:12])
    assert table["delivered_kwh"].tolist() == near(table["energy_kwh"].tolist())


def test_it_reads_cleared_prices_and_nothing_that_comes_later(tmp_path):
    series = prices(day_ahead=(100, {9: 20}), real_time=(100, {9: 20}))
    series.loc[at(f"{DAY} 08:00"), "day_ahead"] = 1
    table, bids = cars(("a", "11:00", 8)), awards(day_ahead={9: 0})
    changed, log = series.copy(), daily(8, 11, 10)
    changed.loc[at(f"{DAY} 08:00"), "real_time"], changed.loc[at(f"{DAY} 10:00"), "real_time"] = 900, -900
    ended = series[: at(f"{DAY} 23:00")].assign(real_time=series["real_time"][: at(f"{DAY} 07:00")])
    for own, sessions in ((series, log), (changed, log), (ended, log[:"2024-01-08"])):
        assert charge(write(tmp_path, own, sessions), "08:00", table, bids) == near([8])
    with pytest.warns(EvaoptWarning, match="'day_ahead' should be known by now"):
        assert charge(write(tmp_path, series[:"2024-01-08"], log), "08:00", table, bids) == near([0])


def test_the_cleared_price_says_which_rows_of_a_curve_were_awarded(tmp_path):
    study = write(tmp_path, prices(day_ahead=(50, {})), daily(8, 11, 10))
    bids = pd.concat([awards(day_ahead={9: 3, 10: 7}), awards(day_ahead={9: 4})]).assign(price=[60, np.nan, 40])
    assert charge(study, "09:00", cars(("a", "11:00", 10)), bids) == near([3])


def test_listed_scenarios_are_the_forecast(tmp_path):
    day = prices(DAY, f"{DAY} 23:00", day_ahead=(50, {}), real_time=(50, {}))
    series = pd.concat([day.assign(scenario="dear"), day.assign(scenario="cheap")])
    series.loc[at(f"{DAY} 08:00"), "real_time"] = series.loc[at(f"{DAY} 10:00"), "real_time"] = [90, 50]
    study = write(tmp_path, series, daily(8, 11, 10, DAY, DAY), scenarios="")
    table, bids = cars(("a", "11:00", 8)), awards(day_ahead={9: 0})
    assert charge(study, "08:00", table, bids) + charge(study, "09:00", table, bids) == near([0, 8])
    with pytest.raises(InputError, match="outside its scenarios"):
        charge(study, "08:00", table, bids, "2024-01-10")


def test_what_a_car_has_had_comes_off_its_need_and_fills_its_battery(study):
    seen = []

    class Idle(Policy):
        name = "idle"

        def decide(self, now):
            seen.append(now.cars)
            return dict.fromkeys(reversed(now.cars.index), 0)

    table = cars(("a", "10:00", 10), ("b", "10:00", 10), arrival=f"{DAY} 08:00", battery_kwh=50, arrival_soc=0.2)
    register_plugin(Idle)
    try:
        with warnings.catch_warnings(action="error", category=EvaoptWarning):
            given = table.assign(delivered_kwh=[5, 3], soc=[np.nan, 0.5])
            assert charge(study, "09:00", given, awards(day_ahead={9: 0}), policy="idle") == near([5, 7])
    finally:
        unregister_plugin(Idle)
    assert seen[0]["soc"].to_dict() == near({"a": 0.3, "b": 0.5})
    needed = table.rename(columns=HAD).assign(needed_kwh=[2, 3])
    assert charge(
        study, "09:00", needed.drop(columns=["battery_kwh", "arrival_soc"]), awards(day_ahead={9: 0})
    ) == near([2, 3])
    with pytest.warns(EvaoptWarning, match="all of their energy_kwh is taken as still needed"):
        assert charge(study, "09:00", table, awards(day_ahead={9: 0})) == near([10, 10])


def test_cars_that_are_not_here_get_no_setpoint(study):
    table = cars(("gone", "09:00", 5), ("here", "10:00", 20), ("later", "12:00", 5))
    table["arrival"] = [f"{DAY} 07:00", None, f"{DAY} 09:01"]
    with pytest.warns(EvaoptWarning) as caught:
        got = evaopt.schedule(study, f"{DAY} 09:00", table, awards(day_ahead={9: 0}))
    assert got[["id", "charge_kw"]].to_numpy().tolist() == [["here", 10]]
    said = " ".join(str(each.message) for each in caught)
    assert all(each in said for each in ("line 2: this car has left", "line 4: this car has not", "in time: here"))
    with pytest.warns(EvaoptWarning, match="no car is plugged in"):
        assert list(evaopt.schedule(study, f"{DAY} 09:00", table[:0], awards()).columns) == list(got.columns)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"at": "soon"}, "not a time"),
        ({"at": "2024-10-27 02:30"}, "happens twice"),
        ({"bids": awards("2024-01-08", day_ahead={9: 1})}, "none is for the day of 2024-01-09 09:00"),
        ({"bids": awards(enrgy={9: 1})}, "no product 'enrgy'"),
        ({"bids": pd.concat([awards(day_ahead={9: 1})] * 2).assign(node=["x", "y"])}, "only one was placed"),
        ({"cars": cars(("a", "11:00", 1), ("a", "12:00", 1))}, "plugged in twice"),
        ({"cars": cars(("a", "11:00", None))}, "not a number"),
        ({"cars": cars(("a", "11:00", 1), delivered_kwh=-1)}, "not a number of 0 or more"),
        ({"cars": cars(("a", "11:00", 1)).assign(departure=None)}, "gives no time"),
        ({"cars": cars(("a", "11:00", 1)).drop(columns="energy_kwh")}, "no column 'energy_kwh'"),
        ({"cars": cars(("a", "11:00", 1), connector_id=0), "format": "ocpp"}, "whole number from 1"),
        ({"cars": cars(("a", "11:00", 1), arrival=f"{DAY} 08:00").rename(columns=HAD)}, "no column 'energy_kwh'"),
        ({"bids": None}, "bids day_ahead, so give"),
        ({"format": "xml"}, "no format 'xml'"),
    ],
)
def test_bad_input(study, changes, message):
    given = {"at": f"{DAY} 09:00", "cars": cars(("a", "11:00", 1)), "bids": awards(day_ahead={9: 1})}
    with pytest.raises(InputError, match=message):
        evaopt.schedule(study, **given | changes)


def test_the_command_prints_csv_or_ocpp_requests(study, tmp_path, capsysbinary):
    table = cars(("a", "09:45", 1), ("v2g", "23:00", 0), connector_id=[2, 1], transaction_id=[77, None])
    table.assign(battery_kwh=50, soc=0.8, max_discharge_kw=[0, 10]).to_csv(tmp_path / "cars.csv", index=False)
    awards(day_ahead={9: 0}).to_csv(tmp_path / "bids.csv", index=False)
    command = f"schedule {study} --at {DAY}T08:00Z --cars {tmp_path}/cars.csv --bids {tmp_path}/bids.csv".split()
    assert main(command) == 0
    assert pd.read_csv(io.BytesIO(capsysbinary.readouterr().out))["charge_kw"][0] == near(4 / 3)
    assert main([*command, "--format", "ocpp"]) == 0
    printed = capsysbinary.readouterr()
    assert b"cannot ask a car to discharge" in printed.err
    # OCPP 1.6 allows no other keys, and needs all of these but the transaction, the start and the duration.
    period = {"startPeriod": 0, "limit": 1334}
    schedule = {"startSchedule": f"{DAY}T08:00:00Z", "duration": 3600, "chargingRateUnit": "W"}
    profile = {"chargingProfileId": 2, "transactionId": 77, "stackLevel": 0, "chargingProfilePurpose": "TxProfile"}
    profile |= {"chargingProfileKind": "Absolute", "chargingSchedule": schedule | {"chargingSchedulePeriod": [period]}}
    requests = json.loads(printed.out, parse_float=pytest.fail)
    assert requests["a"] == {"connectorId": 2, "csChargingProfiles": profile}
    assert "transactionId" not in requests["v2g"]["csChargingProfiles"]


def test_energy_that_was_traded_during_the_day_counts_as_bought(tmp_path):
    series = prices(day_ahead=(50, {}), ida1=(50, {}), ida2=(50, {}), ida3=(50, {}))
    study = write(tmp_path, series, daily(16, 19, 10), more="[markets.intraday]")
    bids = awards(day_ahead={17: 3, 18: 5}, ida3={17: 2})
    assert charge(study, "17:00", cars(("a", "19:00", 10)), bids) == near([5])


def test_a_feeder_s_voltage_limits_the_cheap_hour(tmp_path):
    from feeder.test_feeder import MOST_KW, WIRE  # skips without OpenDSS

    (tmp_path / "wire.dss").write_text(WIRE.format(load_kw=0))
    study = write(tmp_path, prices(day_ahead=(100, {9: 10})), daily(8, 11, 6), more="[feeder]\nmodel = 'wire.dss'")
    kw = charge(study, "09:00", cars(("a", "11:00", 6), count=10, bus="far.1"), awards(day_ahead={9: 60}))
    assert kw == pytest.approx([MOST_KW / 10], abs=0.002)


def adjusting(change):
    class Adjusting(Market):
        name = "adjusting"

        def adjust_sessions(self, sessions):
            return change(sessions)

        def build(self, desk):
            pass

    return default_registry().trying(Adjusting)


def test_each_car_keeps_its_own_setpoint_if_a_market_sorts_or_drops_sessions(tmp_path):
    study = write(tmp_path, prices(day_ahead=(50, {})), daily(8, 11, 10), more="[markets.adjusting]")
    table = cars(("a", "09:00", 7), ("guest", "09:00", 5), ("b", "09:00", 2), connector_id=[1, 2, 3])
    with adjusting(lambda rows: rows.sort_values("energy_kwh")):
        assert charge(study, "08:00", table, awards(day_ahead={9: 0})) == near([7, 5, 2])
    with adjusting(lambda rows: rows[rows["id"] != "guest"]), pytest.warns(EvaoptWarning, match="no setpoint: guest"):
        requests = evaopt.schedule(study, f"{DAY} 08:00", table, awards(day_ahead={9: 0}), format="ocpp")
    assert {car: request["connectorId"] for car, request in requests.items()} == {"a": 1, "b": 3}
    with adjusting(lambda rows: pd.concat([rows, rows])), pytest.raises(InputError, match="only one setpoint"):
        charge(study, "08:00", table, awards(day_ahead={9: 0}))
