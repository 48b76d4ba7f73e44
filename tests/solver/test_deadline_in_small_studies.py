"""A small study is finished whatever the limit, unless it has to branch in real time, or its branching stalls."""

import itertools
import signal
from pathlib import Path

import numpy as np
import pytest

import evaopt
from evaopt.errors import EvaoptWarning
from evaopt.milp import stalling
from evaopt.milp.deadline import current_deadline, is_due
from evaopt.solver import benders, run
from evaopt.solver.settings import SolveSettings
from support.audit import QUIET
from support.random_cases import random_case

CASES = Path(__file__).resolve().parents[3] / "shared" / "cases"

pytestmark = QUIET
needs_cases = pytest.mark.skipif(not CASES.is_dir(), reason="the cases with known optima are not here")


@pytest.fixture
def now(monkeypatch):
    seconds = [0.0]
    monkeypatch.setattr(run, "clock", lambda: seconds[0])
    return seconds


@pytest.mark.parametrize("by_ctrl_c", [False, True])
def test_solves_are_abandoned_only_after_the_grace(now, by_ctrl_c):
    with run.start_run("stochastic", SolveSettings(time_limit_seconds=None if by_ctrl_c else 5), None) as own:
        own.grace_seconds, now[0], answers = 1.0, 5.0, []
        if by_ctrl_c:
            signal.raise_signal(signal.SIGINT)
        with own.abandoning():
            for now[0] in (5.0, 5.9, 6.0):
                answers.append(is_due())
    assert answers == [False, False, True]


def test_a_late_dispatch_of_held_out_days_takes_what_it_has_and_says_so(now):
    with run.start_run("stochastic", SolveSettings(time_limit_seconds=5), None) as own:
        with own.all_or_nothing():
            assert not current_deadline().takes_any_dispatch()
        with pytest.warns(EvaoptWarning, match="may be understated"), own.all_or_nothing():
            now[0] = 7.0
            assert current_deadline().takes_any_dispatch() and not is_due()


@needs_cases
@pytest.mark.filterwarnings("ignore:The .* plan was stopped before", "ignore:The time limit cut short")
def test_the_settling_of_real_time_integers_is_abandoned(now, monkeypatch):
    study, settle, ends = CASES / "pqp" / "study.toml", benders.settle_integers, []

    def settle_late(*arguments):
        now[0] = 100.0
        ends.append(settle(*arguments))

    monkeypatch.setattr(benders, "settle_integers", settle_late)
    plan = evaopt.solve(study, time_limit=5)
    assert now[0] and not ends and plan["status"].item() == "time limit"
    monkeypatch.setattr(run, "clock", itertools.count(step=100).__next__)
    hurried = evaopt.evaluate(study, evaopt.bids(plan), time_limit=5)["profit"].values
    earned = evaopt.evaluate(study, evaopt.bids(plan), gap=0)["profit"].values
    assert np.all(np.maximum(plan["profit"].values, hurried) <= earned + 1e-4)


@pytest.mark.parametrize("approach", ["expected-value", "perfect-information"])
def test_a_search_that_stalls_says_so(tmp_path, monkeypatch, approach):
    monkeypatch.setattr(stalling.StallWatch, "hear", lambda _, told: bool(np.isfinite(told.mip_gap)))
    study = random_case(1).write(tmp_path)
    assert evaopt.solve(study, approach=approach, gap=0)["status"].item() == "stalled"
    assert evaopt.solve(study, approach=approach, gap=0, time_limit=600)["status"].item() == "gap reached"


def test_steps_that_teach_the_master_nothing_end_the_search(monkeypatch):
    """As when cuts from rough solves keep promising a gain that no step brings."""
    steps = itertools.count()

    def idle(self, best, measure, *_):
        assert next(steps) < 1000, "the search goes round in circles"
        return measure.of(best.profits), best

    monkeypatch.setattr(benders.Search, "try_to_beat", idle)
    study = evaopt.load_study("demo").replace({"scenarios.count": 3, "markets.ercot": None})
    plan = evaopt.solve(study, approach="cvar", method="ph-cold", gap=0)
    assert plan["status"].item() == "stalled" and plan["bound"] > plan["objective"]
