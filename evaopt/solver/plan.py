"""The solver's answer."""

from dataclasses import dataclass

from evaopt.model.outcome import Outcome
from evaopt.solver.choices import Progress


@dataclass(frozen=True, eq=False)
class Plan:
    approach: str
    method: str  # the one that ran: "ph", "ef", or "none" for direct charging
    status: str  # "gap reached", or what stopped the search: "time limit", "iteration limit", "interrupted", "stalled"
    objective: float
    bound: float  # NaN where the approach has none
    gap: float  # likewise
    seconds: float
    outcomes: tuple[Outcome, ...]  # in the order of the tree's scenarios
    history: tuple[Progress, ...]  # one entry for each iteration of the search
