"""The decisions of a whole tree as one vector, in which the scenarios of a node share their entries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from evaopt.arrays import Bools, Floats, Ints
from evaopt.model.program import ProgramBuilder
from evaopt.model.scenario import ScenarioModel


@dataclass(frozen=True, eq=False)
class NodeDecisions:
    models: Sequence[ScenarioModel]
    probabilities: Floats
    nodes: Sequence[Mapping[str, str]]  # for each scenario, its node at each gate
    places: Ints  # for each scenario and each of its decisions, the place in the vector
    lower: Floats
    upper: Floats
    is_integer: Bools

    @property
    def column_count(self) -> int:
        """The size of the extensive form."""
        return sum(model.program.column_count for model in self.models)

    def average(self, by_scenario: Floats) -> Floats:
        """The mean over each node's scenarios, of an array shaped like `places`."""
        weights = np.broadcast_to(self.probabilities[:, None], self.places.shape)
        places = self.places.ravel()
        return np.bincount(places, (weights * by_scenario).ravel()) / np.bincount(places, weights.ravel())

    def tidy(self, values: Floats) -> Floats:
        """A solver's values, freed of its tolerances."""
        decisions = np.clip(values[: len(self.lower)], self.lower, self.upper)
        return np.where(self.is_integer, np.round(decisions), decisions) + 0.0

    def start_program(self) -> ProgramBuilder:
        """A programme whose first columns are the vector."""
        builder = ProgramBuilder()
        builder.add_columns(len(self.lower), self.lower, self.upper, is_integer=self.is_integer)
        return builder

    def add_rules(self, builder: ProgramBuilder) -> None:
        """Add the constraints among decisions alone, such as minimum bids. Scenarios mostly repeat them."""
        seen = set()
        for model, places in zip(self.models, self.places, strict=True):
            program, rules = model.markets.program, model.markets.rules
            matrix = program.matrix[rules][:, model.markets.decisions.columns]
            lower, upper = program.row_lower[rules], program.row_upper[rules]
            key = tuple(each.tobytes() for each in (matrix.indptr, places[matrix.indices], matrix.data, lower, upper))
            if key not in seen:
                seen.add(key)
                builder.add_matrix(matrix, places, lower, upper)


def share_decisions(
    models: Sequence[ScenarioModel], probabilities: Floats, nodes: Sequence[Mapping[str, str]]
) -> NodeDecisions:
    gates = models[0].markets.decisions.gates
    place_of: dict[tuple[int, str], int] = {}
    places = np.array(
        [[place_of.setdefault((i, node[gate]), len(place_of)) for i, gate in enumerate(gates)] for node in nodes],
        dtype=np.int64,
    )
    lower, upper = np.full(len(place_of), -np.inf), np.full(len(place_of), np.inf)
    is_integer = np.zeros(len(place_of), dtype=bool)
    for model, own in zip(models, places, strict=True):
        program, columns = model.markets.program, model.markets.decisions.columns
        lower[own] = np.maximum(lower[own], program.lower[columns])
        upper[own] = np.minimum(upper[own], program.upper[columns])
        is_integer[own] |= program.is_integer[columns]
    return NodeDecisions(models, probabilities, nodes, places, lower, upper, is_integer)


def decide_alone(model: ScenarioModel) -> NodeDecisions:
    """A tree of one scenario."""
    return share_decisions([model], np.ones(1), [dict.fromkeys(model.markets.decisions.gates, "")])
