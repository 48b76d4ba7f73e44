"""The fleet's operation at every size, from as few solves as possible."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from evaopt.arrays import Bools, Floats
from evaopt.investing.cases import Conditions
from evaopt.investing.operating import Operation, operate
from evaopt.investing.year import Day, Year
from evaopt.milp.program import Program
from evaopt.model.problem import Problem, build_problem
from evaopt.scenarios.connecting import connect

_PROBED_RATIO = 8.0
_KEPT_SLOTS = (
    500_000  # in a year's problems of one size; larger ones take much memory, and far longer to solve than to build
)


@dataclass(eq=False)
class Sizes:
    """Where profit is proportional to the number of cars, one solve serves all sizes. Elsewhere it is concave in it,
    so a line between two solved sizes errs on the low side.
    """

    year: Year
    conditions: Conditions
    title: str  # for progress
    vehicles: Floats  # at each tariff
    like: "Sizes | None" = None  # gives the curve its shape, so that few sizes need solving here
    solved: dict[float, Operation] = field(default_factory=dict)
    _kept: dict[tuple[Day, float], Problem] = field(default_factory=dict)  # for the other approaches

    @cached_property
    def is_proportional(self) -> bool:
        study = self.year.study
        if study.fleet.site_limit_kw is not None or (study.feeder and self.conditions.has_feeder):
            return False
        first, most = self.year.days[0], float(self.vehicles.max())
        day = replace(first, weeks=first.weeks[:1])
        small, large = (self._build(day, cars).models[0].markets.program for cars in (most / _PROBED_RATIO, most))
        return _is_multiple(large, small, _PROBED_RATIO)

    @property
    def is_solved(self) -> Bools:
        """For each tariff."""
        if self.is_proportional and self.solved:
            return np.ones(len(self.vehicles), dtype=bool)
        return np.isin(self.vehicles, [0.0, *self.solved])

    def at(self, vehicles: float) -> Operation:
        """Solved, if it has not been."""
        size = float(self.vehicles.max()) if self.is_proportional else vehicles
        if size not in self.solved:
            self.year.tell(f"Fleet, {self.title}: {len(self.year.days)} days with {size:,.0f} cars.")
            self.solved[size] = operate(self.year, self.conditions.approach, lambda day: self._problem(day, size))
        return self.solved[size].times(vehicles / size)

    def curves(self) -> Floats:
        """Market profit, served and unserved kWh: each by tariff and week. Some size must have been solved."""
        sizes = np.array(sorted(self.solved))
        known = np.array([[own.profit, own.served_kwh, own.unserved_kwh] for own in map(self.solved.get, sizes) if own])
        shape = np.zeros((3, len(self.vehicles), known.shape[2]))
        if self.like is not None and not self.is_proportional:
            shape = self.like.curves()
        change = known.swapaxes(0, 1) - shape[:, [int(np.argmax(self.vehicles == size)) for size in sizes]]
        beyond = np.maximum(self.vehicles / sizes[-1], 1.0)

        def along(values: Floats) -> Floats:
            return np.asarray(beyond * np.interp(self.vehicles, np.r_[0.0, sizes], np.r_[0.0, values]))

        return shape + np.apply_along_axis(along, 1, change)

    def _problem(self, day: Day, vehicles: float) -> Problem:
        """A problem does not depend on the approach, so the base case keeps its own for the others."""
        base, year = self.like or self, self.year
        is_usual = replace(self.conditions, approach=base.conditions.approach) == base.conditions
        if not (is_usual and year.table.other_approaches):
            return self._build(day, vehicles)
        if (day, vehicles) not in base._kept:
            problem = self._build(day, vehicles)
            if len(year.days) * sum(model.slot_count for model in problem.models) > _KEPT_SLOTS:
                return problem
            base._kept[day, vehicles] = problem
        kept = base._kept[day, vehicles]
        return kept.with_markets([model.markets for model in kept.models])  # a copy, so the cars' rows are not kept

    def _build(self, day: Day, vehicles: float) -> Problem:
        year, fleet = self.year, self.year.study.fleet
        changed = {
            "wear_cost": fleet.wear_cost * self.conditions.wear_factor,
            "min_soc": max(fleet.min_soc, self.conditions.least_min_soc),
        }
        tree = year.tree(
            day,
            self.conditions,
            lambda draw: [(sample.sessions(draw, vehicles), sample.fleet.probability) for sample in year.samples],
        )
        if self.conditions.has_feeder:
            tree = connect(tree, year.inputs.feeder)
        return build_problem(tree, year.markets, fleet.model_copy(update=changed))


def _is_multiple(large: Program, small: Program, ratio: float) -> bool:
    """Whether every bound grew with the fleet and nothing else changed. Lots and a price curve fail this."""
    if large.is_integer.any() or large.matrix.shape != small.matrix.shape:
        return False
    grown = all(
        np.allclose(getattr(large, name), ratio * getattr(small, name))
        for name in ("offset", "lower", "upper", "row_lower", "row_upper")
    )
    return grown and np.allclose(large.gain, small.gain) and np.allclose((large.matrix - small.matrix).data, 0.0)
