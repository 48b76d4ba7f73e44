"""Sweden: its frequency reserves, its regulating market, and the layouts of its price files."""

from evaopt.api import Layout, hookimpl
from evaopt_fcr_sweden.layouts import LAYOUTS
from evaopt_fcr_sweden.market import FcrSweden


@hookimpl
def evaopt_markets() -> list[type[FcrSweden]]:
    return [FcrSweden]


@hookimpl
def evaopt_layouts() -> list[Layout]:
    return list(LAYOUTS)
