"""Descriptions of how publishers lay out their tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

__all__ = ["Layout"]


@dataclass(frozen=True)
class Layout:
    """What the columns of one kind of file mean. A file has this layout if it has every header in `columns`.

    Each mapping goes from our name to their header, or to a tuple of its spellings; case, spaces and punctuation do
    not count. In a price layout these names place a row, and every other name is a series:

    - `time`, the start of the interval, perhaps with its `date` in another column, and its `end`;
    - or `date` and `hour_ending` (1 to 24), perhaps with `quarter` (1 to 4);
    - `repeated`, a flag on the second pass of the hour that comes twice in autumn;
    - `location` and `scenario`.

    A session layout uses the names of the plain session file.
    """

    name: str
    kind: Literal["prices", "sessions", "tree"]
    columns: Mapping[str, str | tuple[str, ...]] = field(hash=False)
    optional: Mapping[str, str | tuple[str, ...]] = field(default_factory=dict, hash=False)
    """Columns that are read if they are there."""
    skip_rows: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    """Their header, and the values in it that mark a row to leave out."""
    timezone: str | None = None
    """The zone of stamps without an offset."""
    home_timezone: str | None = None
    """Where a charging log was made, for stamps in UTC."""
    day_first: bool | None = None
    """Whether 01/02/2024 is in February, for files whose dates do not show it."""
    plain: bool = False
    """Whether the columns that are not listed are read too, under their own names."""
