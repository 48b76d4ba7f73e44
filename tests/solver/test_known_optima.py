"""Studies whose optima were computed elsewhere. They lie beside the repository, and are skipped without it."""

import json
import runpy
from pathlib import Path

import pytest

import evaopt
from evaopt.api import unregister_plugin
from support.audit import QUIET, check_bracket, mean_profit, near
from support.slow import slow, slow_among

CASES = Path(__file__).resolve().parents[3] / "shared" / "cases"
APPROACHES = ["stochastic", "cvar", "robust", "perfect-information"]
LINEAR = ["energy", "single-price", "clock-change", "ercot", "ercot-v2g", "sweden", "sweden-limited", "ccp"]
LINEAR += ["blocks", "pay-as-bid", "ercot-real-time", "tariff"]
NAMES = [*LINEAR, "ercot-lots", "pqp"]

pytestmark = [
    QUIET,
    pytest.mark.skipif(not CASES.is_dir(), reason="the cases with known optima are not here"),
]


@pytest.fixture(autouse=True)
def capacity_market():
    market = runpy.run_path(str(CASES / "capacity_market.py"))["Capacity"]
    yield
    unregister_plugin(market)


def optima(name):
    return json.loads((CASES / name / "optimum.json").read_text())


@pytest.mark.parametrize(
    ("name", "approaches"),
    [
        *((name, APPROACHES) for name in NAMES if name != "ercot-lots"),
        ("ercot-lots", APPROACHES[:1]),
        slow("ercot-lots", APPROACHES[1:]),
    ],
    ids=lambda value: value if isinstance(value, str) else value[0],
)
def test_the_extensive_form_finds_the_optimum(name, approaches):
    result = evaopt.compare(CASES / name / "study.toml", approaches=approaches, method="ef")
    assert result["objective"].values == near([optima(name)[approach] for approach in approaches], 1e-5)


@pytest.mark.parametrize("name", slow_among(NAMES, "ercot-lots", "ercot-v2g", "sweden-limited", "ercot-real-time"))
def test_hedging_brackets_the_optimum_and_comes_close(name):
    result = evaopt.compare(CASES / name / "study.toml", approaches=["stochastic", "cvar", "robust", "direct"])
    direct = mean_profit(result.sel(approach="direct"))
    for approach in ("stochastic", "cvar", "robust"):
        plan, optimum = result.sel(approach=approach), optima(name)[approach]
        check_bracket(plan, optimum)
        if name in LINEAR:
            objective = plan["objective"].item()
            assert optimum - objective <= 0.01 * max(abs(objective), abs(direct), 0.01)


def has_relative(name):
    return CASES.is_dir() and any("relative_to" in key for key in optima(name))


@pytest.mark.parametrize("method", ["ef", "ph"])
@pytest.mark.parametrize("name", [slow(name) if name == "ercot-v2g" else name for name in NAMES if has_relative(name)])
def test_relative_measures_find_their_optima(name, method):
    study = evaopt.load_study(CASES / name / "study.toml")
    entries = {key.removeprefix("relative_to "): own for key, own in optima(name).items() if "relative_to" in key}
    assert entries
    for reference, known in entries.items():
        relative = study.model_copy(update={"risk": study.risk.model_copy(update={"relative_to": reference})})
        result = evaopt.compare(relative, approaches=list(known), method=method)
        if method == "ef":
            assert result["objective"].values == near(list(known.values()), 1e-5)
        for approach, optimum in known.items():
            plan = result.sel(approach=approach)
            check_bracket(plan, optimum)
            assert optimum - plan["objective"].item() <= 0.01 * abs(optimum)


@pytest.mark.parametrize("method", ["ef", slow("ph")])
@pytest.mark.parametrize("name", NAMES)
def test_unmanaged_finds_its_optimum_in_every_market(name, method):
    result = evaopt.compare(CASES / name / "study.toml", approaches=["unmanaged", "direct"], method=method)
    plan, known = result.sel(approach="unmanaged"), optima(name)
    assert plan["charge"].values == near(result["charge"].sel(approach="direct").values, 1e-9)
    assert not plan["position"].sel(product=result["is_reserve"]).any() and not plan["shortfall"].any()
    assert plan["objective"].item() <= known["stochastic"]
    if "unmanaged" in known:
        assert plan["objective"].item() == near(known["unmanaged"], 1e-5)
