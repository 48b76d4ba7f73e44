"""What every search needs around it: the clock, Ctrl-C, the workers, and someone to tell."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  # loads the BLAS whose threads are limited below
from threadpoolctl import ThreadpoolController

from evaopt.errors import warn
from evaopt.milp.deadline import AbandonedError, Deadline, under
from evaopt.ranks import ALONE, Ranks
from evaopt.solver.kept_schedules import KeptSchedules, keeping
from evaopt.solver.settings import Progress, ProgressListener, SolveSettings

# HiGHS holds its constraints to 1e-7, so a gap much below this cannot be told from none.
_SMALLEST_GAP = 1e-7
_EXACT_GAP = 2e-6
_SMALLEST_MONEY = 0.01
GRACE_SECONDS = 1.0  # for work that is usually done by then

T = TypeVar("T")

clock = time.perf_counter
_thread_pools = cache(ThreadpoolController)  # finding them takes as long as a small plan


@dataclass(eq=False)
class Run:
    approach: str
    settings: SolveSettings
    listener: ProgressListener | None = None
    ranks: Ranks = ALONE
    direct_profit: float = 0.0
    is_large: bool = False  # whether the study is worth the time that the interior-point method takes to load
    is_on_sample: bool = False  # whether the search is on a sample, and its plan will be evaluated on other cars
    grace_seconds: float = math.inf  # for which solves go on once the time is up, before they are abandoned
    history: list[Progress] = field(default_factory=list)
    started: float = field(default_factory=lambda: clock())  # tests replace the clock
    interruption: threading.Event = field(default_factory=threading.Event)
    pool: ThreadPoolExecutor | None = None
    overdue_since: list[float] = field(default_factory=list)  # when Ctrl-C was first noticed, shared among copies
    turn_ends: float = math.inf  # in `seconds`: from then on, a search that has a plan leaves the rest to later work
    is_patient: bool = False  # whether a solve that would give the first plan goes on past that
    schedules: KeptSchedules = field(default_factory=KeptSchedules)

    @property
    def is_interrupted(self) -> bool:
        return self.interruption.is_set()

    @property
    def may_abandon(self) -> bool:
        return math.isfinite(self.grace_seconds)

    @property
    def seconds(self) -> float:
        return clock() - self.started

    @property
    def seconds_left(self) -> float:
        limit = self.settings.time_limit_seconds
        return -math.inf if self.is_interrupted else math.inf if limit is None else limit - self.seconds

    @property
    def target_gap(self) -> float:
        return max(self.settings.gap, _SMALLEST_GAP)

    @property
    def is_exact(self) -> bool:
        """Asked for by name, the extensive form is what other methods are measured against, so it goes all the way."""
        return self.settings.method == "ef" and not self.is_on_sample

    @property
    def accuracy(self) -> float:
        """The gap that sets how exactly a plan is dispatched and its ties are broken."""
        return min(self.target_gap, _EXACT_GAP) if self.is_exact else self.target_gap

    def stop_reason(self) -> str | None:
        """Every rank must ask at the same point, and all get the same answer."""
        return next(filter(None, self.ranks.exchange(self._own_stop_reason())), None)

    def must_stop(self) -> bool:
        """For a solver to ask as often as it likes."""
        if self.is_patient and not self.history:
            return self.seconds_left <= 0
        return self._own_stop_reason() is not None

    def _own_stop_reason(self) -> str | None:
        if self.is_interrupted:
            return "interrupted"
        return "time limit" if self.seconds_left <= 0 or self.seconds >= self.turn_ends else None

    def taking(self, share: float) -> "Run":
        """For a search that other work follows. Once it has a plan, it has only this share of the time that is left."""
        now = self.seconds
        left = max(min(self.seconds_left, self.turn_ends - now), 0.0)
        return replace(self, turn_ends=now + share * left, is_patient=self.is_large)

    def limited_to(self, share: float) -> "Run":
        """Like `taking`, but the search is abandoned then, plan or no plan."""
        ends = self.taking(share).turn_ends
        return self if math.isinf(ends) else replace(self, settings=replace(self.settings, time_limit_seconds=ends))

    def abandoning(
        self, share: float = 1.0, only_if: Callable[[], object] = lambda: True
    ) -> AbstractContextManager[None]:
        """Past the grace, any solve in the block raises AbandonedError at Ctrl-C, or after this share of the time left.

        A dispatch is hurried instead. Each rank goes by its own clock, so the block must not hold an exchange.
        """
        spared = (1 - share) * self.seconds_left if 0 < self.seconds_left < math.inf else 0.0

        def seconds_left() -> float:
            return self.seconds_left - spared if only_if() else math.inf

        return under(Deadline(seconds_left, (lambda: self._is_overdue(seconds_left())) if self.may_abandon else None))

    def hurrying(self, *, at_once: bool = False) -> AbstractContextManager[None]:
        """A dispatch in the block is hurried once the time and the grace are up. Nothing else is cut short."""
        is_due = (lambda: at_once or self._is_overdue(self.seconds_left)) if self.may_abandon else None
        return under(Deadline(is_due=is_due, is_armed=False))

    def _is_overdue(self, seconds_left: float) -> bool:
        if not (self.grace_seconds and seconds_left == -math.inf):
            return seconds_left <= -self.grace_seconds
        if not self.overdue_since:
            self.overdue_since.append(clock())
        return clock() - self.overdue_since[0] >= self.grace_seconds

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """For work of which a part is of no use. It takes the time that it needs, and Ctrl-C ends it at once.

        Only a dispatch with integers could take any time at all. Past the limit, it takes the first that it finds.
        """
        was_cut_short = threading.Event()

        def is_late() -> bool:
            if self.seconds_left <= -GRACE_SECONDS:
                was_cut_short.set()
            return was_cut_short.is_set()

        takes_any = None if self.settings.time_limit_seconds is None else is_late
        try:
            with under(Deadline(is_due=self.interruption.is_set, takes_any_dispatch=takes_any)), keeping(None):
                yield
        except AbandonedError:
            raise KeyboardInterrupt from None
        if was_cut_short.is_set():
            warn(
                f"The time limit cut short the dispatch of the {self.approach} bids. The profits can be earned, but "
                "may be understated. Allow more time."
            )

    def money_scale(self, objective: float) -> float:
        """The gap's denominator. Profit can be near zero while much money moves."""
        return max(abs(objective) if math.isfinite(objective) else 0.0, abs(self.direct_profit), _SMALLEST_MONEY)

    def gap(self, objective: float, bound: float) -> float:
        return (bound - objective) / self.money_scale(objective)

    def announce(self, stage: str, objective: float = math.nan, bound: float = math.nan) -> Progress:
        progress = Progress(self.approach, stage, len(self.history), objective, bound, self.gap(objective, bound))
        if self.listener is not None:
            self.listener(progress)
        return progress

    def announce_latest(self, stage: str) -> None:
        self.announce(stage, *((self.history[-1].objective, self.history[-1].bound) if self.history else ()))

    def aside(self) -> "Run":
        """For a search that is only part of this one, and has figures of its own."""
        return replace(self, listener=None, history=[])

    def alone(self) -> "Run":
        """For work that one rank does without the others."""
        return replace(self, ranks=ALONE)

    def record(self, stage: str, objective: float, bound: float) -> None:
        objective = objective if math.isfinite(objective) else math.nan
        if not self.history or objective != self.history[-1].objective:
            self.schedules.pin()
        self.history.append(self.announce(stage, objective, bound if math.isfinite(bound) else math.nan))

    def each(self, job: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
        """Like `map`, over the workers. Threads are enough, since HiGHS releases the interpreter while it solves."""
        if self.pool is None:
            return list(map(job, *arguments))
        futures = [self.pool.submit(copy_context().run, job, *row) for row in zip(*arguments, strict=False)]
        try:
            return [future.result() for future in futures]
        except AbandonedError:
            wait(futures)  # or the others would still be using their solvers
            raise
        finally:
            for future in futures:
                future.cancel()


@contextmanager
def start_run(
    approach: str,
    settings: SolveSettings,
    listener: ProgressListener | None,
    ranks: Ranks = ALONE,
    spent_seconds: float = 0.0,
) -> Iterator[Run]:
    """The first Ctrl-C asks the search to stop and keep its best plan. A second one ends it at once.

    `spent_seconds` went on the same plan before, and count against its time limit.
    """
    run = Run(approach, settings, listener, ranks, started=clock() - spent_seconds)

    def interrupt(*_: object) -> None:
        if run.is_interrupted:
            raise KeyboardInterrupt
        run.interruption.set()

    with ExitStack() as stack:
        is_main_thread = threading.current_thread() is threading.main_thread()
        if is_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))
        stack.enter_context(keeping(run.schedules))
        # The dense systems are small, so threads inside BLAS would only spin.
        stack.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        if settings.workers > 1 and ranks.size == 1:
            run.pool = ThreadPoolExecutor(settings.workers)
            stack.callback(run.pool.shutdown, cancel_futures=True)
        yield run
