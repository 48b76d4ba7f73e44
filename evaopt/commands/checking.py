"""`check` and `plugins`: what evaopt makes of a study, and what is installed."""

from dataclasses import dataclass

from evaopt.commands.notes import noting
from evaopt.investing.year import open_year
from evaopt.markets.registry import PluginInfo, configure_markets, installed_plugins
from evaopt.model.problem import build_problem
from evaopt.results.output import PathLike
from evaopt.solver.choices import SolveSettings
from evaopt.study.load import load_study
from evaopt.study.schema import Study
from evaopt.tree.build import build_tree
from evaopt.tree.inputs import read_inputs
from evaopt.tree.scenario import ScenarioTree


@dataclass(frozen=True, eq=False)
class CheckedStudy:
    study: Study
    markets: tuple[str, ...]
    tree: ScenarioTree  # its `inputs` say how each file was read
    warnings: tuple[str, ...]


def check(study: Study | PathLike) -> CheckedStudy:
    """Read every file and build every scenario's model, solving nothing. Bad input raises `InputError`."""
    notes: list[str] = []
    with noting(notes):
        loaded = load_study(study)
        markets = configure_markets(loaded)
        inputs = read_inputs(loaded, markets)
        tree = build_tree(loaded, markets, inputs)
        build_problem(tree, markets, loaded.fleet)
        if loaded.invest is not None:
            open_year(loaded, markets, inputs, SolveSettings())
    return CheckedStudy(loaded, tuple(market.name for market in markets), tree, tuple(notes))


def plugins() -> list[PluginInfo]:
    """The installed plugins and their markets. A broken one is listed with its `error`."""
    return installed_plugins()
