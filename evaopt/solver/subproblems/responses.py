"""What a search asks of a scenario, and what it hears back."""

from dataclasses import dataclass
from typing import Protocol

from evaopt.arrays import Floats


@dataclass(frozen=True, eq=False)
class Cut:
    """For all decisions x:  profit(x) ≤ level + slope · x.  If it `is_limit`:  0 ≤ level + slope · x."""

    level: float
    slope: Floats
    is_limit: bool = False


@dataclass(frozen=True, eq=False)
class Response:
    decisions: Floats
    profit: float  # −inf if the scenario cannot follow the decisions
    cut: Cut
    market_values: Floats | None = None  # the markets' columns, the fleet's totals among them


class Subproblem(Protocol):
    """One scenario, compiled once. A relaxation's cuts hold for the true programme too, so most solves relax."""

    def solve_priced(self, prices: Floats, centre: Floats | None = None, rho: Floats | None = None) -> Response:
        """max profit(x) − prices · x − Σ rho/2 · (x − centre)², with the last term only if there is a centre"""
        ...

    def solve_fixed(self, decisions: Floats) -> Response: ...

    def dispatch(self, decisions: Floats) -> Floats | None:
        """Every column's value with these decisions fixed and no integer relaxed. None if they cannot be followed."""
        ...
