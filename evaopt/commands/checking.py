"""`check` and `plugins`: what evaopt makes of a study, and what is installed."""

import os
from dataclasses import dataclass

from evaopt.backtesting.calibration import Calibration, calibrate_recent_days
from evaopt.commands.preparing import noting, warn_of_broken_rules
from evaopt.errors import Problems
from evaopt.files.tree import read_tree
from evaopt.investing.year import open_year
from evaopt.markets.market import AnyMarket
from evaopt.markets.registry import PluginInfo, configure_markets, installed_plugins
from evaopt.model.problem import build_problem
from evaopt.results.storage.output import PathLike
from evaopt.scenarios.build import build_tree
from evaopt.scenarios.inputs.read import Inputs, read_inputs
from evaopt.scenarios.scenario import ScenarioTree
from evaopt.solver.settings import SolveSettings
from evaopt.study.load import load_study, salvage
from evaopt.study.problems import InvalidStudyError
from evaopt.study.schema import Study


@dataclass(frozen=True, eq=False)
class CheckedStudy:
    """What `check` found in a valid study.

    Attributes:
        study: The study, validated.
        markets: Its markets' names.
        tree: Its scenarios. The tree's `inputs` say how each file was read.
        warnings: The text of each warning.
        calibration: How often recent days fell inside the scenarios' bands, where these are drawn from history.
    """

    study: Study
    markets: tuple[str, ...]
    tree: ScenarioTree
    warnings: tuple[str, ...]
    calibration: Calibration | None = None


def check(study: Study | PathLike) -> CheckedStudy:
    """Read every file and build every scenario's model, solving nothing.

    Args:
        study: A path, a bundled study's name or a `Study`, as for `load_study`.

    Returns:
        A record of the `study`, its `markets`, its `tree`, the `warnings` and the `calibration`. That has `day_count`,
        `why_none`, and `coverage` by name, each with `count`, `is_too_narrow`, and the shares `actual` and `calibrated`
        over band and side.

    Raises:
        InputError: One error lists all that is wrong.

    Example:
        >>> evaopt.check("demo").warnings  # doctest: +SKIP
    """
    notes: list[str] = []
    with noting(notes):
        loaded, markets, inputs = _read_all(study)
        warn_of_broken_rules(loaded, markets, inputs)
        tree = build_tree(loaded, markets, inputs)
        build_problem(tree, markets, loaded.fleet)
        if loaded.invest is not None:
            open_year(loaded, markets, inputs, SolveSettings())
    calibration = calibrate_recent_days(loaded, markets, inputs)
    return CheckedStudy(loaded, tuple(market.name for market in markets), tree, tuple(notes), calibration)


def _read_all(study: Study | PathLike) -> tuple[Study, tuple[AnyMarket, ...], Inputs]:
    """A faulty key does not hide a faulty market or file."""
    with Problems(study.label if isinstance(study, Study) else os.fspath(study)) as problems:
        try:
            loaded = load_study(study)
        except InvalidStudyError as error:
            if (rest := salvage(error)) is None:
                raise
            problems.add(error)
            loaded = rest
        markets: tuple[AnyMarket, ...] = ()
        with problems.noting():
            markets = configure_markets(loaded)
        with problems.noting():
            inputs = read_inputs(loaded, markets)
        if problems and loaded.scenarios.tree is not None:
            read_tree(loaded.scenarios.tree.source)
    return loaded, markets, inputs


def plugins() -> list[PluginInfo]:
    """List the installed plugins, and those that this process has registered.

    Returns:
        For each, its `name`, `distribution`, `version` and `markets`, and its `error` if it is broken.

    Example:
        >>> any("ercot" in plugin.markets for plugin in evaopt.plugins())
        True
    """
    return installed_plugins()
