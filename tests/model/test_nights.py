"""Energy that is carried across the horizon's ends, in cases worked by hand."""

from contextlib import nullcontext
from dataclasses import replace

import highspy
import numpy as np
import pytest

import evaopt
from evaopt.errors import EvaoptWarning, InputError
from support.audit import QUIET, near
from support.cases import ANY_SIZE, Car, Case, Day, one_day

pytestmark = QUIET
LAST_NIGHT, TONIGHT = Car(-6, 6, 20, 10), Car(18, 30, 20, 10)
DAYS = {"Monday": [TONIGHT], "Tuesday": [LAST_NIGHT, TONIGHT], "Saturday": [LAST_NIGHT]}


def by_time(morning, evening):
    return [*np.broadcast_to(morning, 6).tolist(), *[500] * 12, *[evening] * 6]


@pytest.fixture
def compare(tmp_path):
    def run(cars, series, method="ef", **options):
        study = one_day(cars, 24, series, edges="carry", **options).write(tmp_path)
        result = evaopt.compare(study, approaches=["stochastic", "direct"], method=method, gap=0).isel(scenario=0)
        assert result["extra_energy"].values == near([0, 0])
        return result.sel(approach="stochastic"), result.sel(approach="direct")

    return run


def carried(plan):
    return plan["cash"].sel(term="carried_energy").item()


@pytest.mark.parametrize(
    ("day", "bought", "cash", "direct_profit"),
    [("Monday", 0, -0.4, -2), ("Tuesday", 20, 0, -2), ("Saturday", 20, 0.4, 0)],
)
def test_a_night_s_saving_counts_once_on_the_day_of_its_evening(compare, day, bought, cash, direct_profit):
    plan, direct = compare(DAYS[day], {"day_ahead": by_time(20, 100)})
    assert (plan["charge"][:6].sum().item(), plan["charge"][6:].sum().item()) == near((bought, 0))
    assert (carried(plan), carried(direct), direct["profit"].item()) == near((cash, 0, direct_profit))
    assert plan["profit"].item() - direct_profit == near(0 if day == "Saturday" else 20 * (100 - 20) / 1000)
    assert plan["unserved_energy"].item() == direct["unserved_energy"].item() == 0


def test_after_a_cheap_evening_the_cars_come_full(compare):
    plan, direct = compare(DAYS["Tuesday"], {"day_ahead": by_time(20, 10)})
    assert plan["charge"][:18].sum().item() == near(0)
    assert (plan["profit"].item(), direct["profit"].item()) == near((-0.2, -0.2))


@pytest.mark.parametrize("method", ["ef", "ph"])
def test_tomorrow_s_cheap_hour_is_counted_only_for_what_fits_it(compare, method):
    plan, _ = compare(DAYS["Monday"], {"day_ahead": by_time([10, 60, 60, 60, 60, 60], 40)}, method)
    assert (plan["charge"].sum().item(), plan["profit"].item()) == near((10, -0.4 - 0.1))


@pytest.mark.parametrize(("day", "profits"), [("Monday", (-0.7, -1.5)), ("Tuesday", (-0.8, -1.6))])
def test_no_more_is_put_off_than_tomorrow_s_site_limit_lets_through(compare, day, profits):
    """Each half of the night takes 15 kWh. So the plan has 5 by midnight, and direct charging 15."""
    plan, direct = compare(DAYS[day], {"day_ahead": by_time(20, 100)}, fleet={"site_limit_kw": 2.5})
    assert (plan["charge"][18:].sum().item(), direct["charge"][18:].sum().item()) == near((5, 15))
    assert (plan["profit"].item(), direct["profit"].item()) == near(profits)
    assert (plan["unserved_energy"].item(), direct["unserved_energy"].item()) == near((0, 0))


@pytest.mark.parametrize(("day", "profit"), [("Monday", -0.2), ("Tuesday", 0.8), ("Saturday", 1.0)])
def test_no_kwh_earns_reserve_money_in_the_evening_and_again_in_the_morning(compare, day, profit):
    """A kWh costs 10. While it is drawn it earns 30 in the evening, or 50 on the day of the morning."""
    series = {"day_ahead": 10, "reg_up": by_time(50, 30), "reg_up_share": 0}
    plan, _ = compare(DAYS[day], series, markets={"ercot": {"products": ["reg_up"], **ANY_SIZE}})
    assert (plan["charge"][18:].sum().item(), plan["profit"].item()) == near((0, profit))


def test_a_car_sells_in_the_evening_what_it_buys_back_in_the_morning(compare):
    cars = [replace(car, battery_kwh=60, arrival_soc=0.5, max_discharge_kw=10) for car in DAYS["Tuesday"]]
    plan, direct = compare(cars, {"day_ahead": by_time(20, 100)}, fleet={"wear_cost": 5})
    assert (plan["profit"].item(), direct["profit"].item()) == near(((30 * 95 - 50 * 20) / 1000, -2))


def test_filling_one_battery_beyond_its_target_does_not_make_up_for_another(compare):
    cars = [replace(TONIGHT, battery_kwh=100, arrival_soc=0), replace(TONIGHT, arrival=22)]
    plan, _ = compare(cars, {"day_ahead": [20] * 18 + [1] * 4 + [100] * 2})
    assert plan["profit"].item() == near(-(20 * 1 + 20 * 20) / 1000)


def test_losses_are_paid_on_what_is_carried_and_a_stay_may_span_the_day(compare):
    plan, direct = compare(
        [TONIGHT, Car(-6, 54, 30, 10)], {"day_ahead": by_time(20, 100)}, fleet={"charge_efficiency": 0.8}
    )
    assert (plan["profit"].item(), direct["profit"].item()) == near((-0.4, -2))
    assert plan["unserved_energy"].item() == 0


def test_each_scenario_prices_its_backlog_by_its_own_morning(tmp_path):
    days = [Day([TONIGHT], {"day_ahead": by_time(morning, 100)}) for morning in (10, 50)]
    plan = evaopt.solve(Case(days, 24, edges="carry").write(tmp_path), gap=0)
    assert plan["profit"].values == near([-0.2, -1.0])


def test_part_of_a_day_has_no_morning_to_learn_from(tmp_path):
    with pytest.raises(InputError, match="needs whole days"):
        evaopt.solve(one_day([TONIGHT], 20, {"day_ahead": 10}, edges="carry").write(tmp_path))


@pytest.mark.parametrize("seed", range(6))
def test_where_every_night_is_alike_drivers_and_direct_fare_as_on_a_day_that_wraps(tmp_path, seed):
    """Wrapping is exact there. One share for all the cars may cost a plan a little, and must not make it a gift."""
    random = np.random.default_rng(seed)
    night = [Car(*random.uniform([16, 28, 5], [23.5, 33, 30]).round(2), random.choice([3.7, 7, 11])) for _ in range(6)]
    before = [replace(car, arrival=car.arrival - 24, departure=car.departure - 24) for car in night]
    prices = {"day_ahead": (50 + 25 * np.cos((np.arange(24) - 19) / 12 * np.pi) + random.normal(0, 12, 24)).round(1)}
    fleet = {"charge_efficiency": 0.9, "site_limit_kw": [6, 7, 8, 9, 14, 100][seed]}
    wrap, carry = (
        evaopt.compare(
            one_day(cars, 24, prices, edges=edges, fleet=fleet).write(tmp_path), approaches="stochastic,direct", gap=0
        ).isel(scenario=0)
        for edges, cars in (("wrap", night), ("carry", night + before))
    )
    assert carry["site_limited_energy"].values == pytest.approx(wrap["site_limited_energy"].values, abs=1e-3)
    (best, direct), (own, own_direct) = wrap["profit"].values, carry["profit"].values
    assert own_direct == pytest.approx(direct, abs=1e-4)
    assert 0.9 * (best - direct) - 1e-4 <= own - direct <= best - direct + 1e-4


def test_the_exported_model_and_given_bids_price_the_backlog_too(tmp_path):
    prices = {"day_ahead": by_time([10, 60, 60, 60, 60, 60], 40)}
    study = one_day(DAYS["Monday"], 24, prices, edges="carry").write(tmp_path)
    evaopt.export(study, out=tmp_path / "model.lp")
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(tmp_path / "model.lp"))
    solver.run()
    evaopt.bids(evaopt.solve(study, gap=0)).to_csv(tmp_path / "bids.csv", index=False)
    assert (solver.getObjectiveValue(), evaopt.evaluate(study, bids=tmp_path / "bids.csv")["profit"].item()) == near(
        (-0.5, -0.5)
    )


def test_a_result_without_schedules_lays_its_nights_out_again(tmp_path, monkeypatch):
    monkeypatch.setattr("evaopt.model.problem.EXACT_CARS", 10)
    monkeypatch.setattr("evaopt.model.problem.FEWEST_ESTIMATED_CARS", 10)
    cars = [replace(car, energy_kwh=kwh) for car in DAYS["Tuesday"] for kwh in range(1, 21)]
    study = one_day(cars, 24, {"day_ahead": by_time(20, 100)}, edges="carry").write(tmp_path)
    evaopt.compare(study, approaches="stochastic,direct", out=tmp_path / "result.nc")
    for approach, hours in (("stochastic", range(6)), ("direct", range(18, 24))):
        with pytest.warns(EvaoptWarning, match="too large") if approach == "stochastic" else nullcontext():
            schedule = evaopt.dispatch(tmp_path / "result.nc", approach=approach)
        charged = schedule["charge_kw"].groupby(schedule["time"].dt.hour.isin(hours)).sum()
        assert charged.tolist() == pytest.approx([0, 210], abs=0.01)
