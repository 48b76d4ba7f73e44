"""Two hours of a Wednesday, drawn from a history in which every day is a plain function of its date."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import evaopt
from evaopt.cli.result_tables import print_result
from evaopt.commands import TABULATED, solving
from evaopt.markets.registry import configure_markets
from evaopt.results.datasets.comparison import summarise_held_out
from evaopt.scenarios.build import build_tree
from evaopt.scenarios.held_out import hold_out
from evaopt.scenarios.inputs.read import read_inputs
from evaopt.solver import out_of_sample
from support.cases import ANY_SIZE, Car, Case, Day
from support.forked import run_python
from support.reference import Reference

MPIEXEC = Path(sys.executable).with_name("mpiexec")
WINDOW_OPENS = "2024-03-05"  # from then to the gate the horizon's two hours have passed on 11 weekdays
ENERGY = {"imbalance": "dual", "imbalance_fee": 50}
RESERVE = {"ercot": {"products": ["reg_up"], "shortfall_multiplier": 3, **ANY_SIZE}}
FLEET = {"charge_efficiency": 1, "discharge_efficiency": 1}
PATTERNS = {
    "cars": 2,
    "max_kw": 10,
    "groups": {"all": {"arrival_hour": 0, "stay_hours": 2, "energy_kwh": {"kind": "uniform", "min": 2, "max": 9}}},
    "patterns": {"usual": {"weight": 4}, "busy": {"weight": 1, "cars": 4}},
}


def prices_on(day):
    stream = np.random.default_rng(pd.Timestamp(day).day_of_year)
    series = {name: stream.uniform(10, 200, 2).round() for name in ("day_ahead", "real_time", "reg_up")}
    return series | {"reg_up_share": [0.1, 0.1]}


def car_on(day):
    number = pd.Timestamp(day).day_of_year
    return Car(0, 2, 5 + number % 7, 6 + number * 5 % 11, count=100)


def write_study(folder, *, first="2024-01-01", prices=prices_on, car=car_on, markets=RESERVE, hours=2, **tables):
    days, hour = pd.date_range(first, "2024-03-22", tz="UTC"), pd.Timedelta(hours=1)
    rows = [
        {"time": day + step * hour, **{name: values[step % 2] for name, values in prices(day).items()}}
        for day in days
        for step in range(min(hours, 24))
    ]
    pd.DataFrame(rows).to_csv(folder / "prices.csv", index=False)
    sessions = [vars(car(day)) | {"arrival": day, "departure": day + 2 * hour} for day in days]
    columns = ["arrival", "departure", "energy_kwh", "max_kw", "count"]
    pd.DataFrame(sessions)[columns].to_csv(folder / "sessions.csv", index=False)
    study = {
        "horizon": {"start": "2024-03-20T00:00:00", "timezone": "UTC", "hours": hours, "step_minutes": 60},
        "fleet": {"sessions": "sessions.csv", **FLEET},
        "prices": {"files": ["prices.csv"]},
        "markets": {"energy": ENERGY, **markets},
        **tables,
        "scenarios": {
            "count": 4,
            "history_days": 14,
            "held_out": 6,
            "generator": "history",
            **tables.get("scenarios", {}),
        },
    }
    return evaopt.Study.model_validate(study, context={"folder": folder})


def draw(study):
    markets = configure_markets(study)
    inputs = read_inputs(study, markets)
    tree = build_tree(study, markets, inputs)
    return tree, hold_out(study, inputs, tree)


def days_of(tree, kind):
    return [scenario.origin[f"{kind}_day"] for scenario in tree.scenarios]


def days_in(result, prefix=""):
    pairs = zip(result[f"{prefix}price_day"].values, result[f"{prefix}charging_day"].values, strict=True)
    return [Day([car_on(str(cars))], prices_on(str(prices))) for prices, cars in pairs]


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compared")
    study = write_study(folder, scenarios={"held_out": 12})
    return study, evaopt.compare(study, approaches=TABULATED, method="ef", gap=0, out=folder / "r.nc"), folder / "r.nc"


def test_every_profit_is_that_of_the_reference_model(compared):
    _, result, _ = compared
    days = days_in(result, "held_out_")
    reference = Reference(Case(days + days_in(result), 2, energy=ENERGY, markets=RESERVE))
    profit = result["held_out_profit"].to_pandas()
    for approach in ("expected-value", "stochastic", "robust"):
        positions = dict(result["position"].sel(approach=approach).isel(scenario=0).to_pandas().iterrows())
        positions = {name: kw.to_numpy() for name, kw in positions.items()}
        assert profit.loc[approach].tolist() == pytest.approx([reference.profit(day, positions) for day in days])
    assert profit.loc["perfect-information"].tolist() == pytest.approx([reference.profit(day) for day in days])
    for day, direct in zip(days, profit.loc["direct"], strict=True):
        car = day.cars[0]
        first_kwh = min(car.energy_kwh, car.max_kw)
        assert direct == pytest.approx(-0.1 * day.series["day_ahead"] @ [first_kwh, car.energy_kwh - first_kwh])


def test_the_figures_follow_from_the_profits(compared):
    _, result, path = compared
    profit, summary = result["held_out_profit"].to_pandas(), summarise_held_out(result)
    mean, ranked = profit.mean(axis=1), np.sort(profit, axis=1)
    assert summary["mean_profit"].to_dict() == pytest.approx(mean.to_dict())
    assert summary["worst_profit"].tolist() == ranked[:, 0].tolist()
    assert summary["cvar"].tolist() == pytest.approx((ranked[:, 0] + 0.2 * ranked[:, 1]) / 1.2)
    assert result["cvar"].values == pytest.approx(result["profit"].min("scenario").values)  # four scenarios
    assert result["value_of_stochastic_solution"] == pytest.approx(mean["stochastic"] - mean["expected-value"])
    assert result["value_of_perfect_information"] == pytest.approx(mean["perfect-information"] - mean["stochastic"])
    assert result["price_of_robustness"] == pytest.approx(mean["stochastic"] - mean["robust"])
    xr.testing.assert_identical(xr.load_dataset(path), result)
    assert all(each.attrs["units"] and each.attrs["long_name"] for name, each in result.items() if "held" in name)


def test_holding_out_changes_no_plan(compared):
    study, result, _ = compared
    solved = evaopt.solve(study, method="ef", gap=0)
    assert "held_out" not in solved.dims and summarise_held_out(solved) is None
    xr.testing.assert_equal(solved["position"], result["position"].sel(approach="stochastic"))


def test_the_held_out_table_leads_and_noise_is_called_noise(compared, capsys):
    _, result, _ = compared
    for ends, words in [([-1, 2], "within the noise"), ([-2, -1], "the expected-value plan earns more")]:
        print_result(result.assign(value_of_stochastic_solution_interval=("interval_end", ends)), details=True)
        out = capsys.readouterr().out
        assert words in next(line for line in out.splitlines() if line.startswith("The value of the stochastic"))
    assert out.index("\nheld out ") < out.index("The price of robustness") < out.index("\nin-sample ")
    assert all(len(line) <= 80 for line in out.splitlines() if not line.endswith("."))


def test_a_later_gate_knows_only_what_is_public(tmp_path):
    """An early auction's price tells which hour will be cheap, but on some of the unseen days it lies."""

    def lies(day):
        return f"{day:%Y-%m-%d}" < WINDOW_OPENS and day.day % 3 == 0

    def prices(day):
        is_first_cheap = bool(day.day % 2) != lies(day)
        return {"fcr_d_up": [1 + 49 * (day.day % 2)] * 2, "day_ahead": [20, 100] if is_first_cheap else [100, 20]}

    study = write_study(
        tmp_path,
        prices=prices,
        car=lambda _: Car(0, 2, 10, 10),
        markets={"fcr_sweden": {"products": ["fcr_d_up"], "min_bid_mw": 0.1}},  # more than the car has
        scenarios={"count": 10, "branches": {"day_ahead": 2}},
    )
    result = evaopt.compare(study, approaches="stochastic,perfect-information", method="ef")
    expected = [-1.0 if lies(pd.Timestamp(str(day))) else -0.2 for day in result["held_out_price_day"].values]
    assert set(expected) == {-1.0, -0.2}
    assert result["held_out_profit"].values == pytest.approx(np.array([expected, [-0.2] * 6]))


def test_under_reliability_the_cars_hold_what_they_can(tmp_path):
    """The bid is 10 kW in the first hour. Unseen days make that hour so dear that the penalty would be cheaper."""

    def prices(day):
        energy = [20 if f"{day:%Y-%m-%d}" >= WINDOW_OPENS else 500, 20]
        return {"day_ahead": [20, 20], "real_time": energy, "reg_up": [10, 0], "reg_up_share": [0, 0]}

    shares = []
    for risk in ({}, {"reliability": 0.9}):
        tables = {"scenarios": {"count": 11, "held_out": 2}, "risk": risk}
        markets = {**RESERVE, "energy": {"imbalance": "single", "imbalance_fee": 1}}
        study = write_study(tmp_path, prices=prices, car=lambda _: Car(0, 2, 10, 10), markets=markets, **tables)
        result = evaopt.compare(study, approaches="stochastic", method="ef")
        shares += [result["held_out_delivered_share"].item(), result["held_out_fully_held_share"].item()]
    assert shares == pytest.approx([0, 0, 1, 1])


@pytest.mark.filterwarnings("ignore:.*reduce_to keeps")
@pytest.mark.parametrize("kind", ["price", "charging"])
def test_no_day_is_used_twice_or_was_seen_before_reduction(tmp_path, kind):
    drawn, _ = draw(write_study(tmp_path, scenarios={"count": 7}))
    _, held_out = draw(write_study(tmp_path, scenarios={"count": 7, "reduce_to": 2}))
    days = sorted(days_of(drawn, kind) + days_of(held_out.tree, kind))
    assert len(set(days)) == 13 and days[-1] <= "2024-03-19"
    assert days == [f"{day:%Y-%m-%d}" for day in pd.bdate_range(end=days[-1], periods=13)]
    assert "before the history window" in held_out.note


def test_stretches_of_two_days_do_not_overlap(tmp_path):
    tree, held_out = draw(write_study(tmp_path, hours=48, scenarios={"count": 2}))
    for kind in ("price", "charging"):
        unseen_days, seen = (pd.to_datetime(days_of(each, kind)) for each in (held_out.tree, tree))
        gaps = np.abs(unseen_days.values[:, None] - unseen_days.append(seen).values) / np.timedelta64(1, "D")
        assert (gaps < 2).sum() == 6  # each with itself


@pytest.mark.filterwarnings("ignore:History has")
@pytest.mark.parametrize(("count", "words"), [(8, "only 3 of the 6"), (30, "no price and charging days")])
def test_too_short_a_history_is_said(tmp_path, capsys, count, words):
    study = write_study(tmp_path, first=WINDOW_OPENS, scenarios={"count": count})
    with pytest.warns(evaopt.EvaoptWarning, match=words):
        result = evaopt.compare(study, approaches="direct")
    assert result.sizes.get("held_out", 0) == max(11 - count, 0)
    print_result(result, details=True)
    assert words in capsys.readouterr().out


def test_patterns_get_fresh_cars_in_their_proportions(tmp_path):
    tree, held_out = draw(write_study(tmp_path, fleet=PATTERNS, scenarios={"fixed_prices": True, "held_out": 10}))
    assert "Only the cars are unseen" in held_out.note
    assert sorted(each.origin["pattern"] for each in held_out.tree.scenarios) == ["busy"] * 2 + ["usual"] * 8
    first_kwh = {each.sessions["energy_kwh"][0] for each in (*tree.scenarios, *held_out.tree.scenarios)}
    assert len(first_kwh) == 4 + 10


def test_it_can_be_switched_off_and_needs_drawn_scenarios(tmp_path):
    assert draw(write_study(tmp_path, scenarios={"held_out": 0}))[1].tree is None
    with pytest.raises(evaopt.InputError, match="only to drawn"):
        write_study(tmp_path, scenarios={"count": None})


@pytest.mark.filterwarnings("ignore:There are no held-out")
@pytest.mark.parametrize(
    ("failure", "status", "words"),
    [(KeyboardInterrupt(), "interrupted", "interrupted"), (evaopt.SolveError("no way"), "gap reached", "no way")],
)
def test_a_stop_while_settling_keeps_the_plans(compared, monkeypatch, failure, status, words):
    def fail(*_):
        raise failure

    monkeypatch.setattr(out_of_sample, "dispatch_each", fail)
    result = solving.compare(compared[0], approaches="direct,cvar:0.5", method="ef")
    assert (result.sizes["approach"], result.attrs["status"]) == (2, status)
    assert "held_out" not in result.dims and words in result.attrs["held_out_note"]


@pytest.mark.parametrize(
    "launcher",
    [[], pytest.param([MPIEXEC, "-n", "2"], marks=pytest.mark.skipif(not MPIEXEC.exists(), reason="no MPI"))],
)
def test_two_processes_settle_as_one_does(compared, tmp_path, launcher):
    (study, alone, _), workers = compared, 1 if launcher else 2
    script = (
        "import json, pathlib, sys, evaopt;"
        "study = evaopt.Study.model_validate(json.loads(sys.argv[1]), context={'folder': pathlib.Path(sys.argv[2])});"
        f"evaopt.compare(study, approaches='expected-value,perfect-information', out='r.nc', workers={workers})"
    )
    line = ["-c", script, study.model_dump_json(exclude_unset=True), study.folder]
    if launcher:
        subprocess.run([*launcher, sys.executable, *line], cwd=tmp_path, check=True, timeout=120)
    else:
        run_python(*line, folder=tmp_path)
    shared = xr.load_dataset(tmp_path / "r.nc")["held_out_profit"]
    xr.testing.assert_allclose(shared, alone["held_out_profit"].sel(approach=shared["approach"]))


@pytest.mark.filterwarnings("ignore::evaopt.EvaoptWarning")
def test_unmanaged_pays_for_its_forecast_on_each_held_out_day(tmp_path):
    result = evaopt.compare(write_study(tmp_path), approaches="unmanaged,direct").sel(approach="unmanaged")
    bought_kw = result["position"].sel(product="day_ahead").values[0]
    days = zip(result["held_out_price_day"].values, result["held_out_charging_day"].values, strict=True)
    for profit, (price_day, charging_day) in zip(result["held_out_profit"].values, days, strict=True):
        prices, car = prices_on(price_day), car_on(charging_day)
        first_kw = min(car.max_kw, car.energy_kwh)
        more_kw = car.count * np.array([first_kw, min(car.energy_kwh - first_kw, car.max_kw)]) - bought_kw
        both = [prices["day_ahead"], prices["real_time"]]
        worse = np.where(more_kw > 0, np.max(both, axis=0), np.min(both, axis=0))
        assert profit == pytest.approx(-(both[0] @ bought_kw + worse @ more_kw + 50 * np.abs(more_kw).sum()) / 1000)


@pytest.mark.filterwarnings("ignore::evaopt.EvaoptWarning")
def test_plans_and_given_bids_are_operated_on_the_held_out_days(tmp_path, capsys):
    study = write_study(tmp_path)
    result = evaopt.compare(study, approaches="stochastic,unmanaged", operate=True, method="ef")
    assert result["operated_profit"].dims == result["held_out_profit"].dims
    assert (result["operated_profit"] <= result["held_out_profit"] + 1e-5).all()
    given = evaopt.evaluate(study, evaopt.bids(result, approach="stochastic"), operate=True)
    assert given["operated_profit"].values == pytest.approx(result["operated_profit"].values[0], abs=1e-4)
    assert given["operated_unmanaged_profit"].values == pytest.approx(result["held_out_profit"].values[1])
    print_result(given, details=True)
    assert "step by step on 6 held-out days" in capsys.readouterr().out
    assert "than unmanaged charging" in evaopt.report(given, out=tmp_path / "given.html").read_text(encoding="utf-8")
