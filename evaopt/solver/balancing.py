"""Of positions that earn the same, take those nearest to what the fleet draws.

Without a fee, imbalance often costs just what buying ahead does, and a solver may then bid nothing at all.
"""

from collections.abc import Sequence

import numpy as np

from evaopt.arrays import Floats
from evaopt.model.highs import LiveProgram
from evaopt.solver.nodes import NodeDecisions

_WORTH_IT = 1e-4  # of the imbalance; less is the solver's tolerance at work


def balance(decisions: NodeDecisions, dispatched: Sequence[Floats | None]) -> Floats | None:
    """min E|imbalance|, with the cars and the integers as dispatched, and no scenario's profit lower than it is.

    Return the new decisions, or None if there is nothing to gain.
    """
    markets = [model.markets for model in decisions.models]
    solutions = [values for values in dispatched if values is not None]
    if len(solutions) < len(markets):
        return None
    joined = decisions.join(
        [
            each.program.holding(each.fleet_columns | each.program.is_integer, values)
            for each, values in zip(markets, solutions, strict=True)
        ]
    )
    builder, imbalance_now = joined.builder, 0.0
    for s, (own, values, probability) in enumerate(zip(markets, solutions, decisions.probabilities, strict=True)):
        builder.add_entries(builder.add_rows(1, lower=own.program.value(values)), joined.profits[s], 1.0)
        imbalance = own.reports["imbalance"][0]
        imbalance_now += probability * float(np.abs(imbalance.at(values)).sum())
        rows = builder.add_matrix(imbalance.matrix, joined.columns[s], 0.0, 0.0)
        for sign in (1.0, -1.0):
            builder.add_entries(rows, builder.add_columns(len(rows), gain=-probability), sign)
    solution = LiveProgram(builder.build(), relax=True).solve()
    if solution.values is None or -solution.objective >= (1 - _WORTH_IT) * imbalance_now - 1e-6:
        return None
    return decisions.tidy(solution.values)
