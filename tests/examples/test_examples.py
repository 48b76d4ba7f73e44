"""The packages under examples/, registered from their folders."""

import importlib
import runpy
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import evaopt
from evaopt.markets.registry import default_registry
from kit.environment import Environment

EXAMPLES = Path(__file__).parents[2] / "examples"
BLOCKS = {"germany": ("afrr_up", [0, 4, 8, 12, 16, 20]), "britain": ("dc_low", [23, 3, 7, 11, 15, 19])}


@pytest.fixture(params=BLOCKS)
def folder(request, monkeypatch):
    folder = EXAMPLES / request.param
    monkeypatch.syspath_prepend(folder)
    (module,) = tomllib.loads((folder / "pyproject.toml").read_text())["project"]["entry-points"]["evaopt"].values()
    with default_registry().trying(importlib.import_module(module)):
        yield folder


def smaller(folder):
    return evaopt.load_study(folder / "study.toml").replace({"scenarios.count": 2, "scenarios.held_out": 2})


def test_its_own_tests_pass(folder, tmp_path):
    own = runpy.run_path(folder / "tests" / f"test_{folder.name}.py")
    own.pop("test_the_plugin_is_sound")()
    by_hand = [test for name, test in own.items() if name.startswith("test_")]
    assert by_hand
    for test in by_hand:
        test(tmp_path)


def test_its_script_makes_its_data(folder, tmp_path):
    runpy.run_path(folder / "data" / "make_data.py")["write"](tmp_path)
    for name in ("synthetic_prices.csv", "synthetic_sessions.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), pd.read_csv(folder / "data" / name))


def test_its_bids_are_blocks_that_earn_what_was_planned(folder, tmp_path):
    study = smaller(folder)
    plan = evaopt.solve(study, method="ef", gap=0.2)
    bids, (product, hours) = evaopt.bids(plan), BLOCKS[folder.name]
    own = bids[bids["product"] == product]
    assert [pd.Timestamp(start).hour for start in own["start"].unique()] == hours
    assert own["mw"].max() >= 1
    given = evaopt.evaluate(study, bids)
    assert given["objective"].item() == pytest.approx(plan["objective"].item(), rel=1e-5)


@pytest.mark.filterwarnings("ignore:History has")
def test_its_study_is_backtested_across_the_change_of_the_clocks(folder):
    result = evaopt.backtest(smaller(folder), "2024-10-26", "2024-10-27", approaches="stochastic", gap=0.2)
    assert result.sizes["time"] == 24 + 25
    assert result["cash"].sel(approach="stochastic", term=f"{BLOCKS[folder.name][0]}_capacity").sum() > 0


def test_both_install(tmp_path):
    environment = Environment(tmp_path / "env")
    environment.run("pip install --no-deps ./germany ./britain", EXAMPLES)
    listed = environment.run("evaopt plugins list", tmp_path).stdout
    assert all(market in listed for market in ("fcr_germany", "afrr_germany", "dynamic_containment"))
