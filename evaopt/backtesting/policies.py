"""The policies that a user can name."""

from evaopt.backtesting.controller import MakeController
from evaopt.backtesting.mpc import MeanFutureController, StochasticController
from evaopt.errors import InputError, suggest

DEFAULT_POLICY = "stochastic"
_BUILT_IN: dict[str, MakeController] = {DEFAULT_POLICY: StochasticController, "mean-future": MeanFutureController}


def controller_named(name: str) -> MakeController:
    if name not in _BUILT_IN:
        raise InputError(f"There is no policy '{name}'. {suggest(name, _BUILT_IN)}")
    return _BUILT_IN[name]
