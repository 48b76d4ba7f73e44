"""What markets leave in a result, and what they may look at once a scenario is dispatched."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd
from scipy import sparse

from evaopt.arrays import Floats


@dataclass(frozen=True)
class Product:
    """Something that is bid, as one number for each period of `minutes` on the local clock."""

    gate: str
    minutes: int
    is_reserve: bool
    periods: tuple[int, ...]  # each step's, or −1 where it is not delivered
    terms: tuple[str, ...] = ()  # the cash terms of a reserve product
    has_real_time_market: bool = False
    closings: tuple[str, ...] = ()  # for each step, the stage of the tree at which it is bid


@dataclass(frozen=True, eq=False)
class BidCurve:
    """A position at every clearing price. Both have an entry for each step of the horizon, by rising price."""

    limits: list[Floats]  # the prices between the sizes
    size_kw: list[Floats]


@dataclass(frozen=True, eq=False)
class Report:
    """A market's own result variable in one scenario.

    Attributes:
        values: One number, one for each step, or one for each label.
        units: The variable's `units` attribute.
        long_name: Its `long_name` attribute.
        dim: A dimension of its own, which the labels name.
        labels: The labels along `dim`. Along "vehicle" they are session ids.
    """

    values: Floats
    units: str
    long_name: str
    dim: str | None = None
    labels: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Dispatch:
    """One scenario as it turned out. Energies are sparse, session by step, and for one car of the session's `count`.

    So `charged_kwh @ price` values each session's energy.

    Attributes:
        sessions: Those with a step in the horizon, as the markets adjusted them.
        share_inside: The share of each session that is in the horizon.
        charged_kwh: Energy drawn.
        discharged_kwh: Energy fed back.
        series: The scenario's series, by name.
        cash: The cash terms of all markets; under direct charging, only those that it has.
        reports: What all markets reported while building.
    """

    sessions: pd.DataFrame
    share_inside: Floats
    charged_kwh: sparse.csr_array
    discharged_kwh: sparse.csr_array
    series: Mapping[str, Floats]
    cash: Mapping[str, float]
    reports: Mapping[str, Report]
