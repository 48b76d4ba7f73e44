"""What markets leave in a result."""

from dataclasses import dataclass

from evaopt.arrays import Floats


@dataclass(frozen=True)
class Product:
    """Something that is bid, as one number for each period of `minutes` on the local clock."""

    gate: str
    minutes: int
    is_reserve: bool


@dataclass(frozen=True, eq=False)
class Report:
    """A market's own result variable in one scenario: one number, or one for each step."""

    values: Floats
    units: str
    long_name: str
