"""Charging products that drivers choose, and the regulation that an aggregator sells with them."""

from evaopt.api import hookimpl
from evaopt_ccp.market import Ccp


@hookimpl
def evaopt_markets() -> list[type[Ccp]]:
    return [Ccp]
