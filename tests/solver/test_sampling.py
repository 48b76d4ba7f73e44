"""Merged and sampled fleets, against the same fleets solved car by car."""

import signal
from dataclasses import replace

import numpy as np
import pytest

import evaopt
from evaopt.markets.registry import configure_markets
from evaopt.model import problem as problems
from evaopt.scenarios.build import build_tree
from evaopt.solver import evaluation, fleet_sampling
from support.audit import QUIET, check_bracket, check_cars, check_profits
from support.cases import ANY_SIZE, Car, Case, Day
from support.random_cases import random_car, random_case, random_series
from support.reference import Reference
from support.slow import slow

pytestmark = QUIET


def build(path):
    study = evaopt.load_study(path)
    markets = configure_markets(study)
    return problems.build_problem(build_tree(study, markets), markets, study.fleet)


def crowd(cars, days=2, hours=6):
    random, products = np.random.default_rng(3), ["reg_up", "reg_down"]
    fleets = [[random_car(random, hours) for _ in range(cars)] for _ in range(days)]
    return Case(
        [Day(fleet, random_series(random, hours, products)) for fleet in fleets],
        hours,
        energy={"imbalance_fee": 5},
        markets={"ercot": {"products": products, **ANY_SIZE}},
    )


@pytest.mark.parametrize("seed", [60, 61, slow(62), slow(63)])
def test_identical_cars_are_merged_and_each_still_gets_its_schedule(tmp_path, seed):
    once = random_case(seed, linear=True)
    thrice = replace(once, days=[replace(day, cars=day.cars * 3) for day in once.days])
    path = thrice.write(tmp_path)
    assert all(model.car_count <= len(day.cars) for model, day in zip(build(path).models, once.days, strict=True))
    plan = evaopt.solve(path, method="ef")
    assert plan["objective"].item() == pytest.approx(Reference(thrice).optimum("stochastic"), abs=1e-5)
    check_cars(plan, thrice)


def test_samples_share_no_car_and_follow_the_fleets_power(tmp_path):
    problem = build(crowd(900, days=1).write(tmp_path))
    real, first, second = (
        each[0].sessions for each in (problem.models, *(problem.sampled_models(at, 200) for at in (0, 200)))
    )
    assert len(first.count) == 200
    assert not set(first.table["id"]) & set(second.table["id"])
    assert first.count.sum() == pytest.approx(real.count.sum())
    real_kw, sample_kw = (cars.total(cars.max_kw[cars.session] * cars.share) for cars in (real, first))
    assert sample_kw == pytest.approx(real_kw, abs=0.01 * real_kw.max())


@pytest.mark.parametrize(("approach", "method"), [("stochastic", "ph"), slow("stochastic", "auto"), ("robust", "auto")])
def test_a_guided_plan_has_the_profit_and_the_bound_of_the_real_cars(tmp_path, monkeypatch, approach, method):
    monkeypatch.setattr(fleet_sampling, "_SEARCHED_CARS", 0)
    monkeypatch.setattr(fleet_sampling, "_SMALLEST_SAMPLE", 24)
    case, stages = crowd(90), []
    plan = evaopt.solve(
        case.write(tmp_path), approach=approach, method=method, gap=0.02, on_progress=lambda at: stages.append(at.stage)
    )
    assert "sampling" in stages
    assert plan["gap"].item() <= 0.02
    reference = Reference(case)
    check_bracket(plan, reference.optimum(approach))
    check_profits(plan, reference)
    check_cars(plan, case)


@pytest.mark.parametrize("approach", ["stochastic", "expected-value", "perfect-information"])
def test_an_estimate_is_near_the_figure_for_all_the_cars(tmp_path, monkeypatch, approach):
    path = crowd(1600).write(tmp_path)
    exact = evaopt.solve(path, approach=approach, method="auto")
    monkeypatch.setattr(problems, "EXACT_CARS", 1000)
    monkeypatch.setattr(evaluation, "_FEWEST_SAMPLES", 8)
    monkeypatch.setattr(evaluation, "_obstacle", lambda *_: "the test wants an estimate")
    estimate = evaopt.solve(path, approach=approach, method="auto")
    assert (exact["is_estimate"].item(), estimate["is_estimate"].item()) == (False, True)
    scale = max(abs(exact["objective"].item()), abs(evaopt.solve(path, approach="direct")["objective"].item()))
    margin = estimate["objective_margin"].item()
    assert estimate["objective"].item() == pytest.approx(exact["objective"].item(), abs=margin + 0.005 * scale)


def test_a_depots_row_is_in_every_sample_at_its_own_count(tmp_path):
    case = crowd(900, days=1)
    case.days[0].cars.append(Car(1, 5, energy_kwh=100, max_kw=50, count=500))
    problem = build(case.write(tmp_path))
    for start in (0, 200, 400):
        sample = problem.sampled_models(start, 200)[0].sessions
        assert sample.count[sample.max_kw == 50].tolist() == [500]
        assert sample.count.sum() == pytest.approx(sum(car.count for car in case.days[0].cars))


def test_a_scenario_that_has_all_its_cars_has_no_margin_and_narrows_no_other():
    profits = np.array([[99.0, 1.0], [101.0, 1.0]])
    # The mean of two samples with a variance of 2 has an error of 1, and Student's t for one degree is 12.706.
    assert evaluation._margins(profits, np.array([100.0, 1.0]), 1.0) == pytest.approx([12.706, 0], abs=1e-3)


def test_a_group_that_a_sample_lacks_counts_as_nothing_there():
    assert evaluation._mean([{"usual": 4.0}, {"usual": 2.0, "rare": 6.0}]) == {"usual": 3.0, "rare": 3.0}


@pytest.mark.parametrize("method", ["ph", "auto"])
def test_an_interrupt_keeps_the_plan_that_a_sample_gave(tmp_path, monkeypatch, method):
    monkeypatch.setattr(fleet_sampling, "_SEARCHED_CARS", 0)
    monkeypatch.setattr(fleet_sampling, "_SMALLEST_SAMPLE", 20)
    sampled = []

    def interrupt_the_next_search(progress):
        if progress.stage == "sampling":
            sampled.append(progress)
        elif len(sampled) == 1 and progress.stage in ("hedging", "solving the extensive form"):
            sampled.append(None)
            signal.raise_signal(signal.SIGINT)

    plan = evaopt.solve(crowd(70).write(tmp_path), method=method, gap=1e-6, on_progress=interrupt_the_next_search)
    assert plan["status"].item() == "interrupted"
    assert plan["objective"].item() >= sampled[0].objective
    assert plan["bound"].item() <= sampled[0].bound
