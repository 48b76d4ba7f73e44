"""A plugin's policy in a backtest: what it is shown, what becomes of its answer, and who is blamed."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import evaopt
from backtesting.lived import RESERVE, at, daily, prices, run, write
from evaopt import InputError, PluginError
from evaopt.api import Leg, Market, Policy, Reserve, ReserveOptions, register_plugin, unregister_plugin

pytestmark = pytest.mark.filterwarnings("ignore::evaopt.EvaoptWarning")


@pytest.fixture
def policy():
    registered = []

    def register(decide, /, name="mine", **more):
        kind = type("Mine", (Policy,), {"name": name, "decide": lambda _, now: decide(now), **more})
        registered.append(register_plugin(kind))
        return name

    yield register
    for kind in registered:
        unregister_plugin(kind)


def cheap_at_nine(folder, sessions=None, **options):
    return write(
        folder, prices(day_ahead=(100, {9: 20})), daily(8, 11, 10) if sessions is None else sessions, **options
    )


def profit(study, policy, **options):
    return run(study, approaches=["stochastic"], policy=policy, **options)["profit"].sum().item()


def test_it_sees_the_moment_in_plain_units_and_its_setpoints_are_billed(tmp_path, policy):
    seen = []

    def even_pace(now):
        seen.append(now)
        return now.cars["needed_kwh"] / now.cars["hours_left"]

    study = cheap_at_nine(tmp_path, pd.concat([daily(8, 11, 9), daily(20, 21, 0.5)]), fleet="site_limit_kw = 30")
    # 9 kWh are bought at 20 for 09:00. Drawing 3 in each hour buys 6 at 105, and sells 6 at 15.
    assert profit(study, policy(even_pace)) == pytest.approx((-9 * 20 - 6 * 105 + 6 * 15 - 0.5 * 100) / 1000)
    assert [now.time for now in seen[:3]] == [at(f"2024-01-09 {hour}:00") for hour in (8, 9, 10)]
    now = seen[1]
    assert (now.until, now.bought_kw, now.room_kw) == (at("2024-01-09 10:00"), pytest.approx(9), 30)
    assert now.series["day_ahead"].tolist() == [20] + [100] * 14
    assert now.awards_kw.sum(axis=1).iloc[:2].tolist() == pytest.approx([9, 0])
    car = now.cars.iloc[0]
    assert car["departure"] == at("2024-01-09 11:00")
    figures = ["count", "hours_left", "needed_kwh", "max_kw", "least_kw", "most_kw"]
    assert car[figures].tolist() == pytest.approx([1, 2, 6, 10, 0, 6])
    assert seen[2].cars["least_kw"].tolist() == pytest.approx([3])
    assert [(chance, cars["arrival"].tolist()) for chance, cars in now.futures] == [(0.5, [at("2024-01-09 20:00")])] * 2


def test_it_is_asked_again_when_a_car_has_come_and_sees_no_real_time_price_ahead(tmp_path, policy):
    seen = []
    series = prices(day_ahead=(100, {}), real_time=(100, {}))
    series.loc[at("2024-01-09 08:00") :, "real_time"] = 777
    study = write(tmp_path, series, pd.concat([daily(8, 11, 9), daily(8.5, 12, 4)]))
    profit(study, policy(lambda now: seen.append(now) or [4.0] * len(now.cars)))
    assert [(f"{now.time:%R}", len(now.cars)) for now in seen[:3]] == [("08:00", 1), ("08:30", 2), ("09:00", 2)]
    assert seen[1].cars["needed_kwh"].tolist() == pytest.approx([7, 4])
    assert seen[2].cars["needed_kwh"].tolist() == pytest.approx([5, 2])
    assert all((now.series["real_time"] == 100).all() for now in seen)


def test_a_driver_is_served_and_a_reserve_is_held_whatever_it_says(tmp_path, policy):
    series = prices(day_ahead=(50, {}), reg_down=(0, {8: 30}), reg_down_share=(0, {}))
    study = write(tmp_path, series, daily(8, 10, 10), more=RESERVE.format("reg_down"))
    result = run(study, approaches=["stochastic"], policy=policy(lambda now: np.full(len(now.cars), -1e9)))
    assert result["session_energy"].values == pytest.approx(10)
    assert result["profit"].item() == pytest.approx((10 * 30 - 10 * 50) / 1000)


@pytest.mark.parametrize(
    ("decide", "message"),
    [
        (lambda _: 1 / 0, "ZeroDivisionError"),
        (lambda _: None, "for each of the 1 cars, not None"),
        (lambda _: [1, 2], "for each of the 1 cars"),
        (lambda _: ["fast"], "a number of kW"),
        (lambda _: [np.nan], "nan kW"),
        (lambda _: {"stranger": 1.0}, "the id 'stranger'"),
    ],
)
def test_a_fault_names_the_policy(tmp_path, policy, decide, message):
    with pytest.raises(PluginError, match=f"The policy 'mine' failed at 2024-01-09 08:00.*{message}"):
        profit(cheap_at_nine(tmp_path), policy(decide))


def test_names(tmp_path, policy):
    policy(lambda now: now.cars["most_kw"])
    assert ("mine",) in [each.others for each in evaopt.plugins()]
    with pytest.raises(InputError, match="Did you mean 'mine'"):
        profit(tmp_path / "none.toml", "mien")
    with pytest.raises(PluginError, match="as one of evaopt's own"):
        profit(tmp_path / "none.toml", policy(lambda now: now.cars["most_kw"], name="stochastic"))


def test_least_laxity_first_as_the_manual_has_it(tmp_path, policy):
    page = (Path(__file__).parents[2] / "examples" / "own_policy.py").read_text(encoding="utf-8")
    exec(re.search(r"^class LeastLaxity.*?return kw$", page, re.MULTILINE | re.DOTALL)[0], names := {"Policy": Policy})
    name, study = policy(names["LeastLaxity"]().decide), cheap_at_nine(tmp_path)
    # Laxities are 4, 1.2 and 0.4 hours. The last car needs 6 kW now, and may take 10.
    departures = [f"2024-01-09 {hour}:00" for hour in (14, 11, 11)]
    cars = pd.DataFrame({"departure": departures, "energy_kwh": [10, 8, 16], "count": [1, 2, 1]})
    for bought_kw, expected in {0: [0, 0, 6], 16: [0, 3, 10], 30: [4, 8, 10]}.items():
        bids = pd.DataFrame({"product": ["day_ahead"], "start": "2024-01-09 09:00", "mw": bought_kw / 1000})
        setpoints = evaopt.schedule(study, "2024-01-09 09:00", cars, bids, policy=name)
        assert setpoints["charge_kw"].tolist() == pytest.approx(expected)
    assert profit(study, name) == pytest.approx(-10 * 20 / 1000)


def test_it_may_size_an_offer_in_real_time(tmp_path, policy):
    class Spot(Market):
        name = "spot"

        def series(self):
            return Reserve("spare", "real_time", [Leg("down")]).series()

        def build(self, desk):
            desk.offer(Reserve("spare", "real_time", [Leg("down")]), ReserveOptions(min_bid_mw=0, bid_step_mw=0))

    asked = []

    def bid(_, now, product, start, planned_kw):
        asked.append((product, start - now.time, planned_kw))
        return 4.0

    study = write(tmp_path, prices(day_ahead=(50, {}), spare=(30, {})), daily(8, 10, 10), more="[markets.spot]")
    register_plugin(Spot)
    try:
        name = policy(lambda now: now.cars["needed_kwh"] / now.cars["hours_left"], bid=bid)
        offered_kw = run(study, approaches=["stochastic"], policy=name)["position"].sel(product="spare")
        cars = pd.DataFrame({"departure": ["2024-01-09 10:00"], "energy_kwh": 5})
        setpoints = evaopt.schedule(
            study, "2024-01-09 08:00", cars, pd.DataFrame(columns=["product", "start", "mw"]), policy=name
        )
    finally:
        unregister_plugin(Spot)
    assert offered_kw.values[0, 7:11] == pytest.approx([0, 4, 4, 0])
    assert setpoints["spare_kw"].tolist() == pytest.approx([4])
    assert asked == [("spare", pd.Timedelta(0), 0)] * 3


def test_a_run_does_not_resume_under_another_version_of_the_policy(tmp_path, policy):
    def stop(line):
        if "day 1 of 2" in line:
            raise KeyboardInterrupt

    def version(kw):
        return policy(None, __module__="notebook", kw=kw, decide=lambda self, _: [self.kw])

    study, out = cheap_at_nine(tmp_path), tmp_path / "result.nc"
    run(study, end="2024-01-10", approaches=["stochastic"], policy=version(10), out=out, on_progress=stop)
    assert out.with_name("result.nc.progress").exists()
    # On both days the car now waits until 10:00, which buys 10 kWh at 105 and sells as many at 15.
    total = profit(study, version(0), end="2024-01-10", out=out)
    assert total == pytest.approx(2 * 10 * (-20 - 105 + 15) / 1000)
