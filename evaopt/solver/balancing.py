"""Better decisions for the same dispatch: with the cars held as they are, the markets are a small programme."""

from collections.abc import Sequence

import numpy as np

from evaopt.arrays import Floats
from evaopt.model.highs import LiveProgram
from evaopt.solver.measures import Measure
from evaopt.solver.nodes import NodeDecisions

_SETTLING_NODES = 100
_WORTH_IT = 1e-4  # of the imbalance; less is the solver's tolerance at work


def balance(decisions: NodeDecisions, dispatched: Sequence[Floats | None]) -> Floats | None:
    """min E|imbalance|, with the cars and the integers as dispatched, and no scenario's profit lower than it is.

    Without a fee, imbalance often costs just what buying ahead does, and a solver may then bid nothing at all.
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


def settle_integers(
    decisions: NodeDecisions, measure: Measure, vector: Floats, relaxed: Sequence[Floats | None]
) -> Floats | None:
    """Make real time's integers whole, and let the other decisions adapt to them.

    Relaxed, a position that lies a hair past a step in a price curve looks harmless. This pulls it back.
    """
    programs = []
    for model, places, values in zip(decisions.models, decisions.places, relaxed, strict=True):
        if values is None:
            return None
        markets, is_held, held = model.markets, model.markets.fleet_columns.copy(), values.copy()
        is_held[markets.decisions.columns], held[markets.decisions.columns] = (
            decisions.is_integer[places],
            vector[places],
        )
        programs.append(markets.program.holding(is_held, held))
    joined = decisions.join(programs)
    measure.maximise_in(joined.builder, joined.profits)
    values = LiveProgram(joined.builder.build(), mip_max_nodes=_SETTLING_NODES).solve().values
    return None if values is None else decisions.tidy(values)
