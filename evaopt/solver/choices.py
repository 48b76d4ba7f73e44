"""What a user may ask of the solver. The command line imports this, so it stays light."""

from collections.abc import Callable
from dataclasses import dataclass

from evaopt.errors import InputError, suggest

APPROACHES = ("expected-value", "stochastic", "robust", "perfect-information", "direct")
METHODS = ("ph", "ef", "auto")


@dataclass(frozen=True)
class SolveSettings:
    method: str = "ph"
    gap: float = 0.005
    time_limit_seconds: float | None = None  # for each approach
    workers: int = 1

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"Unknown method '{self.method}'. {suggest(self.method, METHODS)}")
        if not 0 <= self.gap < float("inf"):
            raise InputError(f"The gap is {self.gap}. Give a share of 0 or more, such as 0.005 for 0.5%.")
        if self.time_limit_seconds is not None and not self.time_limit_seconds >= 0:
            raise InputError(f"The time limit is {self.time_limit_seconds}. Give a number of seconds, 0 or more.")
        if self.workers < 1:
            raise InputError(f"The number of workers is {self.workers}. Give 1 or more.")


def check_approach(approach: str) -> None:
    if approach not in APPROACHES:
        raise InputError(f"Unknown approach '{approach}'. {suggest(approach, APPROACHES)}")


@dataclass(frozen=True)
class Progress:
    """Where a search stands. A figure that is not known yet is NaN."""

    approach: str
    stage: str  # a few words, such as "hedging" or "dispatching"
    iteration: int
    objective: float
    bound: float
    gap: float


ProgressListener = Callable[[Progress], None]
