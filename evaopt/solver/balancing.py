"""Better decisions for the same dispatch: with the cars held as they are, the markets are a small programme."""

from collections.abc import Sequence

import numpy as np

from evaopt.arrays import Floats
from evaopt.model.highs import LiveProgram
from evaopt.solver.measures import Measure
from evaopt.solver.nodes import NodeDecisions

_SETTLING_NODES = 100
_WORTH_IT = 0.01  # of what is missed; less is not worth dispatching again for


def balance(decisions: NodeDecisions, dispatched: Sequence[Floats | None]) -> Floats | None:
    """min E|imbalance| + E shortfall, with the cars as dispatched, and no scenario's profit lower than it is.

    Where imbalance costs just what buying ahead does, a solver may bid nothing at all. Where a reserve's price is 0, it
    may bid what no car holds. Return the new decisions, or None if there is nothing to gain.
    """
    markets = [model.markets for model in decisions.models]
    solutions = [values for values in dispatched if values is not None]
    if len(solutions) < len(markets):
        return None
    programs = []
    for own, values in zip(markets, solutions, strict=True):
        is_unpriced = np.isin(np.arange(len(values)), own.decisions.columns) & (own.program.gain == 0)
        programs.append(own.program.holding(own.fleet_columns | (own.program.is_integer & ~is_unpriced), values))
    joined = decisions.join(programs)
    builder, missed_now = joined.builder, 0.0
    for s, (own, values, probability) in enumerate(zip(markets, solutions, decisions.probabilities, strict=True)):
        builder.add_entries(builder.add_rows(1, lower=own.program.value(values)), joined.profits[s], 1.0)
        for missed_kw in (own.reports["imbalance"][0], *own.shortfall_kw.values()):
            missed_now += probability * float(np.abs(missed_kw.at(values)).sum())
            rows = builder.add_matrix(missed_kw.matrix, joined.columns[s], 0.0, 0.0)
            for sign in (1.0, -1.0):
                builder.add_entries(rows, builder.add_columns(len(rows), gain=-probability), sign)
    solution = LiveProgram(builder.build(), mip_max_nodes=_SETTLING_NODES).solve()
    if solution.values is None or -solution.objective >= (1 - _WORTH_IT) * missed_now - 1e-6:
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
