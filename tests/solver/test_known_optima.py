"""Studies whose optima were computed elsewhere. They lie beside the repository, and are skipped without it."""

import json
from pathlib import Path

import pytest

import evaopt
from support.audit import QUIET, check_bracket, mean_profit, near

CASES = Path(__file__).resolve().parents[3] / "shared" / "cases"
APPROACHES = ["stochastic", "cvar", "robust", "perfect-information"]
LINEAR = ["energy", "single-price", "clock-change", "ercot", "ercot-v2g", "sweden", "sweden-limited", "ccp"]

pytestmark = [
    QUIET,
    pytest.mark.skipif(not CASES.is_dir(), reason="the cases with known optima are not here"),
    pytest.mark.parametrize("name", [*LINEAR, "ercot-lots", "pqp"]),
]


def optima(name):
    return json.loads((CASES / name / "optimum.json").read_text())


def test_the_extensive_form_finds_the_optimum(name):
    result = evaopt.compare(CASES / name / "study.toml", approaches=APPROACHES, method="ef")
    assert result["objective"].values == near([optima(name)[approach] for approach in APPROACHES], 1e-5)


def test_hedging_brackets_the_optimum_and_comes_close(name):
    result = evaopt.compare(CASES / name / "study.toml", approaches=["stochastic", "cvar", "robust", "direct"])
    direct = mean_profit(result.sel(approach="direct"))
    for approach in ("stochastic", "cvar", "robust"):
        plan, optimum = result.sel(approach=approach), optima(name)[approach]
        check_bracket(plan, optimum)
        if name in LINEAR:
            objective = plan["objective"].item()
            assert optimum - objective <= 0.01 * max(abs(objective), abs(direct), 0.01)
