"""Risk measures on the public API: an outsider's, the Wasserstein ball, and measures of the regret."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import evaopt
from evaopt.api import Options, RiskMeasure, register_plugin, unregister_plugin
from evaopt.results.summaries.plan_summary import price_of_robustness
from evaopt.solver import planning, scenario_solvers
from support.audit import QUIET, check_bracket, near
from support.cases import Car, Case, Day
from support.random_cases import random_case
from support.reference import Reference
from support.slow import slow

pytestmark = QUIET
METHODS = ["ef", "ph"]
BALL = "distributionally-robust"


class ShortfallOptions(Options):
    target: float = 0.0
    aversion: float = 1.0


class Shortfall(RiskMeasure):
    """The mean, less a penalty on the first lower partial moment."""

    name = "shortfall"
    options_type = ShortfallOptions

    def build(self, block, profit):
        scenarios = range(len(profit))
        block.below = pyo.Var(scenarios, bounds=(0, None))
        block.missed = pyo.Constraint(scenarios, rule=lambda _, s: block.below[s] >= self.options.target - profit[s])
        return self.mean(profit) - self.options.aversion * self.mean(block.below)


@pytest.fixture
def registered():
    kinds = []
    yield lambda kind: kinds.append(register_plugin(kind))
    for kind in kinds:
        unregister_plugin(kind)


def study_of(case, folder, risk=""):
    path = case.write(folder)
    path.write_text(f"{path.read_text()}[risk]\n{risk}\n")
    return path


def newsvendor():
    """One hour, in which 1 or 3 MWh are needed. Ahead a MWh costs 50; then it costs 80, or sells for 10.

    With q bought ahead, from 1 to 3, the days earn −10 − 40q and −240 + 30q. Direct charging earns −50 and −150.
    """
    days = [
        Day([Car(0, 1, kwh, kwh)], {"day_ahead": 50, "real_time": price}) for kwh, price in ((1000, 10), (3000, 80))
    ]
    return Case(days, 1, energy={"imbalance_fee": 0})


@pytest.mark.parametrize("method", METHODS)
def test_an_outsiders_measure_finds_the_optimum_worked_by_hand(tmp_path, registered, method):
    # The mean is −125 − 5q. The penalty falls by 15 for each MWh until the dear day reaches −180, at q = 2.
    registered(Shortfall)
    study = study_of(newsvendor(), tmp_path, "measures.shortfall = { target = -180 }")
    plan = evaopt.solve(study, approach="shortfall", method=method, gap=1e-6)
    assert plan["objective"].item() == near(-135, 1e-5)
    assert plan["position"].values.ravel() == near([2000, 2000], 1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("reference", ["direct", "perfect-information"])
def test_the_worst_regret_worked_by_hand(tmp_path, method, reference):
    # Foresight buys just what is needed, as direct does. The regrets 40 − 40q and −90 + 30q meet at q = 13/7.
    study = study_of(newsvendor(), tmp_path, f'relative_to = "{reference}"')
    result = evaopt.compare(study, approaches=["robust", "stochastic"], method=method, gap=1e-6)
    assert result["objective"].values == near([-240 / 7, -130], 1e-5)
    assert result["profit"].sel(approach="robust").values == near([-50 - 240 / 7, -150 - 240 / 7], 1e-5)
    assert price_of_robustness(result).endswith(f"less that of {reference}, and not the profit itself.")


@pytest.mark.parametrize("reference", ["direct", "perfect-information"])
def test_a_reference_does_not_hide_what_the_feeder_costs(tmp_path, reference):
    # Of 60 kWh, the wire carries 37.5 in the cheap hour. The rest costs 90 a MWh more, with foresight too.
    from feeder.test_feeder import crowd, study

    path = study(tmp_path, crowd(), f'[risk]\nrelative_to = "{reference}"', load_kw=10)
    assert evaopt.solve(path, approach="robust", method="ef")["feeder_cost"].item() == near(22.5 * 0.09, 1e-3)


def adversarys_profit(plan, radius):
    """The transport problem itself: move probability at a cost, to make the expected profit least."""
    p, distance, profit = (plan[name].values for name in ("probability", "scenario_distance", "profit"))
    count = len(p)
    moves_from = np.kron(np.eye(count), np.ones(count))
    return linprog(np.tile(profit, count), [distance.ravel()], [radius * p @ distance @ p], moves_from, p).fun


@pytest.mark.parametrize("method", METHODS)
def test_the_ball_worked_by_hand(tmp_path, method):
    # The mean distance is half the distance, so 0.2 moves: 0.3 (−10 − 40q) + 0.7 (−240 + 30q), at q = 3.
    plan = evaopt.solve(study_of(newsvendor(), tmp_path, "radius = 0.4"), approach=BALL, method=method, gap=1e-6)
    assert plan["objective"].item() == near(-144, 1e-5)
    assert plan["scenario_distance"].dims == ("scenario", "other_scenario")


@pytest.mark.parametrize("method", [*METHODS, "interior"])
@pytest.mark.parametrize("seed", [43, slow(44)])
def test_the_ball_runs_from_the_mean_to_the_worst_case(tmp_path, monkeypatch, method, seed):
    if method == "interior":
        monkeypatch.setattr(planning, "_LARGE_COLUMNS", 0)
        monkeypatch.setattr(scenario_solvers, "_SLOTS_PER_LINK", 0)
        monkeypatch.setattr(scenario_solvers, "_FEWEST_SLOTS", 0)
    case, radii = random_case(seed, linear=True), [0, 0.3, 100]
    result = evaopt.frontier(
        case.write(tmp_path), sweep="radius", values=radii, method=method.replace("interior", "auto")
    )
    plans = [result.isel(approach=place) for place in range(3)]
    check_bracket(plans[0], Reference(case).optimum("stochastic"))
    check_bracket(plans[2], Reference(case).optimum("robust"))
    for plan, radius in zip(plans, radii, strict=True):
        assert plan["status"] == "gap reached"
        assert plan["objective"].item() == near(adversarys_profit(plan, radius), 1e-6)
        assert max(adversarys_profit(other, radius) for other in plans) <= plan["bound"].item() + 1e-6


def integer(self, block, profit):
    block.worst = pyo.Var(domain=pyo.Integers)
    return block.worst


def limited(self, block, profit):
    block.floor = pyo.Constraint(expr=profit[0] >= 1e4)
    return self.mean(profit)


def with_an_objective(self, block, profit):
    block.own = pyo.Objective(expr=profit[0])
    return profit[0]


@pytest.mark.parametrize(
    ("members", "fault"),
    [
        ({"build": lambda self, block, profit: profit[0] * profit[1]}, "is not linear"),
        ({"build": lambda self, block, profit: 2 * profit[0] - profit[1]}, "falls when a scenario's profit rises"),
        ({"build": lambda self, block, profit: None}, "returns nothing"),
        ({"build": lambda self, block, profit: profit[7]}, "raised IndexError"),
        ({"build": integer}, "'worst' is not continuous"),
        ({"build": limited}, "write a limit on them as a penalty"),
        ({"build": with_an_objective}, "'own' is a Objective"),
        ({"value": lambda self, profits: profits.max() + 1}, "`value` gives"),
        ({"name": "cvar"}, "as one of evaopt's approaches is"),
    ],
)
def test_a_faulty_measure_is_named(tmp_path, registered, members, fault):
    registered(kind := type("Faulty", (Shortfall,), members))
    with pytest.raises(evaopt.PluginError, match=fault):
        evaopt.solve(study_of(newsvendor(), tmp_path), approach=kind.name)


@pytest.mark.parametrize(
    ("risk", "approach", "message"),
    [
        ("measures.shortfall = { targt = 1 }", "shortfall", "risk.measures.shortfall.targt.*target"),
        ("measures.shortfal = { target = 1 }", "shortfall", "risk.measures.shortfal:.*'shortfall'"),
        ("", "shortfal", "Unknown approach.*'shortfall'"),
        ('relative_to = "robust"', "robust", "risk.relative_to"),
    ],
)
def test_bad_settings_are_named(tmp_path, registered, risk, approach, message):
    registered(Shortfall)
    with pytest.raises(evaopt.InputError, match=message):
        evaopt.solve(study_of(newsvendor(), tmp_path, risk), approach=approach)
