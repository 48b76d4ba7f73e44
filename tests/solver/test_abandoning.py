"""A solve by HiGHS that is abandoned, stopped, or left behind."""

import itertools
import threading
from types import SimpleNamespace

import highspy
import numpy as np
import pytest

from evaopt.milp import highs, stalling, watching
from evaopt.milp.deadline import AbandonedError, Deadline, under
from evaopt.milp.highs import LiveProgram
from evaopt.milp.program import ProgramBuilder

STREAM = np.random.default_rng(0)
WORTH, WEIGHTS, ROOM = STREAM.uniform(1, 2, 14), STREAM.uniform(1, 2, (5, 14)), 9.0
CHOICES = np.array(list(itertools.product([0, 1], repeat=14)))
BEST = (CHOICES @ WORTH)[(CHOICES @ WEIGHTS.T <= ROOM).all(axis=1)].max()


@pytest.fixture(autouse=True)
def _every_programme_is_slow(monkeypatch):
    monkeypatch.setattr(highs, "_SLOW_ENTRIES", 0)


@pytest.fixture
def deaf(monkeypatch):
    """HiGHS searches, and then does not return until the test is over."""
    searched, released, run = threading.Event(), threading.Event(), highspy.Highs.run

    def hang(self):
        status = run(self)
        searched.set()
        released.wait(60)
        return status

    monkeypatch.setattr(highspy.Highs, "run", hang)
    monkeypatch.setattr(watching, "_PATIENCE_SECONDS", 0)
    yield searched
    released.set()


def knapsack(**options):
    builder = ProgramBuilder()
    columns = builder.add_columns(len(WORTH), upper=1.0, gain=WORTH, is_integer=True)
    builder.add_entries(builder.add_rows(len(WEIGHTS), upper=ROOM)[:, None], columns, WEIGHTS)
    return LiveProgram(builder.build(), mip_rel_gap=0.0, **options)


def test_a_watched_search_finds_the_optimum():
    with under(Deadline(is_due=lambda: False)):
        assert knapsack().solve().objective == pytest.approx(BEST)


def test_a_linear_programme_is_abandoned_on_its_way_and_can_be_solved_later():
    live, answers = knapsack(relax=True, presolve="off"), itertools.chain([False], itertools.repeat(True))
    with under(Deadline(is_due=answers.__next__)), pytest.raises(AbandonedError):
        live.solve()
    assert live.solve().objective == pytest.approx(knapsack(relax=True).solve().objective)


def test_a_search_that_does_not_answer_is_abandoned(deaf):
    with under(Deadline(is_due=deaf.is_set)), pytest.raises(AbandonedError):
        knapsack().solve()


def test_a_search_that_is_left_behind_gives_what_it_had_told_of(deaf):
    live = knapsack()
    live.stop_when(lambda _: deaf.is_set())
    solution = live.solve()
    assert solution.status == "stopped"
    assert solution.objective == pytest.approx(WORTH @ solution.values)
    assert solution.objective == pytest.approx(BEST)
    assert BEST - 1e-9 <= solution.bound <= WORTH.sum()


@pytest.mark.parametrize("slow_entries", [0, 10**9])
def test_a_search_that_has_stalled_stops_with_a_true_bound(monkeypatch, slow_entries):
    monkeypatch.setattr(highs, "_SLOW_ENTRIES", slow_entries)
    monkeypatch.setattr(stalling.StallWatch, "hear", lambda _, told: bool(np.isfinite(told.mip_gap)))
    live = knapsack()
    live.stop_when(lambda _: False, or_stalled=True)
    solution = live.solve()
    assert solution.status == "stopped" and solution.objective - 1e-9 <= BEST <= solution.bound


def test_a_search_goes_on_while_its_gap_halves_or_it_has_no_plan(monkeypatch):
    monkeypatch.setattr(stalling, "_LEAST_WORK", 0)
    watch = stalling.StallWatch(ProgramBuilder().build())
    heard = [(500, np.inf), (510, 8.0), (600, 4.0), (700, 3.0), (701, 3.0)]
    told = [SimpleNamespace(mip_node_count=nodes, mip_dual_bound=gap, mip_primal_bound=0.0) for nodes, gap in heard]
    assert list(map(watch.hear, told)) == [False, False, False, False, True]
