"""Everything that a plugin may import."""

from evaopt.arrays import Floats
from evaopt.errors import InputError
from evaopt.files.layout import Layout
from evaopt.markets.desk import Desk, FleetTotals, Offer
from evaopt.markets.market import Gate, Market, Series
from evaopt.markets.registry import hookimpl, register_plugin, unregister_plugin
from evaopt.markets.reserve import Leg, Reserve, ReserveOptions
from evaopt.study.schema import Options

__all__ = [
    "Desk",
    "FleetTotals",
    "Floats",
    "Gate",
    "InputError",
    "Layout",
    "Leg",
    "Market",
    "Offer",
    "Options",
    "Reserve",
    "ReserveOptions",
    "Series",
    "hookimpl",
    "register_plugin",
    "unregister_plugin",
]
