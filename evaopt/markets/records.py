"""What markets leave in a result."""

from dataclasses import dataclass

from evaopt.arrays import Floats


@dataclass(frozen=True)
class Product:
    """Something that is bid, as one number for each period of `minutes` on the local clock."""

    gate: str
    minutes: int
    is_reserve: bool
    terms: tuple[str, ...] = ()  # the cash terms of a reserve product


@dataclass(frozen=True, eq=False)
class BidCurve:
    """A position at every clearing price. Both have an entry for each step of the horizon, by rising price."""

    limits: list[Floats]  # the prices between the sizes
    size_kw: list[Floats]


@dataclass(frozen=True, eq=False)
class Report:
    """A market's own result variable in one scenario: one number, one for each step, or one for each label."""

    values: Floats
    units: str
    long_name: str
    dim: str | None = None  # what the labels name; along "vehicle" they are session ids
    labels: tuple[str, ...] = ()
