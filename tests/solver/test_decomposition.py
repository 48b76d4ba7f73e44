"""Huge fleets, made small by lower thresholds, against the same fleets solved whole."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import evaopt
from evaopt.markets.registry import configure_markets
from evaopt.model import problem as problems
from evaopt.results import schedule
from evaopt.results.datasets import plans
from evaopt.results.variables import described
from evaopt.scenarios.build import build_tree
from evaopt.solver import decomposition, evaluation, fleet_sampling
from evaopt.solver.interior.price_response import link_factors, respond
from evaopt.solver.planning import make_plan, measure_for
from evaopt.solver.run import start_run
from evaopt.solver.settings import SolveSettings
from evaopt.study.schema import RiskTable
from support.audit import QUIET, check_bracket, check_cars, check_cash
from support.cases import ANY_SIZE, Case, Day
from support.random_cases import random_car, random_case, random_series
from support.reference import Reference
from support.slow import slow

pytestmark = QUIET


def crowd(cars, hours=6, **fleet):
    random, products = np.random.default_rng(3), ["reg_up", "reg_down"]
    days = [
        Day([random_car(random, hours) for _ in range(cars)], random_series(random, hours, products)) for _ in range(2)
    ]
    markets = {"ercot": {"products": products, **ANY_SIZE}}
    return Case(days, hours, fleet=fleet, energy={"imbalance_fee": 5}, markets=markets)


def as_huge(patch, sampled_cars):
    patch.setattr(problems, "EXACT_CARS", 0)
    patch.setattr(problems, "FEWEST_ESTIMATED_CARS", 0)
    patch.setattr(evaluation, "FEWEST_ESTIMATED_CARS", 0)
    patch.setattr(fleet_sampling, "_SEARCHED_CARS", 2 * sampled_cars)
    patch.setattr(fleet_sampling, "_SMALLEST_SAMPLE", 0)
    patch.setattr(decomposition, "_SAMPLED_CARS", sampled_cars)


def keeping_schedules(patch):
    """So that the audit sees the very schedules that the profit came from."""
    patch.setattr(evaluation, "_of_the_fleet", lambda outcome: outcome)
    patch.setattr(
        plans, "dispatch_inputs", lambda problem, made, unit: described(plans._schedules(problem.tree, made), unit)
    )
    patch.setattr(problems.RealFleet, "direct", lambda fleet, with_schedule: fleet._charge_directly(with_schedule=True))


def dispatched_later(plan, patch):
    """What the schedules that `dispatch` gives earn, in each scenario."""
    outcomes, profits, read = [], [], schedule.ScenarioModel.read_outcome
    patch.setattr(schedule.ScenarioModel, "read_outcome", lambda *given: outcomes.append(read(*given)) or outcomes[-1])
    for name in plan["scenario"].values:
        table = evaopt.dispatch(plan, scenario=str(name))
        assert table["charge_kw"].values == pytest.approx(outcomes[-1].schedule.charge_kw)
        profits.append(outcomes[-1].profit)
    return np.array(profits)


def build(study):
    study = evaopt.load_study(study)
    markets = configure_markets(study)
    return problems.build_problem(build_tree(study, markets), markets, study.fleet)


@pytest.mark.parametrize("source", [1, 3, 6, 8, "taper", slow("clairand-2019"), "villanueva-2019"])
def test_cars_at_given_prices_keep_to_their_rows_and_are_worth_what_highs_finds(tmp_path, source):
    """The bundled studies have trips, and groups that only some markets may use."""
    if source == "taper":
        source = crowd(40, taper_soc=0.6).write(tmp_path)
    elif isinstance(source, int):
        source = random_case(source, linear=True).write(tmp_path)
    else:
        source = evaopt.load_study(source).replace({"fleet.cars": 40, "scenarios.count": 1})
    model = build(source).models[0]
    cars = model.distinct.take(model.distinct.car < 40)
    model, markets = type(model).of(model.name, model.series, model.markets, cars), model.markets
    links = np.array([each.variable for each in (*markets.totals, *markets.holdings)])
    prices = np.random.default_rng(0).normal(0, 0.03, links.shape)
    response = respond(cars, markets, prices, 1e-9)

    program, own = model.program, slice(markets.program.row_count, None)
    gain, values = np.zeros((2, program.column_count))
    gain[links] = -prices
    for columns, link in zip(links, link_factors(cars, markets), strict=True):
        values[columns] = sum(cars.total(factor * response.powers_kw[power]) for power, factor in link.items())
    bounds = np.column_stack([program.lower, program.upper])
    bounds[: markets.program.column_count] = -np.inf, np.inf
    rows, low, high = program.matrix[own].toarray(), program.row_lower[own], program.row_upper[own]
    is_kept = np.isfinite(np.r_[high, low])
    limits = {"A_ub": np.r_[rows, -rows][is_kept], "b_ub": np.r_[high, -low][is_kept]}
    best = -linprog(-gain, **limits, bounds=bounds).fun
    assert response.is_solved.all()
    assert best - 1e-7 <= response.worth <= best + 1e-4 * abs(best) + 1e-4
    assert gain @ values == pytest.approx(best, rel=1e-4, abs=1e-4)
    for places, kw in zip(model.car_columns.powers, response.powers_kw, strict=True):
        bounds[places[places >= 0]] = kw[places >= 0, None] + [-1e-6, 1e-6]
    assert linprog(0 * gain, **limits, bounds=bounds).success


@pytest.mark.parametrize("approach", ["stochastic", slow("cvar"), "robust"])
def test_the_profit_and_the_bound_enclose_the_optimum(tmp_path, monkeypatch, approach):
    path = crowd(2000).write(tmp_path)
    exact = evaopt.solve(path, approach=approach, method="ef")
    as_huge(monkeypatch, 300)
    monkeypatch.setattr(fleet_sampling, "_SEARCHED_CARS", 2000)  # these cars differ far more than real ones
    plan = evaopt.solve(path, approach=approach, method="auto")
    assert not plan["is_estimate"].item()
    check_bracket(plan, exact["objective"].item())
    assert plan["bound"].item() == pytest.approx(exact["objective"].item(), rel=0.01)
    assert plan["profit"].values == pytest.approx(dispatched_later(plan, monkeypatch), rel=0.01)


@pytest.mark.parametrize("fleet", [{}, {"site_limit_kw": 0.0}], ids=["free", "behind a limit"])
def test_the_profit_is_that_of_schedules_which_the_cars_can_follow(tmp_path, monkeypatch, fleet):
    case = crowd(90)
    if fleet:  # which direct charging just keeps to
        peak_kw = evaopt.solve(case.write(tmp_path), approach="direct")["charge"].max().item()
        case = replace(case, fleet={"site_limit_kw": 1.01 * peak_kw})
    as_huge(monkeypatch, 30)
    keeping_schedules(monkeypatch)
    plan, reference = evaopt.solve(case.write(tmp_path), method="auto", gap=0.1), Reference(case)
    assert not plan["is_estimate"].item()
    check_bracket(plan, reference.optimum("stochastic"))
    check_cars(plan, case)
    check_cash(plan, case, reference.rules)


def test_lots_and_short_steps_are_proven_too(tmp_path, monkeypatch):
    case, random = random_case(1, day_count=2), np.random.default_rng(1)
    days = [replace(day, cars=[random_car(random, case.hours, case.edges) for _ in range(50)]) for day in case.days]
    case = replace(case, days=days)
    as_huge(monkeypatch, 20)
    keeping_schedules(monkeypatch)
    plan, reference = evaopt.solve(case.write(tmp_path), gap=0.2, workers=2), Reference(case)
    assert not plan["is_estimate"].item()
    check_bracket(plan, reference.optimum("stochastic"))
    check_cars(plan, case)
    check_cash(plan, case, reference.rules)


def test_decisions_without_multipliers_get_a_true_profit(tmp_path, monkeypatch):
    path = crowd(400).write(tmp_path)
    exact = make_plan(build(path), "stochastic", SolveSettings("ef"))
    as_huge(monkeypatch, 300)
    problem, best = build(path), evaluation.Evaluation(exact.outcomes)
    with start_run("given", SolveSettings(), None) as run:
        found = evaluation.evaluate_decisions(
            problem, measure_for(problem, "stochastic", RiskTable(), run), best.decisions, run
        )
    assert found.estimate is None
    assert (found.profits <= best.profits + 1e-5 * abs(best.profits)).all()
    assert found.profits == pytest.approx(best.profits, rel=0.01)


def test_a_later_dispatch_earns_no_less_than_the_result_says(tmp_path, monkeypatch):
    as_huge(monkeypatch, 300)
    plan = evaopt.solve(crowd(400).write(tmp_path), method="auto", gap=1e-4)
    assert (dispatched_later(plan, monkeypatch) >= plan["profit"].values - 1e-6 * abs(plan["profit"].values)).all()


@pytest.mark.parametrize(
    ("fleet", "settings", "words"),
    [({}, {"time_limit": 1e-3}, "no time"), ({"site_limit_kw": 300.0}, {}, "keeps energy from the drivers")],
)
def test_an_estimate_says_why_there_is_no_proof(tmp_path, monkeypatch, fleet, settings, words):
    as_huge(monkeypatch, 30)
    plan = evaopt.solve(crowd(120, **fleet).write(tmp_path), method="auto", gap=0.1, **settings)
    assert plan["is_estimate"].item()
    assert words in plan["is_estimate"].attrs["comment"]
