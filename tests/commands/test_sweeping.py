import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import evaopt
from commands.one_car import write_study
from evaopt import EvaoptWarning, InputError, SolveError, figures
from evaopt.commands import sweeping
from evaopt.results.storage.file import read_result
from evaopt.results.summaries.sweep_summary import HELD_OUT, sweep_tables, swept_points
from support.slow import slow

QUICK = {"approaches": ["stochastic", "direct"], "method": "ef"}
MPIEXEC = Path(sys.executable).with_name("mpiexec")
RESERVE = {"products": ["reg_up"], "min_bid_mw": 0.1}


@pytest.fixture
def study(tmp_path):
    return evaopt.load_study(write_study(tmp_path))


@pytest.fixture
def drawn(study):
    stays = {"arrival_hour": 23, "stay_hours": 4, "energy_kwh": {"kind": "uniform", "min": 2, "max": 9}}
    fleet = {"cars": 2, "max_kw": 10, "groups": {"all": stays}}
    return study.replace({"fleet": fleet, "scenarios": {"count": 3, "fixed_prices": True, "held_out": 5}})


def profits(result, approach="stochastic"):
    return result["profit"].sel(approach=approach).squeeze("scenario").values


@pytest.mark.parametrize("workers", [1, 2])
def test_each_key_is_a_dimension(study, tmp_path, workers):
    """With four cars behind 20 kW, half of the energy is bought at 100."""
    vary, lines = {"fleet.scale": [2, 1, 4], "fleet.site_limit_kw": [None, 20]}, []
    result = evaopt.sweep(study, vary, workers=workers, out=tmp_path / "s.nc", on_progress=lines.append, **QUICK)
    assert result["profit"].dims == ("fleet.scale", "fleet.site_limit_kw", "approach", "scenario")
    assert profits(result) == pytest.approx(np.array([[-0.4, -0.4], [-0.2, -0.2], [-0.8, -2.4]]))
    assert lines[-2] == "fleet.scale = 4, fleet.site_limit_kw = null done: 5 of 6."
    assert result.attrs["status"] == "complete"
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "s.nc"), result)


def assert_each_is_its_comparison(study, key, values, out):
    evaopt.sweep(study, {key: values}, out=out, **QUICK)
    result = xr.load_dataset(out)
    for place, value in enumerate(values):
        alone, chosen = evaopt.compare(study.replace({key: value}), **QUICK), result.isel({key: place})
        again = read_result(chosen)
        xr.testing.assert_identical(again.assign_attrs(seconds=""), alone.assign_attrs(seconds=""))
        pd.testing.assert_frame_equal(*(evaopt.bids(each, approach="stochastic") for each in (chosen, alone)))
        first = {"approach": "stochastic", "scenario": alone["scenario"].values[0]}
        pd.testing.assert_frame_equal(*(evaopt.dispatch(each, **first) for each in (chosen, alone)))
    assert evaopt.report(out).read_text().count("<svg") >= 2


@pytest.mark.filterwarnings("ignore::evaopt.EvaoptWarning")
@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("horizon.step_minutes", [60, 30]),
        ("markets.ercot", [None, RESERVE, {"products": ["reg_down", "reg_up"]}]),
        slow("scenarios", [{"count": 2, "fixed_prices": True, "held_out": 0}, {"count": 3, "fixed_prices": True}]),
        slow("fleet.cars", [3, 1]),
    ],
)
def test_results_of_unlike_shape_come_back_as_they_were(drawn, tmp_path, key, values):
    constants = {"reg_up": 30, "reg_down": 20, "reg_up_share": 0.1, "reg_down_share": 0.1}
    study = drawn.replace({"markets.ercot": RESERVE, "constants": constants, "scenarios.held_out": 2})
    assert_each_is_its_comparison(study, key, values, tmp_path / "s.nc")


def test_the_draws_are_common_and_changes_are_paired(drawn):
    """A car that is there at both sizes asks for the same energy, and twice the scale costs twice as much each day."""
    result = evaopt.sweep(drawn, {"fleet.scale": [1, 2], "fleet.cars": [2, 3]}, **QUICK)
    for name in ("profit", "held_out_profit"):
        single, double = result[name].values
        assert double == pytest.approx(2 * single)
    asked_kwh = [
        evaopt.dispatch(result.sel({"fleet.scale": 1, "fleet.cars": cars}), scenario="s2", approach="direct")
        .groupby("vehicle")["charge_kw"]
        .sum()
        for cars in (2, 3)
    ]
    assert asked_kwh[1][asked_kwh[0].index].values == pytest.approx(asked_kwh[0].values)
    means, changes, *_ = sweep_tables(result, swept_points(result), HELD_OUT)
    assert changes.rows[3][:2] == ["2", "2"]
    assert changes.rows[3][3] == means.rows[1][2]
    assert json.loads(result.attrs["warnings"]) == []


@pytest.mark.filterwarnings("ignore::evaopt.EvaoptWarning")
def test_scenarios_that_a_key_changes_are_reported():
    demo = evaopt.load_study("demo").replace({"scenarios.reduce_to": 3, "scenarios.held_out": 0})
    with pytest.warns(EvaoptWarning, match="in-sample scenarios differ"):
        result = evaopt.sweep(demo, {"markets.ercot.products": [["reg_up"], ["reg_down"]]}, approaches="direct")
    assert result["markets.ercot.products"].values.tolist() == ['["reg_up"]', '["reg_down"]']


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"fleet.scale": [1, -1]}, r"With fleet.scale = -1: .*fleet.scale: should be greater"),
        ({"markets.energy.imbalance_fee": [1, -1]}, "With markets.energy.imbalance_fee = -1: "),
        ({"prices.files": ["prices.csv", "absent.csv"]}, "With prices.files = absent.csv: "),
        ({"fleet.scale": [1, 1.0]}, "the value 1 is given twice"),
        ({"fleet.scale": 10}, "no list of values"),
        ({"risk.alpha": [0.5], "risk": [{}]}, "would replace"),
        ({}, "no key to vary"),
    ],
)
def test_nothing_is_solved_unless_all_is_valid(study, monkeypatch, vary, message):
    monkeypatch.setattr(sweeping, "compare", lambda *_, **__: pytest.fail("solved"))
    with pytest.raises(InputError, match=message):
        evaopt.sweep(study, vary)


def failing_at(monkeypatch, scale, fail):
    def compare(study, **options):
        if study.fleet.scale == scale:
            fail()
        return evaopt.compare(study, **options)

    monkeypatch.setattr(sweeping, "compare", compare)


def no_plan():
    raise SolveError("No plan.")


@pytest.mark.parametrize("workers", [1, 2])
def test_a_failure_costs_only_its_own_combination(study, monkeypatch, tmp_path, workers):
    failing_at(monkeypatch, 2, no_plan)
    with pytest.warns(EvaoptWarning, match="fleet.scale = 2 failed: No plan."):
        result = evaopt.sweep(study, {"fleet.scale": [1, 2, 3]}, workers=workers, out=tmp_path / "s.nc", **QUICK)
    assert profits(result) == pytest.approx([-0.2, np.nan, -0.6], nan_ok=True)
    assert result["sweep_status"].values.tolist() == ["gap reached", "failed: No plan.", "gap reached"]
    assert "There is no result for fleet.scale = 2" in evaopt.report(tmp_path / "s.nc").read_text()
    with pytest.raises(InputError, match="has no result"):
        evaopt.bids(result.sel({"fleet.scale": 2}))
    with pytest.raises(SolveError, match="No plan"):
        evaopt.sweep(study, {"fleet.scale": [2]})


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_keeps_what_is_finished(study, monkeypatch, workers):
    failing_at(monkeypatch, 2, lambda: signal.default_int_handler(signal.SIGINT, None))
    with pytest.warns(EvaoptWarning, match="interrupted. There is no result for 2 of 3"):
        result = evaopt.sweep(study, {"fleet.scale": [1, 2, 3]}, workers=workers, **QUICK)
    assert profits(result) == pytest.approx([-0.2, np.nan, np.nan], nan_ok=True)
    assert result.attrs["status"] == "interrupted"


@pytest.mark.skipif(sys.platform != "linux", reason="only a copy of this process has the patch")
def test_a_killed_worker_costs_no_finished_combination(study, monkeypatch):
    failing_at(monkeypatch, 4, lambda: os._exit(9))
    with pytest.warns(EvaoptWarning, match="A worker ended with status 9"):
        result = evaopt.sweep(study, {"fleet.scale": [1, 2, 3, 4]}, workers=2, **QUICK)
    assert profits(result) == pytest.approx([-0.2, -0.4, -0.6, np.nan], nan_ok=True)


@pytest.mark.skipif(not MPIEXEC.exists(), reason="needs the mpi extra")
def test_ranks_share_the_combinations(study, tmp_path):
    options = "--vary fleet.scale=1,2,3 --set name=lot --approaches stochastic --gap 1e-6 --out s.nc"
    command = [MPIEXEC, "-n", "2", sys.executable, "-m", "evaopt", "sweep", "study.toml", *options.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True, timeout=120)
    assert (done.stdout.count("3 combinations of"), done.stderr.count("done")) == (1, 3)
    assert profits(xr.load_dataset(tmp_path / "s.nc")) == pytest.approx([-0.2, -0.4, -0.6], abs=1e-5)


def test_the_figure_and_the_exports(study, tmp_path):
    result = evaopt.sweep(study, {"fleet.scale": [3, 1]}, **QUICK)
    lines = {line.get_label(): line.get_xydata() for line in figures.sweep(result).axes[0].lines}
    assert lines["direct"] == pytest.approx(np.array([[1, -1], [3, -3]]))
    chosen = result.sel({"fleet.scale": 3})
    assert evaopt.bids(chosen, approach="stochastic")["mw"].tolist() == pytest.approx([0, 0.03])
    assert "Comparison: 1 scenario" in evaopt.report(chosen, out=tmp_path / "one.html").read_text()
    with pytest.raises(InputError, match=r"this is a sweep.*--set fleet\.scale=VALUE"):
        evaopt.bids(result)
    with pytest.raises(InputError, match="this one is: sweep"):
        figures.cash(result)
