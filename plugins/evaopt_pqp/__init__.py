"""Energy for a fleet that is large enough to move the price."""

from evaopt.api import hookimpl
from evaopt_pqp.market import Pqp


@hookimpl
def evaopt_markets() -> list[type[Pqp]]:
    return [Pqp]
