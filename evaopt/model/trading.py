"""One scenario's markets, built on the fleet's totals, with the rules that hold across all of them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pyomo.core as pyo

from evaopt.arrays import KW_PER_MW
from evaopt.errors import InputError, PluginError
from evaopt.markets.book import Book, Entry
from evaopt.markets.desk import Desk
from evaopt.markets.market import AnyMarket
from evaopt.study.schema import FleetOptions

CORE = "evaopt"
IMBALANCE_NAME = "fleet baseline less the energy positions"


@contextmanager
def blaming(market: AnyMarket, scenario: str) -> Iterator[None]:
    """Name the market and the scenario in whatever a plugin's code raises."""
    try:
        yield
    except InputError:
        raise
    except PluginError as error:
        raise PluginError(f"The market '{market.name}' is at fault: {error}") from error
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise PluginError(f"The market '{market.name}' failed in the scenario '{scenario}'. {cause}") from error


def fill_book(book: Book, markets: Sequence[AnyMarket], fleet: FleetOptions, scenario: str) -> None:
    _charge_for_wear(book, fleet.wear_cost)
    book.reports["imbalance"] = Entry(CORE, list(book.model.fleet.imbalance_kw.values()), "kW", IMBALANCE_NAME)
    for market in markets:
        with blaming(market, scenario):
            market.build(Desk(book, market))
    _define_imbalance(book)
    if fleet.site_limit_kw is not None:
        _keep_within_site_limit(book, fleet.site_limit_kw)


def _charge_for_wear(book: Book, wear_cost: float) -> None:
    """cash = −wear_cost · dt · Σ discharge"""
    discharge_kw = book.total("discharge", {})
    book.add_cash(CORE, "wear", -wear_cost * book.horizon.step_hours / KW_PER_MW * pyo.quicksum(discharge_kw.values()))


def _define_imbalance(book: Book) -> None:
    """imbalance = baseline − Σ energy positions"""
    fleet, baseline_kw = book.model.fleet, book.total("baseline", {})
    bought = [position.kw for position in book.positions.values() if not position.product.is_reserve]
    fleet.imbalance = pyo.Constraint(
        book.steps, rule=lambda _, t: fleet.imbalance_kw[t] == baseline_kw[t] - sum(kw[t] for kw in bought)
    )


def _keep_within_site_limit(book: Book, limit_kw: float) -> None:
    """baseline + Σ_down f·held ≤ limit   and   baseline − Σ_up f·held ≥ −limit"""
    baseline_kw = book.total("baseline", {})

    def called_kw(t: int, is_up: bool) -> object:
        return sum(leg.power_factor * leg.variable[t] for leg in book.holdings if leg.is_up == is_up)

    fleet = book.model.fleet
    fleet.import_limit = pyo.Constraint(book.steps, rule=lambda _, t: baseline_kw[t] + called_kw(t, False) <= limit_kw)
    fleet.export_limit = pyo.Constraint(book.steps, rule=lambda _, t: baseline_kw[t] - called_kw(t, True) >= -limit_kw)
