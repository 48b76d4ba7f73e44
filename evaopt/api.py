"""Everything that a plugin may import."""

from evaopt.arrays import Floats
from evaopt.errors import InputError
from evaopt.files.tables.layout import Layout
from evaopt.markets.declarations import Gate, Series
from evaopt.markets.desk import Desk, FleetTotals, Offer
from evaopt.markets.generator import Generator, History
from evaopt.markets.market import Market
from evaopt.markets.outcomes import Dispatch, Report
from evaopt.markets.policy import Policy, Situation
from evaopt.markets.price_steps import PriceSteps
from evaopt.markets.registry import hookimpl, register_plugin, unregister_plugin
from evaopt.markets.reserve import Leg, Reserve, ReserveOptions
from evaopt.markets.risk_measure import RiskMeasure
from evaopt.markets.state import State
from evaopt.study.fields import InputFile, read_number_table
from evaopt.study.hours import Hours
from evaopt.study.schema import Options

__all__ = [
    "Desk",
    "Dispatch",
    "FleetTotals",
    "Floats",
    "Gate",
    "Generator",
    "History",
    "Hours",
    "InputError",
    "InputFile",
    "Layout",
    "Leg",
    "Market",
    "Offer",
    "Options",
    "Policy",
    "PriceSteps",
    "Report",
    "Reserve",
    "ReserveOptions",
    "RiskMeasure",
    "Series",
    "Situation",
    "State",
    "hookimpl",
    "read_number_table",
    "register_plugin",
    "unregister_plugin",
]
