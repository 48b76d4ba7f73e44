"""What a market may look at once a scenario is dispatched."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd
from scipy import sparse

from evaopt.arrays import Floats
from evaopt.markets.records import Report


@dataclass(frozen=True, eq=False)
class Dispatch:
    """One scenario as it turned out. Energies are sparse, session by step, and for one car of the session's `count`.

    So `charged_kwh @ price` values each session's energy.
    """

    sessions: pd.DataFrame  # those with a step in the horizon, as the markets adjusted them
    share_inside: Floats  # of each session's stay; below 1 where the horizon cuts it
    charged_kwh: sparse.csr_array
    discharged_kwh: sparse.csr_array
    series: Mapping[str, Floats]
    cash: Mapping[str, float]  # the terms of all markets; under direct charging, only those that it has
    reports: Mapping[str, Report]  # what all markets reported while building
