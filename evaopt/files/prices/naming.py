"""Which series each column of numbers holds, where neither a layout nor the user says so."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

from evaopt.errors import suggest, warn
from evaopt.files.cells import vocabulary
from evaopt.files.cells.headings import header_key, read_heading
from evaopt.files.cells.table import Table, quoted
from evaopt.files.prices.locations import LOCATION_NEEDED, usual_name
from evaopt.files.tables.describing import DESCRIBED_PRICES
from evaopt.files.tables.layout import Layout

UNNAMED = "price"

_ZONE = re.compile(
    r"(?<![A-Za-z0-9])(?:(?i:(?:SE|NO|DK)[ _]?[1-5]|(?:HB|LZ)_[a-z]+)|SYS|FI|EE|LT|LV|DE|GER|FR|NL|BE|AT|PL|ES|PT|CH)"
    r"(?![A-Za-z0-9])"
)
_IN_TITLE = {"day_ahead": r"day[-_ ]?ahead|elspot", "real_time": r"real[-_ ]?time|imbalance"}
_PRICES = {UNNAMED, *vocabulary.SERIES_NAMES.values()}
_IDLE_WORDS = vocabulary.PRICE_WORDS | {"total", "hourly", "energy", "electricity", "settlement", "point", "clearing"}


@dataclass(frozen=True)
class Naming:
    columns: dict[str, int]
    own_names: dict[str, str]
    """For each series that is not called after its header, the name that this would give."""
    place: str | None


def name_columns(
    table: Table, layout: Layout, others: Mapping[str, int], location: str | None, wanted: Collection[str]
) -> Naming:
    """`others` are the columns by their own names. One that a market reads under that name keeps it."""
    open_ones = {own: column for own, column in others.items() if own not in wanted}
    words = {own: read_heading(table.headers[column]).words for own, column in open_ones.items()}
    known = {own: known_series(words[own], wanted) for own in open_ones}
    unknown = {own: table.headers[column] for own, column in open_ones.items() if not known[own]}
    place = _place(table, layout, unknown, location, is_needed=len(unknown) == len(others))
    here = {own: rest for own in unknown if place and (rest := _without(words[own], place)) is not None}

    claims: dict[str, list[str]] = {}
    for own, column in open_ones.items():
        name = known_series(here[own], wanted) if own in here else known[own]
        if name is None and (own in here or (not here and _is_some_price(table, layout, column, len(others)))):
            name = layout.zone_columns or _named_in(table.title) or UNNAMED
        is_volume = table.unit(column) is not None and not looks_like_price(table, column)  # as in "Imbalance (MW)"
        if name is not None and not (is_volume and name in _PRICES):
            claims.setdefault(name, []).append(own)
    winners = {name: _likeliest(table, others, owns) for name, owns in claims.items()}
    own_names = {name: own for name, own in winners.items() if own and own != name and name not in others}
    renamed = {own: name for name, own in own_names.items()}
    elsewhere = unknown.keys() - here.keys() if here else set()
    columns = {renamed.get(own, own): column for own, column in others.items() if own not in elsewhere}
    return Naming(columns, own_names, place if here else None)


def known_series(words: Sequence[str], wanted: Collection[str]) -> str | None:
    """The series that these words name, by its own name or a synonym."""
    names = {**vocabulary.SERIES_NAMES, **{header_key(name): name for name in wanted}}
    bare = "".join(word for word in words if word not in _IDLE_WORDS)
    return names.get("".join(words)) or names.get(bare) or names.get(re.sub("(?:price|preis|pris)$", "", bare))


def looks_like_price(table: Table, column: int) -> bool:
    heading, unit = read_heading(table.headers[column]), table.unit(column)
    has_word = any(word.endswith(tuple(vocabulary.PRICE_WORDS)) for word in heading.words)
    return has_word or (unit is not None and unit.is_price)


def _is_some_price(table: Table, layout: Layout, column: int, column_count: int) -> bool:
    """A plain file's columns keep the names that their owner chose, unless these say only "price" or hold a unit."""
    heading, unit = read_heading(table.headers[column]), table.unit(column)
    if unit is not None and not looks_like_price(table, column):
        return False
    if unit is not None or heading.key in vocabulary.UNNAMED or heading.key in vocabulary.PRICE_WORDS:
        return True
    return layout.name == DESCRIBED_PRICES and (column_count == 1 or looks_like_price(table, column))


def _place(
    table: Table, layout: Layout, headers: Mapping[str, str], location: str | None, *, is_needed: bool
) -> str | None:
    """The location whose columns to read. A file with a column for each zone must have the study's."""
    zones = list(dict.fromkeys(zone[0].upper() for header in headers.values() if (zone := _ZONE.search(header))))
    if location := location or layout.default_location:
        place = usual_name(layout, location.strip())
        if any(_without(read_heading(header).words, place) is not None for header in headers.values()):
            return place
        titled = {header_key(zone) for zone in _ZONE.findall(table.title) if len(zone) > 2}
        if titled and not zones and header_key(place) not in titled:
            warn(f"{table.path}: its title names {', '.join(sorted(titled)).upper()}, not the location {location!r}.")
        if zones and is_needed:
            raise table.header_error(
                f"no column is for the location {quoted(location)}. {LOCATION_NEEDED} {suggest(location, zones)}"
            )
        return None
    if len(zones) > 1 and is_needed:
        raise table.header_error(f"there is a column for each of {', '.join(zones[:30])}. {LOCATION_NEEDED}")
    return zones[0] if zones and is_needed else None


def _without(words: Sequence[str], place: str) -> list[str] | None:
    """The words but for those that spell the place, or None if none do."""
    spans = ((first, stop) for first in range(len(words)) for stop in range(first + 1, len(words) + 1))
    found = next((span for span in spans if "".join(words[slice(*span)]) == header_key(place)), None)
    return found and [*words[: found[0]], *words[found[1] :]]


def _named_in(title: str) -> str | None:
    names = [name for name, pattern in _IN_TITLE.items() if re.search(pattern, title, re.IGNORECASE)]
    return names[0] if len(names) == 1 else None


def _likeliest(table: Table, columns: Mapping[str, int], rivals: Sequence[str]) -> str | None:
    """The one that is surely meant: a price beside a volume, in euros beside crowns, a total beside its parts."""
    tests: tuple[Callable[[int], bool], ...] = (
        lambda column: looks_like_price(table, column),
        lambda column: (unit := table.unit(column)) is not None and unit.currency == "EUR",
        lambda column: read_heading(table.headers[column]).key in vocabulary.PRICE_WORDS,
    )
    for test in tests:
        rivals = [own for own in rivals if test(columns[own])] or rivals
    return rivals[0] if len(rivals) == 1 else None
