"""The Pyomo model: what it says, what a user adds to it, and reading it back."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest

import evaopt
from commands import test_bid_curves as curves
from evaopt.errors import EvaoptWarning, InputError
from evaopt.fleet import constraints
from feeder import test_feeder as wire
from fleet.test_trips import stay, write  # noqa: F401
from in_pyomo.ways import by_file, by_model, read_file, solved
from markets.test_any_pyomo import OBEYED, market, study  # noqa: F401
from support.audit import QUIET, check_cars, near
from support.cases import ANY_SIZE, Car, Case, Day, one_day
from support.random_cases import random_case
from support.slow import slow_among

pytestmark = QUIET
TWINS = one_day([Car(0, 2, 10, 7)] * 2, 2, {"day_ahead": [10, 100]})  # each takes 7 kWh at 10 and 3 at 100
TWO_DAYS = Case([Day([Car(0, 2, kwh, 7)], {"day_ahead": [10, 100]}) for kwh in (4, 10)], 2, energy={"imbalance_fee": 5})


def objective(path, approach="stochastic"):
    return evaopt.solve(path, approach=approach, method="ef", gap=0)["objective"].item()


def test_one_of_two_like_cars_is_constrained_and_read_back(tmp_path):
    model = evaopt.pyomo_model(TWINS.write(tmp_path))
    day = model.scenario["s0"]
    first, second = day.cars
    day.slow = pyo.Constraint(expr=day.charge_kw[first, 0] <= 4)
    result = evaopt.read_model(solved(model.clone()), out=tmp_path / "plan.nc")
    assert result["objective"].item() == near(-(11 * 10 + 9 * 100) / 1000)
    assert result["bound"].isnull()
    charge_kw = evaopt.dispatch(tmp_path / "plan.nc").groupby("vehicle")["charge_kw"].agg(list)
    assert [*charge_kw[first], *charge_kw[second]] == near([4, 6, 7, 3])
    assert len(evaopt.bids(result)) == 2
    evaopt.report(result, out=tmp_path / "plan.html")
    assert "read from a" in (tmp_path / "plan.html").read_text()


def test_a_model_that_is_not_solved_is_refused(tmp_path):
    model = evaopt.pyomo_model(TWINS.write(tmp_path))
    with pytest.raises(InputError, match="no solution to read"):
        evaopt.read_model(model)
    solved(model).impossible = pyo.Constraint(expr=model.expected_profit >= 0)
    with pytest.raises(InputError, match=r"miss impossible by 0\.74"):
        evaopt.read_model(model)
    with pytest.raises(InputError, match="no model of evaopt's"):
        evaopt.read_model(pyo.ConcreteModel())


@pytest.mark.parametrize("name", ["nonanticipativity", "energy_balance"])
def test_a_loosened_model_is_said_to_flatter(tmp_path, name):
    model = evaopt.pyomo_model(TWO_DAYS.write(tmp_path))
    (model.component(name) or model.scenario["s1"].component(name)).deactivate()
    with pytest.warns(EvaoptWarning, match=f"breaks the study's {name}"):
        assert name in evaopt.read_model(solved(model)).attrs["warnings"]


def test_an_arbitrary_dispatch_is_pointed_out(tmp_path):
    model = solved(evaopt.pyomo_model(TWO_DAYS.write(tmp_path), "robust"))
    with pytest.warns(EvaoptWarning, match="dispatch is arbitrary"):
        assert evaopt.read_model(model)["objective"].item() == near(-0.37)


@pytest.mark.parametrize("seed", slow_among(range(6), 3, 4, 5))
def test_awkward_studies_agree_with_solve(tmp_path, seed):
    case = random_case(seed)
    approach = ["stochastic", "cvar", "robust-budget:1", "robust", "distributionally-robust", "perfect-information"][
        seed
    ]
    path = case.write(tmp_path)
    model, optimum = solved(evaopt.pyomo_model(path, approach)), objective(path, approach)
    result = evaopt.read_model(model)
    in_file = by_file(path, tmp_path / ("model.lp" if seed % 2 else "model.mps"), approach)
    assert [pyo.value(model.objective), result["objective"].item(), in_file] == near([optimum] * 3, 1e-5)
    assert "loosened" not in result.attrs["warnings"]
    assert not any(day.component("row") or day.component("column") for day in model.scenario.values())
    check_cars(result, case)


def test_trips_a_taper_and_lowered_targets(write):  # noqa: F811
    cars = [stay(0, 2, 14, soc=0.6), stay(3, 4, 8), Car(0, 4, 25, 10)]
    case = one_day(cars, 4, {"day_ahead": [10, 20, 0, 90]}, fleet={"site_limit_kw": 9, "taper_soc": 0.7})
    path = write(case, [None, 6, None])
    model = solved(evaopt.pyomo_model(path))
    assert pyo.value(model.objective) == near(objective(path))
    assert all(model.scenario["s0"].component(name) for name in ("taper", "lowered_kwh", "least_lowering"))


def test_a_stay_that_wraps_onto_its_own_first_step(tmp_path):
    path = one_day([Car(0.5, 2.5, 7, 7)], 2, {"day_ahead": [10, 100]}, edges="wrap").write(tmp_path)
    assert by_model(path) == near(-0.07)


def test_the_feeder_holds_in_the_exact_power_flow(tmp_path):
    path = wire.study(tmp_path, wire.crowd())
    result = evaopt.read_model(solved(evaopt.pyomo_model(path)))
    assert result["objective"].item() == near(objective(path))
    assert result["charge"].values[0, 0] == pytest.approx(wire.MOST_KW, rel=0.02)


def test_reliability_is_kept_or_refused(tmp_path):
    """Shortfall is cheap, so only reliability keeps the bid to what three of the four days can hold: 4 kW."""
    ercot = {"products": ["reg_down"], "shortfall_multiplier": 1.1, "shortfall_floor": 0, **ANY_SIZE}
    days = [
        Day(
            [Car(0, 1, 0, kw, battery_kwh=100, arrival_soc=0.1)],
            {"day_ahead": 0, "reg_down": 1000, "reg_down_share": 0},
        )
        for kw in (2, 4, 6, 8)
    ]
    path = Case(days, 1, markets={"ercot": ercot}).write(tmp_path)
    path.write_text(f"{path.read_text()}[risk]\nreliability = 0.75\n")
    assert by_file(path, tmp_path / "model.mps") == near((4 - 1.1 * 2 + 3 * 4) / 4)
    assert evaopt.read_model(solved(evaopt.pyomo_model(path)))["objective"].item() == near(3.45)
    with pytest.raises(InputError, match=r"risk\.reliability"):
        evaopt.scenario_models(path)


def test_a_new_family_of_constraints_appears_by_itself(tmp_path, monkeypatch):
    def with_a_cap(cars, before=constraints._Families.carry_energy):
        before(cars)
        cars._add("cap", cars.every_slot, [(cars.columns.charge, 1.0)], upper=5.0)

    monkeypatch.setattr(constraints._Families, "carry_energy", with_a_cap)
    model = solved(evaopt.pyomo_model(TWINS.write(tmp_path)))
    assert len(model.scenario["s0"].cap) == 4
    assert pyo.value(model.objective) == near(-1.1)


@pytest.mark.parametrize(("rule", "profit"), OBEYED.values(), ids=OBEYED)
def test_whatever_a_market_writes_is_kept(market, study, rule, profit, tmp_path):  # noqa: F811
    market(lambda desk, block: rule(desk, block, "early"))
    found = [by_file(study, tmp_path / name) for name in ("model.mps", "model.lp")]
    found.append(evaopt.read_model(solved(evaopt.pyomo_model(study)))["objective"].item())
    assert found == near([profit] * 3, 1e-5)


@pytest.mark.parametrize("suffix", ["mps", "lp"])
def test_odd_names_stay_apart_in_a_file(tmp_path, suffix):
    ids = ["a b", "a-b", "å:b", "x" * 150 + "1" + "x" * 150, "x" * 150 + "2" + "x" * 150]
    path = replace(TWINS, days=[replace(TWINS.days[0], cars=TWINS.days[0].cars[:1] * 5)]).write(tmp_path)
    lines = (tmp_path / "sessions.csv").read_text().splitlines()
    (tmp_path / "sessions.csv").write_text("\n".join(map(",".join, zip(["id", *ids], lines, strict=True))), "utf-8")
    assert by_file(path, tmp_path / f"model.{suffix}") == near(-5 * 0.37)
    names = read_file(tmp_path / f"model.{suffix}").getLp().col_names_
    assert "scenario(s0).charge_kw(a_b,1)" in names
    assert max(map(len, names)) <= 100


def test_bad_requests_write_nothing(tmp_path):
    path = TWINS.write(tmp_path)
    before = set(tmp_path.iterdir())
    with pytest.raises(InputError, match=r"must end in \.mps or \.lp"):
        evaopt.export(path, out=tmp_path / "model.txt")
    with pytest.raises(InputError, match="not the optimum of one programme"):
        evaopt.export(path, out=tmp_path / "model.lp", approach="expected-value")
    assert set(tmp_path.iterdir()) == before


def test_a_scenario_without_cars(tmp_path):
    path = Case([Day(own, {"day_ahead": [10, 100]}) for own in ([], [Car(0, 2, 10, 7)])], 2).write(tmp_path)
    assert evaopt.read_model(solved(evaopt.pyomo_model(path)))["objective"].item() == near(-0.37 / 2)


@pytest.mark.parametrize(("approach", "risk"), [("stochastic", "reliability = 0.7"), ("robust-budget", "budget = 1")])
def test_curves_come_back(tmp_path, approach, risk):
    series = {"day_ahead": [[10, 50], [90, 50], [20, 60], [80, 40]], "reg_down": [[5], [9], [70], [60]]}
    cars = [[{"energy_kwh": 5, "max_kw": kw}] for kw in (5, 6, 7, 8)]
    more = f"{curves.RESERVE}{curves.ANY_SIZE}[risk]\n{risk}\n"
    path = curves.write(tmp_path, series | {"reg_down_share": 0}, cars, more=more)
    known = evaopt.solve(path, approach=approach, method="ef", gap=0)
    result = evaopt.read_model(solved(evaopt.pyomo_model(path, approach)))
    assert result["objective"].item() == near(known["objective"].item())
    assert list(evaopt.bids(result)) == list(evaopt.bids(known))
    assert evaopt.evaluate(path, evaopt.bids(result))["profit"].values == near(result["profit"].values, 1e-4)
