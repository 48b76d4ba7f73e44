"""The time limit and Ctrl-C, with every study taken for slow. The clock ticks once each time that it is read."""

import itertools
import signal
import warnings

import numpy as np
import pytest

import evaopt
from evaopt.errors import EvaoptWarning
from evaopt.solver import planning, run, scenario_solvers
from evaopt.solver.interior.fleet_block import FleetBlock
from evaopt.solver.interior.subproblem import InteriorSubproblem
from evaopt.solver.kept_schedules import KeptSchedules
from evaopt.solver.simplex import SimplexSubproblem
from support.audit import QUIET, check_bids, check_bracket, check_cars, check_cash, mean_profit, near, positions
from support.random_cases import random_case
from support.reference import Reference
from support.slow import slow

pytestmark = [QUIET, pytest.mark.filterwarnings("ignore:The .* plan was stopped before")]


@pytest.fixture(autouse=True)
def _every_study_is_slow(monkeypatch):
    monkeypatch.setattr(planning, "_SLOW_COLUMNS", 0)
    monkeypatch.setattr(run, "clock", itertools.count().__next__)


@pytest.fixture
def _interior(monkeypatch):
    monkeypatch.setattr(planning, "_LARGE_COLUMNS", 0)
    monkeypatch.setattr(scenario_solvers, "_SLOTS_PER_LINK", 0)
    monkeypatch.setattr(scenario_solvers, "_FEWEST_SLOTS", 0)


@pytest.fixture
def solves(monkeypatch):
    """Each finished solve of a scenario with its cars."""
    finished = []
    for kind, name in (
        (SimplexSubproblem, "_respond"),
        (SimplexSubproblem, "dispatch_exactly"),
        (InteriorSubproblem, "_solve"),
    ):
        solve = getattr(kind, name)

        def counted(*arguments, solve=solve, **named):
            finished.append(solve(*arguments, **named))
            return finished[-1]

        monkeypatch.setattr(kind, name, counted)
    return finished


def check_true(plan, case, approach):
    """The cars can follow the plan, its cash adds up, and no figure is better than the reference allows."""
    reference = Reference(case)
    check_bids(plan, reference)
    check_cars(plan, case)
    check_cash(plan, case, reference.rules)
    most = [reference.profit(day, positions(plan, name)) for name, day in zip(case.names, case.days, strict=True)]
    assert np.all(plan["profit"].values <= np.array(most) + 1e-5)
    if approach != "expected-value":
        check_bracket(plan, reference.optimum(approach))


@pytest.mark.parametrize("ticks", [0, 25, 90])
@pytest.mark.parametrize(
    ("seed", "approach", "method"),
    [
        (60, "stochastic", "ph"),
        (61, "stochastic", "ef"),
        (62, "robust", "ph"),
        (63, "perfect-information", "ph"),
        (64, "expected-value", "ph"),
    ],
)
def test_wherever_the_time_runs_out_the_figures_are_true(tmp_path, seed, approach, method, ticks):
    case = random_case(seed)
    plan = evaopt.solve(case.write(tmp_path), approach=approach, method=method, gap=0, time_limit=ticks)
    check_true(plan, case, approach)
    assert plan["status"].item() in (("time limit", "gap reached") if ticks else ("time limit",))


@pytest.mark.usefixtures("_interior")
@pytest.mark.parametrize(("method", "ticks"), [("ph", 30), ("ph", 70), ("ph", 200), ("auto", 10), ("auto", 60)])
@pytest.mark.parametrize("seed", [40, slow(41)])
def test_the_interior_point_method_can_be_left_at_any_step(tmp_path, seed, method, ticks):
    case = random_case(seed)
    check_true(evaopt.solve(case.write(tmp_path), method=method, gap=1e-4, time_limit=ticks), case, "stochastic")


@pytest.mark.usefixtures("_interior")
@pytest.mark.parametrize("seed", [40, 41, 42])
def test_a_schedule_that_the_cars_cannot_quite_follow_is_mended(tmp_path, monkeypatch, seed):
    add, stream = KeptSchedules.add, np.random.default_rng(seed)
    monkeypatch.setattr(KeptSchedules, "add", lambda *own: add(*own[:2], own[2] + stream.normal(0, 0.01, len(own[2]))))
    case, heard = random_case(seed, linear=True), []

    def interrupt(progress):
        if progress.stage == "hedging" and progress.objective < progress.bound and not heard:
            heard.append(progress)
            signal.raise_signal(signal.SIGINT)

    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The .* plan was stopped before")
        plan = evaopt.solve(case.write(tmp_path), method="ph-cold", gap=1e-4, on_progress=interrupt)
    assert plan["status"].item() == "interrupted"
    check_true(plan, case, "stochastic")


@pytest.mark.parametrize("method", ["ph", "ef"])
def test_with_no_time_the_cars_charge_directly_and_their_mean_load_is_bought(tmp_path, solves, method):
    study = random_case(60, linear=True).write(tmp_path)
    with pytest.warns(EvaoptWarning, match="stopped before it had dispatched 3 of its 3 scenarios"):
        result = evaopt.compare(study, approaches="stochastic,direct", method=method, time_limit=0)
    plan, direct = (result.sel(approach=name) for name in ("stochastic", "direct"))
    assert not solves
    assert plan["charge"].values == near(direct["charge"].values)
    bought_kw = plan["position"].sel(product="day_ahead").values[0]
    assert bought_kw == near((direct["charge"] * result["probability"]).sum("scenario").values)
    assert not plan["position"].drop_sel(product="day_ahead").any()


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("is_interior", [False, True])
def test_ctrl_c_keeps_the_best_plan_and_solves_no_more_cars(tmp_path, request, solves, is_interior, workers):
    if is_interior:
        request.getfixturevalue("_interior")
    case, heard = random_case(62), []

    def interrupt(progress):
        if progress.iteration == 3 and not heard:
            heard.extend([progress.objective, len(solves)])
            signal.raise_signal(signal.SIGINT)

    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The .* plan was stopped before")
        plan = evaopt.solve(case.write(tmp_path), gap=1e-4, workers=workers, on_progress=interrupt)
    assert (plan["status"].item(), len(solves)) == ("interrupted", heard[1])
    assert mean_profit(plan) == pytest.approx(heard[0], rel=1e-3)
    check_true(plan, case, "stochastic")


@pytest.mark.usefixtures("_interior")
def test_ctrl_c_ends_the_setting_up_of_the_interior_point_method(tmp_path, monkeypatch):
    case, built, build = random_case(41), [], FleetBlock.__init__

    def interrupted(self, model):
        built.append(model.name)
        signal.raise_signal(signal.SIGINT)
        build(self, model)

    monkeypatch.setattr(FleetBlock, "__init__", interrupted)
    plan = evaopt.solve(case.write(tmp_path))
    assert (plan["status"].item(), built) == ("interrupted", case.names[:1])
    check_true(plan, case, "stochastic")


@pytest.mark.parametrize("approach", ["stochastic", slow("robust")])
def test_a_limit_that_is_not_reached_changes_nothing(tmp_path, monkeypatch, approach):
    study = random_case(62).write(tmp_path)
    limited = evaopt.solve(study, approach=approach, time_limit=1e9)
    monkeypatch.setattr(planning, "_SLOW_COLUMNS", 1e9)
    free = evaopt.solve(study, approach=approach)
    assert np.array_equal(limited["position"], free["position"])
    assert np.array_equal(limited["profit"], free["profit"])


@pytest.mark.parametrize("ticks", [0, 60, 150])
def test_reliability_holds_wherever_the_time_runs_out(tmp_path, ticks):
    study = evaopt.load_study(random_case(60, linear=True).write(tmp_path)).replace({"risk.reliability": 1})
    plan = evaopt.solve(study, gap=0, time_limit=ticks)
    assert plan["shortfall"].max().item() <= 1e-6
    assert plan["objective"].item() <= plan["bound"].item()


def test_a_regret_is_never_understated_for_want_of_time(tmp_path):
    case = random_case(60, linear=True)
    study = evaopt.load_study(case.write(tmp_path)).replace({"risk.relative_to": "perfect-information"})
    with pytest.warns(EvaoptWarning, match="overstate each regret"):
        plan = evaopt.solve(study, approach="robust", time_limit=0)
    best = evaopt.solve(study, approach="perfect-information", gap=0)["profit"]
    assert plan["objective"].item() <= (plan["profit"] - best).min().item() + 1e-6


def test_ctrl_c_ends_the_held_out_dispatch_at_once(solves):
    study, heard = evaopt.load_study("demo").replace({"scenarios.count": 2, "scenarios.held_out": 3}), []

    def interrupt(progress):
        if progress.stage == "held out, dispatching":
            heard.append(len(solves))
            signal.raise_signal(signal.SIGINT)

    result = evaopt.compare(study, approaches="stochastic", gap=0.5, on_progress=interrupt)
    assert heard == [len(solves)]
    assert "held_out_profit" not in result and "interrupted" in result.attrs["status"]
