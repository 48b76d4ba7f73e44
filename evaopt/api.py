"""Everything that a plugin may import."""

from evaopt.arrays import Floats
from evaopt.errors import InputError
from evaopt.files.tables.layout import Layout
from evaopt.markets.curves import PriceSteps
from evaopt.markets.declarations import Gate, Series
from evaopt.markets.desk import Desk, FleetTotals, Offer
from evaopt.markets.dispatch import Dispatch
from evaopt.markets.generator import Generator, History
from evaopt.markets.market import Market
from evaopt.markets.records import Report
from evaopt.markets.registry import hookimpl, register_plugin, unregister_plugin
from evaopt.markets.reserve import Leg, Reserve, ReserveOptions
from evaopt.markets.tables import read_number_table
from evaopt.study.fields import InputFile
from evaopt.study.schema import Options

__all__ = [
    "Desk",
    "Dispatch",
    "FleetTotals",
    "Floats",
    "Gate",
    "Generator",
    "History",
    "InputError",
    "InputFile",
    "Layout",
    "Leg",
    "Market",
    "Offer",
    "Options",
    "PriceSteps",
    "Report",
    "Reserve",
    "ReserveOptions",
    "Series",
    "hookimpl",
    "read_number_table",
    "register_plugin",
    "unregister_plugin",
]
