"""When HiGHS finds no plan: where, why that may be, and what to try."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evaopt.errors import SolveError
from evaopt.model.highs import LiveProgram, Solution
from evaopt.model.scenario import ScenarioModel

_FAR = 1e12


def failure(solution: Solution, models: Sequence[ScenarioModel], when: str = "") -> SolveError:
    if solution.status == "unbounded" and (runaway := next(filter(None, map(_runaway, models)), None)):
        return SolveError(runaway)
    where = f"the scenario '{models[0].name}'" if len(models) == 1 else "the scenarios together"
    if solution.status == "failed":
        cause = "it ran into numerical trouble. Look for prices or powers millions of times larger than the rest."
    else:
        markets = ", ".join(sorted({market for market, _ in models[0].markets.owners.values() if market}))
        cause = (
            f"the programme is infeasible. The constraints of the markets ({markets}) cannot all be met. "
            "Let a promise fall short at a price, as reserves do."
        )
    return SolveError(f"HiGHS found no plan for {where}{when}: {cause}")


def _runaway(model: ScenarioModel) -> str | None:
    """Fence every variable in, far out, and see which one runs to the fence."""
    program, owners = model.program, model.markets.owners
    fenced = replace(program, lower=np.maximum(program.lower, -_FAR), upper=np.minimum(program.upper, _FAR))
    values = LiveProgram(fenced, relax=True).solve().values
    if values is None:
        return None
    far = np.abs(values) > _FAR / 1e3
    earning = np.flatnonzero(far & (program.gain * values > 0))
    if not len(earning):
        return None
    market, name = owners[max(first for first in owners if first <= earning[0])]
    return (
        f"The market '{market}' is at fault: its '{name}' is unbounded, and earns without limit in the scenario "
        f"'{model.name}'. Give it bounds, or a constraint that ties it to the fleet."
    )
