"""Faults in what a market declares, found without building it."""

from collections.abc import Iterator, Sequence

from evaopt.errors import PluginError, suggest
from evaopt.markets.declarations import Gate, Series
from evaopt.markets.market import AnyMarket

# The units that a series may have, and the range in which a made-up one lies.
TYPICAL_BY_UNITS = {
    "per MWh": (20.0, 80.0),
    "per MW and hour": (5.0, 30.0),
    "share": (0.05, 0.3),
    "MW": (1.0, 5.0),
    "kW": (1000.0, 5000.0),
    "MWh": (1.0, 5.0),
    "kWh": (1000.0, 5000.0),
    "kg per MWh": (50.0, 500.0),
    "hours": (0.25, 2.0),
    "Hz": (49.9, 50.1),
    "1": (0.5, 1.5),
}


def require_declarations(markets: Sequence[AnyMarket]) -> None:
    """Nothing else can be tried until `gates()` and `series()` answer."""
    for market in markets:
        for method, kind in (("gates", Gate), ("series", Series)):
            subject = f"The market '{market.name}' is at fault: its `{method}()`"
            try:
                declared = getattr(market, method)()
            except Exception as error:
                raise PluginError(f"{subject} fails. {type(error).__name__}: {error}") from error
            if not isinstance(declared, Sequence) or not all(isinstance(each, kind) for each in declared):
                raise PluginError(f"{subject} must return a list of {kind.__name__}, not {declared!r}.")


def unit_faults(market: AnyMarket, markets: Sequence[AnyMarket]) -> Iterator[str]:
    for series in market.series():
        subject = f"The series '{series.name}' of the market '{market.name}'"
        if not series.units:
            yield f"{subject} has no unit. {suggest('', TYPICAL_BY_UNITS)}"
        elif series.units not in TYPICAL_BY_UNITS:
            known = ", ".join(f"'{units}'" for units in TYPICAL_BY_UNITS)
            yield f"{subject} has the unknown unit '{series.units}'. evaopt converts nothing, so use one of {known}."
        else:
            yield from (
                f"{subject} has the unit '{series.units}', but '{other.name}' reads it as '{theirs.units}'. "
                "Agree on one unit, or rename the series."
                for other in markets
                for theirs in other.series()
                if theirs.name == series.name and theirs.units != series.units
            )
