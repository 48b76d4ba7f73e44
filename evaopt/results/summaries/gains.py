"""What each approach gains over a baseline, and which share that is of the possible gain: perfect information's."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from evaopt.arrays import Floats
from evaopt.results.selection import labels
from evaopt.results.summaries.intervals import Interval, mean_interval, share_interval, total_interval
from evaopt.results.summaries.plan_summary import ESTIMATE_MARK, currency_label
from evaopt.results.summaries.wording import number, percent
from evaopt.results.variables import Description, described
from evaopt.risk.measures import cvar
from evaopt.solver.settings import DIRECT, PERFECT_INFORMATION, UNMANAGED

BASELINES = (DIRECT, UNMANAGED)
OPERATED_PREFIX, HELD_OUT_PREFIX = "operated_", "held_out_"  # of the names of a sample's variables
TWO_BASELINES = (
    "Under both direct and unmanaged, cars charge on arrival. Direct pays no imbalance, which no fleet can have, so "
    "unmanaged is the fair baseline."
)
POSSIBLE_GAIN = "The possible gain is that of perfect information."
WORST_TENTH = "The worst tenth is the mean gain on the tenth of the days on which an approach gained least."

_PREFIXES = ("", HELD_OUT_PREFIX, OPERATED_PREFIX)
_LEAST_GAIN = 1e-4  # of the baseline's bill; a share of less would be noise
_SAME_PROFIT = 1e-7  # of the largest; a smaller difference is the solver's rounding
_SHARE = "share of the gain that perfect information makes over the baseline"
SHARE_COORDINATES = {"gain_over": Description("gain_over", "1", "baseline from which a gain is measured")}
SHARE_VARIABLES = {
    "gain_share": Description("approach gain_over", "1", f"{_SHARE}, in-sample"),
    "held_out_gain_share": Description("approach gain_over", "1", f"{_SHARE}, held out"),
    "operated_gain_share": Description("approach gain_over", "1", f"{_SHARE}, operated"),
}


@dataclass(frozen=True, eq=False)
class ProfitSample:
    """The profits on one set of days, of the result's approaches and of any baseline that it holds beside them."""

    approaches: list[str]
    profits: Mapping[str, Floats]
    probabilities: Floats | None  # only for the fitted scenarios, which are no draws and so give no interval
    is_successive: bool  # a backtest's days are, and its gains are totals where others are means

    @classmethod
    def of(cls, result: xr.Dataset, prefix: str = "") -> "ProfitSample":
        profit, approaches = result[f"{prefix}profit"], labels(result, "approach")
        rows = profit.transpose("approach", ...).values if "approach" in profit.dims else [profit.values]
        beside = {name: result[key].values for name in BASELINES if (key := f"{prefix}{name}_profit") in result}
        probabilities = result["probability"].values if "scenario" in profit.dims else None
        return cls(approaches, beside | dict(zip(approaches, rows, strict=True)), probabilities, "day" in profit.dims)

    @property
    def baselines(self) -> list[str]:
        return [name for name in BASELINES if name in self.profits]

    def mean(self, values: Floats) -> Interval:
        if self.probabilities is None:
            return mean_interval(values)
        return Interval(float(self.probabilities @ values), math.nan, math.nan)

    def tail(self, values: Floats, alpha: float) -> float:
        even = np.full(len(values), 1 / len(values))
        return cvar(values, even if self.probabilities is None else self.probabilities, alpha)

    def lead(self, approach: str, rival: str) -> Interval:
        """Paired by day."""
        gains = less(self.profits[approach], self.profits[rival])
        return total_interval(gains) if self.is_successive else self.mean(gains)

    def gains_over(self, baseline: str) -> pd.DataFrame:
        """A row for each approach. A figure that there is none of is NaN."""
        rows = {}
        for approach in self.approaches:
            gains = less(self.profits[approach], self.profits[baseline])
            rows[approach] = {
                **dict(zip(("gain", "gain_low", "gain_high"), self.lead(approach, baseline), strict=True)),
                **dict(zip(("share", "share_low", "share_high"), self._share(approach, baseline), strict=True)),
                "worst_gain": float(gains.min()),
                "worst_tenth_gain": self._worst_tenth(gains),
            }
        return pd.DataFrame.from_dict(rows, orient="index")

    def _share(self, approach: str, baseline: str) -> Interval:
        base = self.profits[baseline]
        gains, possible = (less(self.profits.get(name, base), base) for name in (approach, PERFECT_INFORMATION))
        gain, most, bill = (np.average(each, weights=self.probabilities) for each in (gains, possible, np.abs(base)))
        if not most > _LEAST_GAIN * bill:
            return Interval(math.nan, math.nan, math.nan)
        if approach in (baseline, PERFECT_INFORMATION) or self.probabilities is not None:
            return Interval(float(gain / most), math.nan, math.nan)
        return share_interval(gains, possible, successive=self.is_successive)

    def _worst_tenth(self, gains: Floats) -> float:
        if self.probabilities is None:
            return float(np.sort(gains)[: math.ceil(len(gains) / 10)].mean())
        return self.tail(gains, 0.9)


def less(profits: Floats, others: Floats) -> Floats:
    differences = profits - others
    return np.where(np.abs(differences) > _SAME_PROFIT * np.abs([profits, others]).max(), differences, 0.0)


def share_interval_text(gain: pd.Series) -> str:
    low, high = gain["share_low"], gain["share_high"]
    return f"{percent(low)} to {percent(high)}" if math.isfinite(low) and high - low > 1e-9 else "-"


def share_rows(result: xr.Dataset, prefix: str, decimals: int) -> list[list[str]]:
    """The gains over both baselines side by side, under three lines of headings. No rows if there are not two."""
    sample = ProfitSample.of(result, prefix)
    plans = [name for name in sample.approaches if name not in BASELINES]
    if len(sample.baselines) < len(BASELINES) or not plans:
        return []
    is_estimate = result[f"{prefix}is_estimate"].to_series()
    rows = [["held out" if prefix else "in-sample"], ["approach"], [""], *([name] for name in plans)]
    for baseline in BASELINES:
        gains = sample.gains_over(baseline).loc[plans]
        marks = (ESTIMATE_MARK * bool(is_estimate[name]) for name in plans)
        amounts = (mark + number(gain, decimals) for mark, gain in zip(marks, gains["gain"], strict=True))
        columns = [["mean gain", f"over {baseline}", currency_label(result), *amounts]]
        columns += [["share of", "possible", "", *map(percent, gains["share"])]] * (PERFECT_INFORMATION in plans)
        rows = [[*row, *cells] for row, *cells in zip(rows, *columns, strict=True)]
    return rows


def with_gain_shares(result: xr.Dataset) -> xr.Dataset:
    """Each sample's `gain_share`, if perfect information is among the approaches."""
    if PERFECT_INFORMATION not in labels(result, "approach") or result.sizes["approach"] == 1:
        return result
    samples = {f"{each}gain_share": ProfitSample.of(result, each) for each in _PREFIXES if f"{each}profit" in result}
    baselines, unknown = samples["gain_share"].baselines, np.full(result.sizes["approach"], np.nan)
    shares = {
        name: np.transpose([own.gains_over(each)["share"] if each in own.profits else unknown for each in baselines])
        for name, own in samples.items()
    }
    added = described(shares | {"gain_over": baselines}, "", SHARE_VARIABLES, SHARE_COORDINATES)
    return result.assign_coords(added.coords).assign({name: added[name].variable for name in shares})
