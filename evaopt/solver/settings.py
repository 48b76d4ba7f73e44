"""What a user may ask of the solver. The command line imports this, so it stays light."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

from evaopt.errors import InputError, suggest

DIRECT, PERFECT_INFORMATION = (
    "direct",
    "perfect-information",
)  # neither has positions to carry to another day
DISTRIBUTIONALLY_ROBUST, UNMANAGED = "distributionally-robust", "unmanaged"
APPROACHES = (
    "expected-value",
    "stochastic",
    "cvar",
    "robust",
    "robust-budget",
    DISTRIBUTIONALLY_ROBUST,
    PERFECT_INFORMATION,
    DIRECT,
    UNMANAGED,
)
# The key of [risk] that a name such as cvar:0.8 replaces.
SWEPT = {"cvar": "weight", "robust-budget": "budget", DISTRIBUTIONALLY_ROBUST: "radius"}
_USUAL_VALUES = {"weight": "0,0.25,0.5,0.75,1", "budget": "0,1,2,4,8", "radius": "0,0.1,0.2,0.4,0.8"}
_ALLOWED = {"weight": (1.0, "from 0 to 1"), "budget": (1e9, "of hours, 0 or more"), "radius": (1e9, "of 0 or more")}
GAP_REACHED, STALLED, READ_BACK = "gap reached", "stalled", "read from a model"  # statuses of a plan
COLD_HEDGING = "ph-cold"  # with no interior-point start, as hedging runs under MPI
METHODS = ("ph", COLD_HEDGING, "ef", "auto")


@dataclass(frozen=True)
class SolveSettings:
    method: str = "ph"
    gap: float = 0.005
    time_limit_seconds: float | None = None  # for each approach
    workers: int = 1
    solver: str | None = None  # Pyomo's name of one that takes the extensive form, in place of `method`
    is_repeated: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"Unknown method '{self.method}'. {suggest(self.method, METHODS)}")
        if not 0 <= self.gap < float("inf"):
            raise InputError(f"The gap is {self.gap}. Give a share of 0 or more, such as 0.005 for 0.5%.")
        if self.time_limit_seconds is not None and not self.time_limit_seconds >= 0:
            raise InputError(f"The time limit is {self.time_limit_seconds}. Give a number of seconds, 0 or more.")
        if self.workers < 1:
            raise InputError(f"The number of workers is {self.workers}. Give 1 or more.")
        if self.solver is not None:
            from evaopt.solver.in_pyomo.any_solver import require_solver  # slow to import

            require_solver(self.solver)
            object.__setattr__(self, "method", "ef")


class RepeatedSettings(SolveSettings):
    """For one of many plans, which together repay the loading of the interior-point method, however small each is."""

    is_repeated = True  # not a field, as the fields are stored in results and identify a backtest to resume


def read_approach(name: str) -> tuple[str, dict[str, float]]:
    """The approach, and the keys of `[risk]` that its name sets."""
    approach, colon, text = name.partition(":")
    if approach not in APPROACHES:
        from evaopt.markets.registry import default_registry  # slow to import
        from evaopt.markets.risk_measure import RiskMeasure

        if approach not in (offered := default_registry().extension_names(RiskMeasure)):
            advice = default_registry().advice(approach, [*APPROACHES, *offered])
            raise InputError(f"Unknown approach '{approach}'. {advice}")
    if not colon:
        return approach, {}
    if approach not in SWEPT:
        raise InputError(f"The approach '{name}' has a setting, which only {', '.join(SWEPT)} take. Remove it.")
    most, allowed = _ALLOWED[SWEPT[approach]]
    with suppress(ValueError):
        if 0 <= float(text) <= most:
            return approach, {SWEPT[approach]: float(text)}
    raise InputError(f"The {SWEPT[approach]} in '{name}' is '{text}'. Give a number {allowed}.")


def read_approaches(names: Iterable[str] | str) -> list[str]:
    """Each name once, from a list or from one text with commas between them."""
    distinct = list(dict.fromkeys(filter(None, map(str.strip, names.split(",") if isinstance(names, str) else names))))
    if not distinct:
        raise InputError(f"There is no approach to compare. Name some, such as {','.join(APPROACHES[:3])}.")
    for name in distinct:
        read_approach(name)
    return distinct


def read_sweep(sweep: str, values: Iterable[float] | str | None) -> dict[str, float]:
    """The name of the approach for each value of a key of `[risk]`, in rising order."""
    approach = next((name for name, key in SWEPT.items() if key == sweep), None)
    if approach is None:
        raise InputError(f"Cannot sweep '{sweep}'. {suggest(sweep, list(SWEPT.values()))}")
    values = _USUAL_VALUES[sweep] if values is None else values
    listed = values.split(",") if isinstance(values, str) else map(str, values)
    numbers = sorted({read_approach(f"{approach}:{value}")[1][sweep] for value in listed})
    if not numbers:
        raise InputError(f"There is no {sweep} to try. Give some values, such as 0,0.5,1.")
    return {f"{approach}:{number:.12g}": number for number in numbers}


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
