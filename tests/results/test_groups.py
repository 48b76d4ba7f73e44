"""Results by group, by pattern, and along a market's own dimension."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import evaopt
from evaopt.cli.result_tables import print_result
from evaopt.errors import PluginError
from evaopt.markets.outcomes import Report
from evaopt.results.storage.file import write_result
from results.handmade import earning, outcome, plan, result, schedule, tree
from support.audit import QUIET, near
from support.cases import ANY_SIZE, Car, Case, Day, one_day

pytestmark = QUIET


@pytest.fixture
def compare(tmp_path):
    def compare(case, groups):
        study = case.write(tmp_path)
        pd.read_csv(tmp_path / "sessions.csv").assign(group=groups).to_csv(tmp_path / "sessions.csv", index=False)
        return evaopt.compare(study, approaches="stochastic,direct", method="ef", gap=0)

    return compare


def test_a_group_pays_for_its_energy_when_it_takes_it(compare, capsys):
    cars = [Car(0, 2, 10, 10, count=2), Car(0, 1, 5, 10), Car(1, 2, 1, 10)]
    plans = compare(one_day(cars, 2, {"day_ahead": [300, 100]}), ["work", "home", None])
    print_result(plans, details=True)
    plans = plans.isel(scenario=0)
    assert plans["group"].values.tolist() == ["work", "home", "ungrouped"]
    assert plans["group_power"].sel(approach="stochastic").values == near(np.array([[0, 20], [5, 0], [0, 1]]))
    assert plans["group_energy"].values == near(np.array([[20, 5, 1]] * 2))
    assert plans["group_cost"].values == near(np.array([[2, 1.5, 0.1], [6, 1.5, 0.1]]))
    assert ["direct", "work", "6.00", "20.0"] in [line.split() for line in capsys.readouterr().out.splitlines()]


def test_wear_goes_to_the_group_that_discharges(compare):
    cars = [Car(0, 2, 0, 10, battery_kwh=40, arrival_soc=0.5, max_discharge_kw=10), Car(1, 2, 10, 10)]
    plans = compare(one_day(cars, 2, {"day_ahead": [300, 100]}, fleet={"wear_cost": 50}), ["v2g", "plain"])
    assert plans["group_cost"].values[0, 0] == near([-3 + 1 + 0.5, 1])


def test_a_reserve_pays_the_group_that_holds_it(compare):
    # Only the first car can pause, and it offers its 10 kW for one hour.
    series = {"day_ahead": 100, "reg_up": [40, 0, 0], "reg_up_share": 0}
    markets = {"ercot": {"products": ["reg_up"], **ANY_SIZE}}
    plans = compare(one_day([Car(0, 3, 10, 10), Car(0, 1, 10, 10)], 3, series, markets=markets), ["slow", "rushed"])
    assert plans["group_cost"].values[0, 0] == near([1 - 0.4, 1])


def test_costs_add_up_with_imbalance_and_on_a_day_without_cars(compare):
    series = {"day_ahead": 100, "real_time": 20}
    days = [Day([Car(0, 1, 6, 10), Car(0, 1, 2, 10)], series, 9), Day([Car(0, 1, 3, 10)], series), Day([], series)]
    plans = compare(Case(days, 1, energy={"imbalance_fee": 50}), ["a", "b", "b"])
    assert plans["group_cost"].sum("group").values == near(-plans["profit"].values)
    # 8 kWh are bought at 100, and what is left over goes back at 20 less the fee.
    assert plans["group_cost"].values[0] == near(np.array([[0.6, 0.2], [0, 0.95], [0.52, 0.52]]))


def test_results_group_by_pattern(capsys, tmp_path):
    plain = tree()
    named = [replace(each, origin={"pattern": name}) for each, name in zip(plain.scenarios, "za", strict=True)]
    write_result(result(earning("robust", [3.0, 5.0]), on=replace(plain, scenarios=named)), tmp_path / "result.nc")
    plans = xr.load_dataset(tmp_path / "result.nc")
    assert plans["profit"].groupby("pattern").mean().sel(pattern="z").item() == 3
    print_result(plans.isel(approach=0), details=True)
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert lines.index(["robust", "z", "3.00", "0.0"]) + 1 == lines.index(["robust", "a", "5.00", "0.0"])


def test_a_plain_result_has_neither():
    assert not {"pattern", "group", "group_cost"} & set(result(plan("robust")).variables)


def labelled(dim, **values):
    return Report(np.array(list(values.values()), dtype=float), "currency", "bill", dim=dim, labels=tuple(values))


def test_reports_lie_along_their_own_dimension_or_the_vehicles():
    first = outcome(
        schedule=schedule(("a", 0, 1, 0), ("b", 0, 1, 0)),
        reports={"bill": labelled("vehicle", b=2, a=1), "mean_bill": labelled("tariff", red=4)},
    )
    second = outcome(
        schedule=schedule(("c", 0, 1, 0)),
        reports={"bill": labelled("vehicle", c=3), "mean_bill": labelled("tariff", green=5, red=6)},
    )
    plans = result(plan("robust", first, second)).isel(approach=0)
    assert_array_equal(plans["bill"].sel(vehicle=["a", "b", "c"]), [[1, 2, np.nan], [np.nan, np.nan, 3]])
    assert_array_equal(plans["mean_bill"].sel(tariff=["red", "green"]), [[4, np.nan], [6, 5]])


def test_a_report_may_not_take_a_core_dimension():
    clash = outcome(reports={"bill": labelled("term", a=1)})
    with pytest.raises(PluginError, match="along 'term'"):
        result(plan("robust", clash, clash))
