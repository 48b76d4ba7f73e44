"""Non-anticipativity: a whole tree's decisions as one vector, in which a node's scenarios share their entries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evaopt.arrays import Bools, Floats, Ints
from evaopt.milp.program import Program, ProgramBuilder
from evaopt.model.problem import Problem
from evaopt.model.scenario_model import ScenarioModel


@dataclass(frozen=True, eq=False)
class Joined:
    """The scenarios' programmes side by side, with no objective yet. The first columns are the shared decisions."""

    builder: ProgramBuilder
    profits: Ints  # a column for each scenario
    columns: list[Ints]  # for each scenario, where its own columns went
    rows: list[Ints]  # and its rows, followed by the one that defines its profit


@dataclass(frozen=True, eq=False)
class NodeDecisions:
    models: Sequence[ScenarioModel]
    probabilities: Floats
    nodes: Sequence[Mapping[str, str]]  # for each scenario, its node at each gate
    places: Ints  # for each scenario and each of its decisions, the place in the vector
    is_integer: Bools
    held: Floats | None = None  # values at which `join` fixes decisions; NaN for the free ones
    ceiling: Floats | float = np.inf  # on each decision, beside the markets' own bounds

    @property
    def lower(self) -> Floats:
        return self._bounds[0]

    @property
    def upper(self) -> Floats:
        return self._bounds[1]

    @cached_property
    def _bounds(self) -> tuple[Floats, Floats]:
        """They take every scenario's markets, so a rank that only serves the search never asks."""
        lower, upper = _shared_bounds(self.models, [model.markets.program for model in self.models], self.places)
        return lower, np.minimum(upper, self.ceiling)

    @property
    def column_count(self) -> int:
        """The size of the extensive form."""
        return sum(model.size for model in self.models)

    @property
    def has_real_time_integers(self) -> bool:
        return any(model.source.has_real_time_integers for model in self.models)

    @cached_property
    def is_linking(self) -> Bools:
        """Which decisions bear on real time or on cash. The others only serve the rules."""
        is_linking = np.zeros(len(self.lower), dtype=bool)
        for model, places in zip(self.models, self.places, strict=True):
            program, counts = model.markets.program, np.ones(model.markets.program.row_count)
            counts[model.markets.rules] = 0.0
            use = counts @ abs(program.matrix) + abs(program.gain)
            is_linking[places] |= use[model.markets.decisions.columns] > 0
        return is_linking

    @property
    def profit_columns(self) -> Ints:
        """Where `join` puts each scenario's profit."""
        return len(self.lower) + np.arange(len(self.models))

    @property
    def has_own_decisions(self) -> bool:
        """Whether some decisions concern only some scenarios: a curve's sizes, or those of a later node."""
        return bool(self.models[0].markets.curves) or len(self.lower) > self.places.shape[1]

    @property
    def has_integers(self) -> bool:
        return bool(self.is_integer.any()) or self.has_real_time_integers

    def profits(self, dispatched: Sequence[Floats | None]) -> Floats:
        """−inf for a scenario that could not be dispatched."""
        pairs = zip(self.models, dispatched, strict=True)
        return np.array([-np.inf if values is None else model.markets.program.value(values) for model, values in pairs])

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

    def join(self, programs: Sequence[Program]) -> Joined:
        """Each programme starts with its scenario's market columns."""
        builder = ProgramBuilder()
        lower, upper = _shared_bounds(self.models, programs, self.places)
        if self.held is not None:
            lower, upper = (np.where(np.isnan(self.held), bound, self.held) for bound in (lower, upper))
        builder.add_columns(len(self.lower), lower, upper, is_integer=self.is_integer)
        joined = Joined(builder, builder.add_columns(len(programs), lower=-np.inf), [], [])
        for model, program, places, profit in zip(self.models, programs, self.places, joined.profits, strict=True):
            columns = np.full(program.column_count, -1)
            columns[model.markets.decisions.columns] = places
            own = columns < 0
            columns[own] = builder.add_columns(
                int(own.sum()), program.lower[own], program.upper[own], 0.0, program.is_integer[own]
            )
            rows = builder.add_matrix(program.matrix, columns, program.row_lower, program.row_upper)
            row = builder.add_rows(1, program.offset, program.offset)
            builder.add_entries(row, profit, 1.0)
            builder.add_entries(row, columns, -program.gain)
            joined.columns.append(columns)
            joined.rows.append(np.r_[rows, row])
        return joined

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
    is_integer = np.zeros(len(place_of), dtype=bool)
    is_integer[places] = models[0].markets.program.is_integer[models[0].markets.decisions.columns]
    return NodeDecisions(models, probabilities, nodes, places, is_integer)


def _shared_bounds(models: Sequence[ScenarioModel], programs: Sequence[Program], places: Ints) -> tuple[Floats, Floats]:
    """A shared decision keeps within the bounds of all who share it."""
    lower, upper = np.full((2, places.max(initial=-1) + 1), [[-np.inf], [np.inf]])
    for model, program, own in zip(models, programs, places, strict=True):
        columns = model.markets.decisions.columns
        lower[own] = np.maximum(lower[own], program.lower[columns])
        upper[own] = np.minimum(upper[own], program.upper[columns])
    return lower, upper


def decisions_of(problem: Problem) -> NodeDecisions:
    return share_decisions(problem.models, problem.tree.probabilities, [each.nodes for each in problem.tree.scenarios])


def decide_alone(model: ScenarioModel) -> NodeDecisions:
    """A tree of one scenario."""
    return share_decisions([model], np.ones(1), [dict.fromkeys(model.markets.decisions.gates, "")])
