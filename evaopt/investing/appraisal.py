"""The whole study: the fleet at each tariff, in every case and under every approach, and the battery beside it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from evaopt.arrays import Floats
from evaopt.errors import InputError, warn
from evaopt.investing.cases import Case, Conditions, sensitivity_cases
from evaopt.investing.sizes import Sizes
from evaopt.investing.storage import FIRST_START, Storage, StorageSizer
from evaopt.investing.valuation import FleetCase, vehicles_at
from evaopt.investing.year import Year
from evaopt.solver.settings import GAP_REACHED
from evaopt.study.invest import StorageTable

_DRAWN_YEARS = 1000


@dataclass(frozen=True, eq=False)
class Appraisal:
    year: Year
    cases: Sequence[FleetCase]  # the base case first
    approaches: Sequence[FleetCase]  # likewise
    without_feeder: FleetCase | None
    storage: Sequence[Storage]  # for each of `cases`, or none
    stop_reasons: Sequence[str]  # what cut any day's search short


def appraise(year: Year, on_stage: Callable[[Appraisal], None] = lambda _: None) -> Appraisal:
    """`on_stage` is given the appraisal so far: with the base case alone, and then with all but the battery."""
    table = year.table
    tariffs = np.unique(table.tariffs)
    vehicles = vehicles_at(table, tariffs)
    if not vehicles.any():
        raise InputError(f"{year.study.label}: no car joins at any of invest.tariffs. Add lower ones, per kWh.")
    usual, *varied = sensitivity_cases(year.study, table)
    if table.storage:
        StorageSizer(year, table.storage, usual.conditions, 1000.0).check()
    base = FleetCase(usual, Sizes(year, usual.conditions, usual.name, vehicles), tariffs)
    base.sizes.at(float(vehicles.max()))  # so that every other size lies between solved ones
    base.sizes.at(float(np.sort(vehicles[vehicles > 0])[np.count_nonzero(vehicles) // 2]))
    base.solve_best(with_neighbours=True)
    chosen = FleetCase(Case(table.approach, usual.conditions, usual.discount_rate), base.sizes, tariffs)
    on_stage(Appraisal(year, [base], [chosen], None, [], _stop_reasons([base.sizes])))
    known = {usual.conditions: base.sizes}

    def fleet_in(case: Case) -> FleetCase:
        if case.conditions not in known:
            known[case.conditions] = Sizes(year, case.conditions, case.name, vehicles, like=base.sizes)
            known[case.conditions].at(float(vehicles[base.best]))
        return FleetCase(case, known[case.conditions], tariffs)

    cases = [base, *map(fleet_in, varied)]
    names = dict.fromkeys([table.approach, *table.other_approaches])
    approaches = [fleet_in(Case(name, Conditions(name), usual.discount_rate)) for name in names]
    unlimited = Case("without the feeder", replace(usual.conditions, has_feeder=False), usual.discount_rate)
    without_feeder = fleet_in(unlimited) if year.study.feeder else None
    # One case's solve moves the others' interpolation, so go round until none needs another.
    while (
        base.solve_best(with_neighbours=True)
        or any(each.solve_best() for each in [*cases, *filter(None, [without_feeder])])
        or any(each.solve_best(with_safest=True) for each in approaches)
    ):
        pass
    _warn_of_blind_spots(base, cases[1:])
    if stop_reasons := _stop_reasons(known.values()):
        warn(f"Some days' searches ended before the gap ({', '.join(stop_reasons)}), so better bids may exist.")
    appraisal = Appraisal(year, cases, approaches, without_feeder, [], stop_reasons)
    if table.storage is None:
        return appraisal
    on_stage(appraisal)
    return replace(appraisal, storage=_storage(year, table.storage, cases))


def _stop_reasons(known: Iterable[Sizes]) -> list[str]:
    statuses = {status for sizes in known for each in sizes.solved.values() for status in each.statuses}
    return sorted(statuses - {GAP_REACHED})


def _warn_of_blind_spots(base: FleetCase, varied: Sequence[FleetCase]) -> None:
    if base.best == len(base.tariffs) - 1 > 0:
        warn("The best tariff is the highest in invest.tariffs, so a higher one may be better still.")
    for each in varied:
        if each.case.conditions.energy_price_factor != 1 and np.array_equal(each.worth.npv, base.worth.npv):
            warn("The sensitivity to prices changes no price that these markets use, so it says nothing of that risk.")


def drawn_years(year: Year) -> Floats:
    """Equally likely years, as the weight of each picked week in each. Every week is drawn from its own season."""
    stream, weeks = np.random.default_rng(year.study.seed), year.weeks
    weights, ranks = np.zeros((_DRAWN_YEARS, len(weeks.weights))), (np.arange(_DRAWN_YEARS) + 0.5) / _DRAWN_YEARS
    for own in weeks.seasons:
        length = weeks.weights[own].sum()
        # Each week comes as often as it should over all the years, so their mean is the expected value.
        outcomes = own[np.searchsorted(np.cumsum(weeks.weights[own]) / length, ranks)]
        for _ in range(round(length)):
            weights[np.arange(_DRAWN_YEARS), stream.permutation(outcomes)] += length / round(length)
    return weights


def _storage(year: Year, table: StorageTable, cases: Sequence[FleetCase]) -> list[Storage]:
    budgets = {each.case: table.budget or float(each.worth.investment[each.best]) for each in cases}
    bought: dict[Case, Storage] = {}
    start = FIRST_START
    for conditions in dict.fromkeys(case.conditions for case in budgets):
        own: Mapping[Case, float] = {case: money for case, money in budgets.items() if case.conditions == conditions}
        sizer = StorageSizer(year, table, conditions, max(own.values()) / table.cost_per_kw, start)
        for case, budget in own.items():
            year.tell(f"Battery, {case.name}.")
            bought[case] = sizer.buy(case, budget)
            start = sizer.start if start is FIRST_START else start  # the base case's, which the others vary
    return [bought[case] for case in budgets]
