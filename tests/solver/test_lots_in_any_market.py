"""Searches with rounding cuts and deadlines, in markets of every shape, against the extensive form without cuts."""

import datetime as dt
import itertools
from dataclasses import replace

import numpy as np
import pytest

import evaopt
from evaopt.api import Gate, Leg, Market, Reserve, ReserveOptions, register_plugin, unregister_plugin
from evaopt.model import lot_cuts
from evaopt.solver import planning, rounding, run, scenario_solvers
from support.audit import QUIET
from support.cases import Case, Day
from support.random_cases import random_car
from support.slow import slow

pytestmark = [QUIET, pytest.mark.filterwarnings("ignore:The .* plan was stopped before")]

# The arguments of `Reserve`, and those of `offer`.
SHAPES = {
    "curve": ({}, {"price_steps": 2}),
    "ladder": ({"pay_as_bid": True}, {"limit_prices": [15, 45]}),
    "blocks": ({"minutes": 120}, {}),
    "eligible": ({"eligible": {"depot": ["south"]}}, {}),
    "real-time market": ({"real_time_market": True}, {}),
    "headroom": ({"legs": [Leg("up", 0.6, 0.5, 0.1), Leg("down", 1.34, 1.0, 0.2)]}, {}),
    "firm": ({}, {}),
}


@pytest.fixture
def study(request, tmp_path):
    """Two products, of which the first has the shape. A firm one may not fall short."""
    product, offer = SHAPES[request.param]
    first = Reserve("first", "day_ahead", **{"legs": [Leg("up", endurance_hours=0.25)]} | product)
    second = Reserve("second", "day_ahead", [Leg("down", 1.2)])

    class Shaped(Market):
        name, options_type = "shaped", ReserveOptions

        def gates(self):
            return [Gate("day_ahead", dt.time(10))]

        def series(self):
            return [*first.series(), *second.series()]

        def build(self, desk):
            offered = desk.offer(first, self.options, **offer)
            desk.offer(second, self.options)
            if request.param == "firm":
                for step in desk.steps:
                    offered.shortfall_kw[step].setub(0)

    random = np.random.default_rng(list(SHAPES).index(request.param))
    days = [
        Day(
            [replace(random_car(random, 4), depot=depot) for depot in ("north", "south", "south")],
            {name: random.uniform(5, 80, 2).repeat(2) for name in ("day_ahead", "first", "first_real_time", "second")},
        )
        for _ in range(3)
    ]
    markets = {"shaped": {"min_bid_mw": 0.03, "bid_step_mw": 0.02}}
    kind = register_plugin(Shaped)
    yield Case(days, 4, energy={"imbalance_fee": 5}, markets=markets).write(tmp_path)
    unregister_plugin(kind)


def make_large(monkeypatch):
    monkeypatch.setattr(planning, "_LARGE_COLUMNS", 0)
    monkeypatch.setattr(scenario_solvers, "_SLOTS_PER_LINK", 0)
    monkeypatch.setattr(scenario_solvers, "_FEWEST_SLOTS", 0)


def optimum_without_cuts(study, monkeypatch, approach="stochastic"):
    with monkeypatch.context() as patch:
        patch.setattr(lot_cuts, "_FEW_BIDS", 0)
        return evaopt.solve(study, approach=approach, method="ef", gap=0)["objective"].item()


@pytest.mark.parametrize("study", SHAPES, indirect=True)
def test_the_cuts_on_a_minimum_bid_leave_the_optimum(study, monkeypatch):
    optimum = optimum_without_cuts(study, monkeypatch)
    monkeypatch.setattr(lot_cuts, "_FEW_BIDS", np.inf)
    assert evaopt.solve(study, method="ef", gap=0)["objective"].item() == pytest.approx(optimum, abs=1e-5)


def check_against(optimum, plan, study):
    """No bound is below the optimum, and the plan's bids can earn what it says."""
    assert plan["objective"].item() <= optimum + 1e-5 <= plan["bound"].item() + 1e-4
    assert not (plan["search_bound"] < optimum - 1e-4).any()
    earned = evaopt.evaluate(study, evaopt.bids(plan), gap=0)["profit"].values
    assert np.all(plan["profit"].values <= earned + 2e-3)


@pytest.mark.parametrize(
    ("study", "path", "approach"),
    [
        *((shape, "small", "stochastic") for shape in SHAPES),
        ("curve", "large", "stochastic"),
        ("firm", "hurried", "robust"),
    ],
    indirect=["study"],
)
def test_the_optimum_lies_between_plan_and_bound(study, monkeypatch, path, approach):
    optimum = optimum_without_cuts(study, monkeypatch, approach)
    with monkeypatch.context() as patch:
        patch.setattr(rounding, "BRANCHING_COLUMNS", 0)
        options = {}
        if path == "large":
            make_large(patch)
        if path == "hurried":
            patch.setattr(planning, "_SLOW_COLUMNS", 0)
            patch.setattr(run, "clock", itertools.count().__next__)
            options = {"time_limit": 60, "workers": 2}
        plan = evaopt.solve(study, approach=approach, gap=1e-3, **options)
    check_against(optimum, plan, study)


@pytest.mark.parametrize("study", ["blocks", "firm", slow("ladder")], indirect=True)
def test_a_search_with_many_cars_does_not_give_up_on_a_wide_gap(study, monkeypatch):
    optimum = optimum_without_cuts(study, monkeypatch)  # 1.28 for the ladder
    monkeypatch.setattr(rounding, "BRANCHING_COLUMNS", 0)
    make_large(monkeypatch)
    plan = evaopt.solve(study, gap=1e-3)
    assert plan["gap"].item() <= 0.02
    assert plan["objective"].item() == pytest.approx(optimum, abs=0.01)
