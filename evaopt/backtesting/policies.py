"""The policies that a user can name: evaopt's own, and the plugins'."""

from functools import partial

from evaopt.backtesting.controller import MakeController
from evaopt.backtesting.mpc import MeanFutureController, StochasticController
from evaopt.backtesting.plugin_controller import PluginController
from evaopt.errors import PluginError
from evaopt.markets.policy import Policy
from evaopt.markets.registry import default_registry

_BUILT_IN: dict[str, MakeController] = {"stochastic": StochasticController, "mean-future": MeanFutureController}


def controller_named(name: str) -> MakeController:
    kind = plugin_policy(name)
    return _BUILT_IN[name] if kind is None else partial(PluginController, kind)


def plugin_policy(name: str) -> type[Policy] | None:
    """None for one of evaopt's own."""
    registry = default_registry()
    if name not in _BUILT_IN:
        return registry.extension(Policy, name, "policy", list(_BUILT_IN))
    if name in registry.extension_names(Policy):
        raise PluginError(f"A plugin's policy is called '{name}', as one of evaopt's own is. Rename it.")
    return None
