"""From a study to its scenario tree: the prices first, then the cars that go with them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from evaopt.errors import InputError, warn
from evaopt.markets.declarations import REAL_TIME
from evaopt.markets.market import AnyMarket
from evaopt.markets.price_steps import PriceOutlook
from evaopt.scenarios.branching import branch
from evaopt.scenarios.connecting import connect
from evaopt.scenarios.drawn import draw_charging, draw_names, draw_prices
from evaopt.scenarios.gates import make_timetable
from evaopt.scenarios.history.prices import PastSeries
from evaopt.scenarios.history.window import Window
from evaopt.scenarios.inputs.read import SHARED, Inputs, read_inputs
from evaopt.scenarios.listed import ONLY_SCENARIO, list_prices, list_sessions
from evaopt.scenarios.placing import Branching
from evaopt.scenarios.reduction import reduce_scenarios
from evaopt.scenarios.scenario import InputRecord, Outlook, Scenario, ScenarioTree
from evaopt.scenarios.sizing import check_draws
from evaopt.scenarios.travel.patterns import pattern_fleets
from evaopt.study.horizon import Horizon, local_day_hours
from evaopt.study.schema import Study


def build_tree(study: Study, markets: Sequence[AnyMarket], inputs: Inputs | None = None) -> ScenarioTree:
    """List or draw the study's scenarios. Pass `inputs` to build several trees from files that were read once."""
    horizon, count = study.horizon.resolve(), study.scenarios.count
    if study.horizon.edges is None and count is not None and horizon.is_whole_days:
        horizon = replace(horizon, edges="carry")
    check_draws(study, horizon)
    _warn_of_a_changing_clock(study, horizon)
    inputs = inputs or read_inputs(study, markets)
    window = Window(horizon, inputs.gates, study.scenarios.history_days)
    drawn = None
    tree_file: tuple[InputRecord, ...] = ()
    if count is None or study.scenarios.fixed_prices:
        outlooks, tree_file = list_prices(study, horizon, inputs)
        if count is not None:
            outlooks = [_part(outlook, name, 1 / count) for outlook in outlooks for name in draw_names(count)]
    else:
        drawn = draw_prices(study, window, inputs, count)
        outlooks = drawn.outlooks

    records = inputs.records
    if study.fleet.groups:
        scenarios = _with_patterns(study, horizon, outlooks)
    elif count is None:
        cars = list_sessions([outlook.name for outlook in outlooks], horizon, inputs, study)
        scenarios = [outlook.with_cars(sessions) for outlook, sessions in zip(outlooks, cars, strict=True)]
    else:
        days, records = draw_charging(study, window, inputs, len(outlooks), drawn)
        pairs = zip(outlooks, days, strict=True)
        scenarios = [outlook.with_cars(sessions, charging_day=day) for outlook, (day, sessions) in pairs]
    timetable, branchings = make_timetable(inputs.gates, horizon), list[Branching]()
    if count is not None:
        series = [inputs.declared[name] for name in drawn.drawn] if drawn else []
        scenarios, branchings = branch(study, scenarios, timetable, series)
    origins = tuple(scenario.origin for scenario in scenarios)
    if (kept := study.scenarios.reduce_to) is not None:
        scenarios = reduce_scenarios(scenarios, horizon, kept, f"{study.label}: scenarios.reduce_to")

    shared = {inputs.declared[name]: rows[rows["scenario"] == SHARED] for name, rows in inputs.prices.items()}
    past = PastSeries.within(window, shared)
    records += tree_file
    tree = ScenarioTree(horizon, timetable.names, tuple(scenarios), records, past.table, tuple(branchings), origins)
    return connect(replace(tree, outlook=_outlook(tree)), inputs.feeder)


def _warn_of_a_changing_clock(study: Study, horizon: Horizon) -> None:
    day_hours = local_day_hours(horizon.start, horizon.timezone)
    if horizon.step_count * horizon.step_hours == 24 != day_hours and "hours" in study.horizon.model_fields_set:
        warn(
            f"{study.label}: horizon.hours is 24, but the clocks change, and this day has {day_hours:g}. "
            "Leave `hours` out to plan the whole day."
        )


def _outlook(tree: ScenarioTree) -> PriceOutlook:
    prices = {name: np.array([each.series[name] for each in tree.scenarios]) for name in tree.scenarios[0].series}
    nodes = {gate: [each.nodes[gate] for each in tree.scenarios] for gate in tree.gates}
    return PriceOutlook(prices, tree.probabilities, nodes)


def _with_patterns(study: Study, horizon: Horizon, outlooks: Sequence[Outlook]) -> list[Scenario]:
    fleets, scenarios = pattern_fleets(study, horizon), []
    for draw, outlook in enumerate(outlooks):
        for fleet in fleets:
            sessions = partial(fleet.sessions, draw)
            if fleet.name:
                scenarios.append(_part(outlook, fleet.name, fleet.probability).with_cars(sessions, pattern=fleet.name))
            else:
                scenarios.append(outlook.with_cars(sessions))
    for name in [name for name, times in Counter(each.name for each in scenarios).items() if times > 1]:
        raise InputError(f"{study.label}: two scenarios would be named '{name}'. Take ':' out of the patterns' names.")
    return scenarios


def _part(outlook: Outlook, name: str, share: float) -> Outlook:
    """One of several scenarios with these prices. Only real time tells them apart."""
    name = name if outlook.name == ONLY_SCENARIO else f"{outlook.name}:{name}"
    return replace(
        outlook, name=name, probability=outlook.probability * share, nodes={**outlook.nodes, REAL_TIME: name}
    )
