"""Rounding cuts and branch and cut, against hand calculation and the reference's optimum."""

from dataclasses import replace

import numpy as np
import pytest

import evaopt
from evaopt.milp.highs import LiveProgram
from evaopt.milp.program import ProgramBuilder
from evaopt.model.lot_cuts import lot_cuts, minimum_bid_cuts, with_lot_cuts
from evaopt.solver import extensive_form, fleet_sampling, methods, planning, rounding
from support.audit import QUIET, check_bids, check_bracket, check_cars, check_plan, near
from support.cases import Car, Case, Day
from support.random_cases import random_case
from support.reference import Reference
from support.slow import slow

pytestmark = QUIET


def models_of(monkeypatch, study, **options):
    class FoundError(Exception):
        pass

    def stop(decisions, *_):
        raise FoundError(decisions.models)

    monkeypatch.setattr(fleet_sampling, "solve_tree", stop)
    with pytest.raises(FoundError) as found:
        evaopt.solve(study, **options)
    return found.value.args[0]


def one_hour(**markets):
    """Thirteen cars can hold 130 kW by not charging, and a MW of reserve earns 10 and costs 30 if it is missing."""
    cars = [Car(0, 1, 0, 10, 13, 100, 0.5)]
    series = {"day_ahead": [0.0], "reg_up": [10.0], "reg_up_share": [0.0]}
    ercot = {"products": ["reg_up"], "min_bid_mw": 0, "bid_step_mw": 0.05} | markets
    return Case([Day(cars, series)], 1, fleet={"charge_efficiency": 1}, markets={"ercot": ercot})


def relaxed_profit(model):
    return LiveProgram(model.program, relax=True).solve().objective


def test_the_relaxation_no_longer_sells_a_part_of_a_lot(tmp_path, monkeypatch):
    case = one_hour()
    case = replace(case, days=[*case.days, replace(case.days[0], cars=[replace(case.days[0].cars[0], count=20)])])
    model = models_of(monkeypatch, case.write(tmp_path))[0]
    assert relaxed_profit(model) == near(1.3, 1e-3)
    assert relaxed_profit(with_lot_cuts(model)) == near(1.0, 1e-3)  # two lots; three would earn 1.5 − 0.6


def test_the_relaxation_no_longer_places_a_part_of_the_minimum_bid(tmp_path, monkeypatch):
    case = one_hour(min_bid_mw=0.15, bid_step_mw=0)
    case = replace(case, days=[*case.days, replace(case.days[0], cars=[replace(case.days[0].cars[0], count=20)])])
    model = models_of(monkeypatch, case.write(tmp_path))[0]
    builder, cuts = ProgramBuilder(model.program), minimum_bid_cuts(model)
    builder.add_matrix(cuts.matrix, np.arange(cuts.column_count), cuts.row_lower, cuts.row_upper)
    assert relaxed_profit(model) == near(1.3, 1e-3)
    assert LiveProgram(builder.build(), relax=True).solve().objective == near(1.5 - 0.6, 1e-3)  # 20 kW are missing


def test_bids_of_any_size_have_no_cuts(tmp_path, monkeypatch):
    (model,) = models_of(monkeypatch, one_hour(bid_step_mw=0).write(tmp_path))
    assert lot_cuts(model).row_count == 0


def test_a_given_bid_between_lots_is_not_cut_off(tmp_path, monkeypatch):
    study = one_hour().write(tmp_path)
    bids = evaopt.bids(evaopt.solve(study))
    bids.loc[bids["product"] == "reg_up", "mw"] = 0.13
    bids.to_csv(tmp_path / "awards.csv", index=False)
    (model,) = models_of(monkeypatch, study, fixed=tmp_path / "awards.csv")
    assert relaxed_profit(with_lot_cuts(model)) == near(1.3, 1e-3)


def check_cuts_spare_whole_lots(models, seed, row_count=5):
    """Whatever the cars and the shortfalls do, no row is broken: each is pushed as far as the programme allows."""
    random, tried = np.random.default_rng(seed), 0
    for model in models:
        cuts, program = lot_cuts(model), model.program
        live = LiveProgram(replace(program, gain=0 * program.gain, offset=0.0), mip_rel_gap=0.0)
        for row in random.permutation(cuts.row_count)[:row_count]:
            live.set_gain(np.arange(cuts.column_count), cuts.matrix[[row]].toarray()[0])
            assert live.solve().objective <= cuts.row_upper[row] + 1e-4
            tried += 1
    assert tried


@pytest.mark.parametrize("seed", [1, 2, 5, 6, 14])
def test_no_plan_in_whole_lots_breaks_a_cut(tmp_path, monkeypatch, seed):
    check_cuts_spare_whole_lots(models_of(monkeypatch, random_case(seed).write(tmp_path)), seed)


@pytest.mark.parametrize("limited_energy", [False, True])
def test_nor_where_products_have_two_legs_and_unlike_headroom(tmp_path, monkeypatch, limited_energy):
    products = ["fcr_n", "fcr_d_up", "fcr_d_down"]
    series = {name: [20.0] * 3 for name in ["day_ahead", "regulating_up", "regulating_down", *products]}
    series |= {"fcr_n_up_share": [0.1] * 3, "fcr_n_down_share": [0.2] * 3}
    cars = [Car(0, 3, 10, 11, 7, 60, 0.5, 11), Car(0.5, 3, 9, 7, 5)]
    sweden = {"products": products, "limited_energy": limited_energy, "min_bid_mw": 0.02, "bid_step_mw": 0.02}
    days = [Day(cars, series), Day(cars[:1], series), Day(cars[1:], series)]
    check_cuts_spare_whole_lots(
        models_of(monkeypatch, Case(days, 3, markets={"fcr_sweden": sweden}).write(tmp_path)), 0, None
    )


@pytest.mark.parametrize("approach", ["stochastic", "robust"])
@pytest.mark.parametrize("seed", [1, 2, slow(6), slow(9)])
def test_branching_on_cuts_brackets_the_optimum_at_every_step(tmp_path, monkeypatch, seed, approach):
    monkeypatch.setattr(rounding, "BRANCHING_COLUMNS", 0)
    case = random_case(seed)
    plan, reference = evaopt.solve(case.write(tmp_path), approach=approach, gap=1e-4), Reference(case)
    optimum = reference.optimum(approach)
    check_plan(plan, case, reference, optimum)
    assert plan["gap"].item() <= 0.005


@pytest.mark.parametrize(("seed", "approach"), [(1, "stochastic"), (6, "stochastic"), (13, "robust")])
def test_so_does_rounding_by_the_interior_point_method(tmp_path, monkeypatch, seed, approach):
    monkeypatch.setattr(planning, "_is_large", lambda *_: True)
    monkeypatch.setattr(methods, "suits_interior", lambda *_: True)
    case = random_case(seed)
    plan, reference = evaopt.solve(case.write(tmp_path), approach=approach, gap=1e-3), Reference(case)
    check_bracket(plan, reference.optimum(approach), 1e-3)
    check_bids(plan, reference)
    check_cars(plan, case)


def test_the_cuts_leave_the_extensive_form_its_optimum(tmp_path, monkeypatch):
    monkeypatch.setattr(extensive_form, "BRANCHING_COLUMNS", 0)
    case = random_case(6)
    plan = evaopt.solve(case.write(tmp_path), method="ef", gap=0)
    assert plan["objective"].item() == near(Reference(case).stochastic(), 1e-5)
