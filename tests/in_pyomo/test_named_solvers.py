import pyomo.environ as pyo
import pytest

import evaopt
from evaopt.cli import main
from evaopt.errors import EvaoptWarning, SolveError
from evaopt.solver.in_pyomo import any_solver
from support.audit import QUIET, near
from support.random_cases import random_case

pytestmark = QUIET
APPROACHES = ["expected-value", "stochastic", "robust", "perfect-information"]


@pytest.fixture(params=["highs", "appsi_highs", "cbc", "glpk"])
def solver(request):
    if not pyo.SolverFactory(request.param).available(exception_flag=False):
        pytest.skip("this solver is not installed")
    return request.param


@pytest.fixture(scope="module")
def in_lots(tmp_path_factory):
    study = random_case(1).write(tmp_path_factory.mktemp("lots"))
    return study, evaopt.compare(study, approaches=APPROACHES, method="ef", gap=0)


def test_it_agrees_with_the_extensive_form(in_lots, solver):
    study, known = in_lots
    result = evaopt.compare(study, approaches=APPROACHES, solver=solver)
    assert result["objective"].values[1:] == near(known["objective"].values[1:], 1e-5)
    assert result["bound"].values[1:] == near(known["objective"].values[1:], 1e-5)
    assert set(result["method"].values) == {"ef"}
    assert result.attrs["status"] == "gap reached"


@pytest.mark.parametrize("limits", [{"gap": 0.5}, {"time_limit": 0}])
def test_a_search_that_stops_short_keeps_a_true_bound(in_lots, solver, limits, monkeypatch):
    monkeypatch.setattr("evaopt.solver.extensive_form._SMALL_COLUMNS", 0)
    study, known = in_lots
    result, optimum = evaopt.solve(study, solver=solver, **limits), known["objective"].sel(approach="stochastic").item()
    assert result["objective"].item() - 1e-6 <= optimum <= result["bound"].item() + 1e-6


def test_a_solver_whose_options_are_unknown_says_so(in_lots, monkeypatch):
    monkeypatch.setattr(any_solver, "_DIALECTS", {})
    with pytest.warns(EvaoptWarning, match="cannot pass the gap or a time limit to highs"):
        evaopt.solve(in_lots[0], solver="highs")


def test_a_solver_that_ignores_integers_is_not_believed(in_lots, monkeypatch):
    run = any_solver.PyomoProgram._run

    def relaxed(self, *limits):
        pyo.TransformationFactory("core.relax_integer_vars").apply_to(self._model)
        return run(self, *limits)

    monkeypatch.setattr(any_solver.PyomoProgram, "_run", relaxed)
    with pytest.raises(SolveError, match="choose a solver of MILPs"):
        evaopt.solve(in_lots[0], solver="highs")


@pytest.mark.parametrize(("name", "cause"), [("no_such_solver", "knows no solver"), ("baron", "is not installed")])
def test_a_missing_solver_is_named_before_the_study_is_read(name, cause, capsys):
    if name == "baron" and pyo.SolverFactory(name).available(exception_flag=False):
        pytest.skip("this solver is installed")
    assert main(["solve", "absent.toml", "--solver", name]) == 2
    printed = capsys.readouterr()
    assert cause in printed.err and "appsi_highs" in printed.err and not printed.out
    assert "scipy" not in printed.err  # its root finders are no SCIP
