"""Each script in examples/ runs, and what it finds is checked by hand or against what theory demands."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest

import evaopt
from evaopt.api import unregister_plugin

ROOT = Path(__file__).parents[2]
SCRIPTS = sorted((ROOT / "examples").glob("*.py"))
CENT = 0.01

pytestmark = pytest.mark.filterwarnings("ignore:markets.ercot. these settings could not be bid")


@pytest.fixture
def script(request, tmp_path, monkeypatch, capsys):
    """The variables of the script that the test is named after, and the numbers that it `printed`."""
    name = request.node.name.removeprefix("test_")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    variables = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    try:
        assert [path.name for path in tmp_path.iterdir()] == [f"{name}.png"]
        numbers = re.findall(r"-?\d+(?:\.\d+)?", capsys.readouterr().out.replace(",", ""))
        yield SimpleNamespace(**variables, printed=[float(number) for number in numbers])
    finally:
        plt.close("all")
        for value in variables.values():
            unregister_plugin(value)


def rounded(figures):
    return pytest.approx([float(figure) for figure in figures], abs=0.51)


@pytest.mark.parametrize("path", SCRIPTS, ids=lambda path: path.stem)
def test_it_is_tested_and_shown(path):
    page = (ROOT / "docs" / "examples.md").read_text(encoding="utf-8")
    assert f"test_{path.stem}" in globals()
    assert path.read_text(encoding="utf-8") in runpy.run_path(ROOT / "docs" / "example_scripts.py")["on_page_markdown"](
        page
    )
    assert f"(examples/{path.stem}.png)" in page


def test_robust_or_expected(script):
    worst = script.result["profit"].min("scenario")
    assert worst.sel(approach="robust") >= worst.sel(approach="expected-value")
    average, robust = script.result["held_out_profit"].sel(approach=["expected-value", "robust"]).values
    mean, least, _, robust_mean, robust_least, _, low, high, _ = script.printed
    assert [mean, least, robust_mean, robust_least] == rounded(
        [average.mean(), min(average), robust.mean(), min(robust)]
    )
    assert low < (robust - average).mean() < high
    assert low < 0 < high  # the page says that the means cannot be told apart
    assert robust_least > least


def test_sweep(script):
    """A linear programme's optimum is concave in a limit, so each slope lies between the duals at its ends."""
    assert script.result["unserved_energy"].max() < 1e-6
    _, in_sample, held_out = np.reshape(script.printed, (2, 3)).T
    usd_per_kw = script.result["total_site_limit_shadow_price"].values.ravel()
    slopes = np.diff([0, *in_sample]) / 1500
    assert usd_per_kw[0] > slopes[0] > usd_per_kw[1] > slopes[1] > usd_per_kw[2] > 0
    days = script.result["held_out_profit"].squeeze().values
    assert held_out.tolist() == rounded((days[1:] - days[0]).mean(axis=1))
    assert (held_out < in_sample).all()  # as the page says


def test_own_bids(script):
    given, held, free = script.printed
    assert given < held < free  # each plan may do all that the one before it does
    office = (np.arange(24) >= 9) & (np.arange(24) <= 16)
    bid_kw = np.outer([1000, 500, 0], office)
    mine, completed, _ = (
        plan["position"].sel(product=["day_ahead", "reg_up", "reg_down"]) for plan in script.plans.values()
    )
    assert abs(mine.values - bid_kw).max() < 1e-3
    assert abs(completed.values - bid_kw)[:, :2, office].max() < 1e-3


def test_own_constraint(script):
    ramped, free = (abs(np.diff(plan["baseline"])).max() for plan in (script.ramped, script.free))
    assert ramped == pytest.approx(500)
    assert free > 1000
    assert script.ramped["unserved_energy"].max() < 1e-6
    mean, free_mean = (plan["profit"].values @ plan["probability"].values for plan in (script.ramped, script.free))
    assert mean < free_mean
    assert script.printed == rounded([free_mean - mean])


def test_own_risk_measure(script):
    profit, probability = script.result["profit"].values, script.result["probability"].values
    mean = profit @ probability
    measure = mean - np.maximum(mean[:, None] - profit, 0) @ probability
    assert script.result["objective"].values == pytest.approx([mean[0], measure[1]], abs=CENT)
    assert mean[0] > mean[1]  # each plan is the best by its own measure
    assert measure[1] > measure[0]
    assert script.printed == rounded([mean[0], profit[0].min(), mean[1], profit[1].min()])
    assert profit[1].min() > profit[0].min()


def test_own_policy(script):
    """Both runs are settled again by hand, at the demo's imbalance fee of 5 and wear of 30 for each MWh."""
    assert script.mine["position"].values == pytest.approx(script.default["position"].values)
    profits = []
    for run in (script.default.squeeze(), script.mine.squeeze()):
        day_ahead, real_time = run["input"].sel(series=["day_ahead", "real_time"]).values
        bought, charged, discharged = (run[name].values / 1000 for name in ("position", "charge", "discharge"))
        more = charged - discharged - bought
        imbalance = np.maximum(more * day_ahead, more * real_time).sum()  # at the worse of the two prices
        profits.append(-(bought @ day_ahead + imbalance + 5 * abs(more).sum() + 30 * discharged.sum()))
    assert script.printed == rounded([profits[0], 0, profits[1], 0])
    assert profits[0] > profits[1]
    assert script.mine["discharge"].max() == 0 < script.default["discharge"].max()


def test_stock_mpi_sppy(script):
    optimum = evaopt.solve(script.study, method="ef")["objective"].item()
    foresight, bound = script.printed[-2:]
    assert optimum - 0.05 <= bound < (optimum + foresight) / 2
    spread_kwh = np.ptp(list(script.bought_kwh.values()), axis=0)
    assert spread_kwh[-1] < spread_kwh[0] / 5


def test_depot(script):
    """The energy is billed again by hand, at the study's rates for a summer weekday."""
    hour = (10 + np.arange(24)) % 24
    rate = np.select([(hour >= 15) & (hour < 20), (hour >= 23) | (hour < 6)], [0.21, 0.07], 0.11)

    def bill(kw):
        return np.maximum(kw, 0) @ rate + np.minimum(kw, 0).sum() * 0.035

    building, (unmanaged, planned) = script.building_kw.values, script.result["charge"].values
    assert planned.sum() == pytest.approx(unmanaged.sum())
    by_hand = [(max(building + kw), bill(building + kw) - bill(building)) for kw in (unmanaged, planned)]
    assert script.printed == rounded(np.ravel(by_hand))
    assert (np.array(by_hand[1]) < 0.6 * np.array(by_hand[0])).all()
