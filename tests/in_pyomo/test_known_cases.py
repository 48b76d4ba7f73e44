"""Every way out reaches the optima that were computed elsewhere. A case joins as soon as its study can be solved."""

import json
import runpy
from pathlib import Path

import pytest
from mpisppy.opt.ef import ExtensiveForm

import evaopt
from evaopt.api import unregister_plugin
from in_pyomo.ways import by_file, by_model
from support.audit import QUIET, near
from support.slow import slow

CASES = Path(__file__).resolve().parents[3] / "shared" / "cases"
NAMES = sorted(path.parent.name for path in CASES.glob("*/optimum.json"))
LARGE = {"ercot-lots", "ercot-real-time", "ercot-v2g", "pay-as-bid", "sweden", "sweden-limited", "single-price"}
pytestmark = QUIET


@pytest.fixture
def capacity_market():
    """The market that comes with the cases, and registers itself."""
    registered = runpy.run_path(str(CASES / "capacity_market.py"))["Capacity"]
    yield
    unregister_plugin(registered)


@pytest.fixture(params=[slow(name) if name in LARGE else name for name in NAMES])
def case(request):
    study = CASES / request.param / "study.toml"
    if "[markets.capacity]" in study.read_text():
        request.getfixturevalue("capacity_market")
    return study, json.loads(study.with_name("optimum.json").read_text())["stochastic"]


def test_the_file_the_model_and_stock_mpi_sppy_reach_the_optimum(case, tmp_path):
    study, optimum = case
    own = evaopt.scenario_models(study)
    stock = ExtensiveForm({"solver": "highs"}, own.names, own.creator, all_nodenames=own.node_names)
    stock.solve_extensive_form({"mip_rel_gap": 1e-6})
    found = [by_file(study, tmp_path / "model.mps"), by_model(study), stock.get_objective_value()]
    assert found == near([optimum] * 3, 1e-5)


@pytest.mark.skipif(not CASES.is_dir(), reason="the cases with known optima are not here")
def test_every_measure_reaches_its_optimum(tmp_path):
    study = evaopt.load_study(CASES / "ercot" / "study.toml")
    optima = json.loads((CASES / "ercot" / "optimum.json").read_text())
    for approach in ("cvar", "robust", "perfect-information"):
        assert by_file(study, tmp_path / "model.lp", approach) == near(optima[approach], 1e-5)
    for reference, approach in (("direct", "cvar"), ("perfect-information", "robust")):
        relative = study.model_copy(update={"risk": study.risk.model_copy(update={"relative_to": reference})})
        assert by_file(relative, tmp_path / "model.mps", approach) == near(
            optima[f"relative_to {reference}"][approach], 1e-5
        )
