"""Results past the size at which figures are estimated. The limit is lowered, so that the tests are quick."""

import json
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import evaopt
from evaopt.cli import main
from evaopt.cli.result_tables import print_result
from evaopt.errors import EvaoptWarning, InputError
from evaopt.markets.registry import configure_markets
from evaopt.model import problem as problem_module
from evaopt.model.scenario_model import ScenarioModel
from evaopt.results.datasets.estimates import dispatch_inputs, read_cars, read_markets
from evaopt.results.datasets.packing import span
from evaopt.results.variables import CAR_ROW, MARKET_DIMS
from evaopt.scenarios.build import build_tree
from evaopt.study.load import load_study

EFFICIENCY = 0.92
STUDY = """
name = "a town"

[horizon]
start = 2024-08-13T00:00:00
timezone = "America/Chicago"
hours = 24
step_minutes = 60
edges = "wrap"

[fleet]
cars = 1200
models.small = { max_kw = 3.7, battery_kwh = 40 }
models.large = { max_kw = 11, battery_kwh = 75, max_discharge_kw = 11 }

[fleet.groups.work]
models = { small = 0.7, large = 0.3 }
arrival_hour = { kind = "uniform", min = 7, max = 10.5 }
stay_hours = { kind = "uniform", min = 5, max = 9 }
energy_kwh = { kind = "uniform", min = 4, max = 15 }
arrival_soc = { kind = "uniform", min = 0.3, max = 0.5 }

[prices]
files = ["synthetic_prices.csv"]

[scenarios]
count = 3
held_out = 2

[markets.energy]
imbalance_fee = 5

[markets.ercot]
products = ["reg_up", "reg_down"]
min_bid_mw = 0
bid_step_mw = 0
"""


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """The result's path and each scenario's sessions. The study and its inputs are gone."""
    folder = tmp_path_factory.mktemp("town")
    evaopt.init("demo", folder / "study")
    (folder / "study/study.toml").write_text(STUDY)
    study = load_study(folder / "study/study.toml")
    sessions = {each.name: each.sessions for each in build_tree(study, configure_markets(study)).scenarios}
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore", EvaoptWarning)
        patch.setattr(problem_module, "EXACT_CARS", 1000)
        patch.setattr(problem_module, "FEWEST_ESTIMATED_CARS", 1000)
        patch.setattr("evaopt.solver.evaluation._obstacle", lambda *_: "the test wants an estimate")
        evaopt.compare(study, approaches="direct,stochastic", method="auto", gap=0.02, out=folder / "town.nc")
    shutil.rmtree(folder / "study")
    return folder / "town.nc", sessions


def test_estimates_are_labelled_in_the_file(town):
    result = xr.load_dataset(town[0], decode_times=False)
    assert result["is_estimate"].values.tolist() == [False, True]
    assert json.loads(result.attrs["estimated_approaches"]) == ["stochastic"]
    for name in ("sampled_cars", "objective_margin", "profit_margin"):
        assert (result[name][0] == 0).all() and (result[name][1] > 0).all(), name
    assert result["held_out_is_estimate"].values.tolist() == [False, True]
    for name in ("profit", "cvar", "objective", "bound", "held_out_profit", "held_out_mean_interval"):
        assert "estimated" in result[name].attrs["long_name"]
    for name, variable in result.variables.items():
        assert variable.attrs["units"] and variable.attrs["long_name"], name


def test_estimates_are_labelled_in_print(town, capsys):
    result = xr.load_dataset(town[0])
    print_result(result, details=True)
    lines = capsys.readouterr().out.splitlines()
    rows = [line for line in lines if line.startswith(("direct", "stochastic")) and " to " not in line]
    assert ["~" in line for line in rows[:4] + rows[-2:]] == [False, True] * 3  # both held-out tables, and in-sample
    objective, margin = (result[name][1].item() for name in ("objective", "objective_margin"))
    for words in (
        "95% interval",
        f"{objective - margin:.2f} to {objective + margin:.2f}",
        "are estimates",
        "auto chose",
    ):
        assert any(words in line for line in lines), words


@pytest.mark.parametrize("approach", ["direct", "stochastic"])
def test_every_real_car_gets_a_schedule_that_meets_its_target(town, approach, tmp_path, capsys):
    path, sessions = town
    name = list(sessions)[1]
    out = tmp_path / "cars.csv"
    assert main(["dispatch", str(path), "--scenario", name, "--approach", approach, "--out", str(out)]) == 0
    assert ("1,200 sessions" in capsys.readouterr().err) == (approach == "stochastic")

    table, cars = pd.read_csv(out, parse_dates=["time"]), sessions[name].set_index("id")
    assert set(table["vehicle"]) == set(cars.index)
    car = cars.loc[table["vehicle"]].reset_index()
    hour = pd.Timedelta(hours=1)
    plugged = (np.minimum(table["time"] + hour, car["departure"]) - np.maximum(table["time"], car["arrival"])) / hour
    assert (table["charge_kw"] <= plugged * car["max_kw"] + 1e-5).all()
    assert (table["discharge_kw"] <= plugged * car["max_discharge_kw"] + 1e-5).all()
    stored_kwh = (EFFICIENCY * table["charge_kw"] - table["discharge_kw"] / EFFICIENCY).groupby(table["vehicle"]).sum()
    assert (stored_kwh - EFFICIENCY * cars["energy_kwh"]).min() > -1e-4

    plan = xr.load_dataset(path).sel(approach=approach, scenario=name)
    assert table["charge_kw"].sum() == pytest.approx(
        plan["charge"].sum().item(), rel=1e-6 if approach == "direct" else 0.05
    )


def test_bids_need_no_cars_and_dispatch_names_what_it_lacks(town):
    assert len(evaopt.bids(town[0], approach="stochastic"))
    with pytest.raises(InputError, match="lacks market_gain"):
        evaopt.dispatch(xr.load_dataset(town[0]).drop_vars("market_gain"), approach="stochastic")


@pytest.mark.parametrize("name", ["clairand-2019", "villanueva-2019", "demo"])
def test_the_stored_programme_is_the_real_one(name):
    """These have groups that only some markets may use, trips, and logged sessions."""
    study = load_study(name)
    markets = configure_markets(study)
    problem = problem_module.build_problem(build_tree(study, markets), markets, study.fleet)
    horizon, real = problem.tree.horizon, problem.models[-1]
    stored = dispatch_inputs(problem, [], "USD").isel(scenario=-1)
    stored = stored.assign_coords(time=horizon.times.tz_localize(None)).assign_attrs(
        timezone=horizon.timezone, step_minutes=horizon.step_minutes
    )
    stored = stored.isel({dim: span(stored, dim) for dim in (CAR_ROW, *MARKET_DIMS)})
    read = ScenarioModel.of(real.name, {}, read_markets(stored), read_cars(stored))

    assert read.load().table["id"].tolist() == real.load().table["id"].tolist()
    for part in ("gain", "lower", "upper", "row_lower", "row_upper"):
        assert_allclose(getattr(read.program, part), getattr(real.program, part), atol=1e-9, err_msg=part)
    assert_array_equal(read.program.is_integer, real.program.is_integer)
    assert abs(read.program.matrix - real.program.matrix).max() < 1e-9


@pytest.mark.filterwarnings("ignore::evaopt.EvaoptWarning")
def test_unmanaged_is_exact_however_large_the_fleet_and_operation_is_refused(tmp_path, monkeypatch):
    evaopt.init("demo", tmp_path / "study")
    (study := tmp_path / "study/study.toml").write_text(STUDY)
    whole = evaopt.solve(study, approach="unmanaged")
    monkeypatch.setattr(problem_module, "EXACT_CARS", 1000)
    monkeypatch.setattr(problem_module, "FEWEST_ESTIMATED_CARS", 1000)
    huge = evaopt.solve(study, approach="unmanaged")
    assert CAR_ROW in huge.dims and not huge["is_estimate"]
    assert_allclose(huge["profit"], whole["profit"], rtol=1e-9)
    drawn_kw = [evaopt.dispatch(each, scenario=huge["scenario"].values[0])["charge_kw"] for each in (huge, whole)]
    assert_allclose(*drawn_kw, atol=1e-6)
    with pytest.raises(InputError, match="steers every car"):
        evaopt.compare(study, operate=True)
