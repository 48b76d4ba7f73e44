"""ERCOT: its ancillary services, and the layouts of its price files."""

from evaopt.api import Layout, hookimpl
from evaopt_ercot.layouts import LAYOUTS
from evaopt_ercot.market import Ercot


@hookimpl
def evaopt_markets() -> list[type[Ercot]]:
    return [Ercot]


@hookimpl
def evaopt_layouts() -> list[Layout]:
    return list(LAYOUTS)
