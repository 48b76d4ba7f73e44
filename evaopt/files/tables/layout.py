"""Descriptions of how publishers lay out their tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from evaopt.arrays import Bools, Floats

__all__ = ["Layout"]

Derive = Callable[[Mapping[str, Floats], Callable[[Bools, str], None]], Mapping[str, Floats]]


@dataclass(frozen=True)
class Layout:
    """What the columns of one kind of file mean. A file has this layout if it has every header in `columns`.

    Each mapping goes from our name to their header, or to a tuple of its spellings; case, spaces and punctuation do
    not count. In a price layout these names place a row, and every other name is a series:

    - `time`, the start of the interval, perhaps with `date` and `end` in other columns, or a range `start - end`;
    - or `end` alone;
    - or `date` and `hour` (from 0, or from 1 if it reaches 24), perhaps with `minute`;
    - or `date` and `hour_ending` (1 to 24), perhaps with `quarter` (1 to 4);
    - or `date` and `period`, which counts the day's hours, half hours or quarter hours from 1;
    - `year`, `month` and `day`, in place of `date`;
    - `repeated`, a flag on the second pass of the hour that comes twice in autumn;
    - `last_date`, which must be `date`, for files that may also hold products of several days;
    - `location` and `scenario`.

    A session layout uses the names of the plain session file.

    Attributes:
        name: What messages call it.
        kind: "prices", "sessions" or "tree".
        columns: The columns that the file must have.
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
    locations: Mapping[str, str] = field(default_factory=dict, hash=False)
    """Their name for a location, and the usual one. A study may give either."""
    location_prefix: str = ""
    """What comes before the name of a location. A header that starts with it names the location of the whole file."""
    repeats_a_minute_late: bool = False
    """Whether the second pass of the repeated autumn hour is stamped a minute late, as 02:01."""
    sampled: bool = False
    """Whether rows are a meter's readings, at times that may waver. Each holds until the next, unless one is missed."""
    derive: Derive | None = field(default=None, compare=False)
    """`derive(columns, point_out)` gives the series, in place of the listed columns themselves.

    `columns` has those that the file holds, as arrays with NaN for blanks, and `start_s`, in seconds since 1970 UTC.
    Each series has a value for every row, or NaN for a hole. `point_out(rows, remark)` warns of the rows in a mask.
    """
    series_names: Mapping[str, str] = field(default_factory=dict, hash=False)
    """For a row for each series, in the columns `series` and `value`: their label of each, and our name."""
    zone_columns: str | None = None
    """The series that the other columns hold, one for each location. The layout must be `plain`."""
    default_location: str | None = None
    """The location to read if the study names none."""
    signs: tuple[str, ...] = ()
    """Further headers by which the file is known, and which name no column of ours."""
    headers_under_title: tuple[str, ...] = ()
    """For a file without headers: the title on its first line, and then what its columns would be called."""
    keep_rows: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    """Their header, and the spellings of the one kind of row under it that is read."""
    parts: Mapping[str, str] = field(default_factory=dict, hash=False)
    """Their header, and a regular expression for its cells. Each named group becomes a column, for `optional`."""
    block_prices: bool = False
    """Whether a price per MW is for the row's whole interval, unless its unit says per hour."""
