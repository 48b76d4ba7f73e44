"""Bid electric-vehicle fleets into power markets under uncertainty."""

import importlib
from typing import TYPE_CHECKING

from evaopt.errors import EvaoptError, EvaoptWarning, InputError, PluginError, SolveError
from evaopt.garbage import collecting_rarely

if TYPE_CHECKING:
    from evaopt.commands.backtesting import backtest
    from evaopt.commands.bundled import init
    from evaopt.commands.checking import check, plugins
    from evaopt.commands.converting import convert
    from evaopt.commands.exporting import bids, dispatch, report
    from evaopt.commands.investing import invest
    from evaopt.commands.modelling import export, pyomo_model, read_model, scenario_models
    from evaopt.commands.scheduling import schedule
    from evaopt.commands.solving import compare, evaluate, frontier, solve
    from evaopt.commands.sweeping import sweep
    from evaopt.kit.plugin_check import check_plugin
    from evaopt.kit.scaffold import new_plugin
    from evaopt.study.load import load_study
    from evaopt.study.schema import Study

__all__ = [
    "EvaoptError",
    "EvaoptWarning",
    "InputError",
    "PluginError",
    "SolveError",
    "Study",
    "backtest",
    "bids",
    "check",
    "check_plugin",
    "compare",
    "convert",
    "dispatch",
    "evaluate",
    "export",
    "frontier",
    "init",
    "invest",
    "load_study",
    "new_plugin",
    "plugins",
    "pyomo_model",
    "read_model",
    "report",
    "scenario_models",
    "schedule",
    "solve",
    "sweep",
]

# These pull in pandas, Pyomo and the like, which take seconds to load, so each waits for its first use.
_MODULE_OF = {
    "Study": "evaopt.study.schema",
    "backtest": "evaopt.commands.backtesting",
    "bids": "evaopt.commands.exporting",
    "check": "evaopt.commands.checking",
    "check_plugin": "evaopt.kit.plugin_check",
    "compare": "evaopt.commands.solving",
    "convert": "evaopt.commands.converting",
    "dispatch": "evaopt.commands.exporting",
    "evaluate": "evaopt.commands.solving",
    "export": "evaopt.commands.modelling",
    "frontier": "evaopt.commands.solving",
    "init": "evaopt.commands.bundled",
    "invest": "evaopt.commands.investing",
    "load_study": "evaopt.study.load",
    "new_plugin": "evaopt.kit.scaffold",
    "plugins": "evaopt.commands.checking",
    "pyomo_model": "evaopt.commands.modelling",
    "read_model": "evaopt.commands.modelling",
    "report": "evaopt.commands.exporting",
    "scenario_models": "evaopt.commands.modelling",
    "schedule": "evaopt.commands.scheduling",
    "solve": "evaopt.commands.solving",
    "sweep": "evaopt.commands.sweeping",
}

if not TYPE_CHECKING:  # else a type checker would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'evaopt' has no attribute '{name}'")
        with collecting_rarely():
            return getattr(importlib.import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return __all__
