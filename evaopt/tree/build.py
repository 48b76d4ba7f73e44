"""From a study to its scenario tree."""

from collections.abc import Sequence

from evaopt.markets.market import REAL_TIME, AnyMarket
from evaopt.study.schema import Study
from evaopt.tree.drawn import draw_scenarios
from evaopt.tree.inputs import SHARED, Inputs, read_inputs
from evaopt.tree.listed import list_scenarios
from evaopt.tree.past import PastSeries
from evaopt.tree.scenario import ScenarioTree
from evaopt.tree.window import Window


def build_tree(study: Study, markets: Sequence[AnyMarket], inputs: Inputs | None = None) -> ScenarioTree:
    """List or draw the study's scenarios. Pass `inputs` to build several trees from files that were read once."""
    inputs = inputs or read_inputs(study, markets)
    horizon = study.horizon.resolve()
    if study.scenarios.count is None:
        scenarios, records = list_scenarios(study, horizon, inputs)
    else:
        scenarios, records = draw_scenarios(study, horizon, inputs, study.scenarios.count)
    gates = (*(gate.name for gate in inputs.gates), REAL_TIME)
    shared = {inputs.declared[name]: rows[rows["scenario"] == SHARED] for name, rows in inputs.prices.items()}
    past = PastSeries.within(Window(horizon, inputs.gates, study.scenarios.history_days), shared)
    return ScenarioTree(horizon, gates, tuple(scenarios), records, past.table)
