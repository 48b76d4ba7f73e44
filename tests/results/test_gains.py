"""Gains over the two baselines, from profits that are written out here."""

import numpy as np
import pytest
import xarray as xr

from evaopt.results.summaries.backtest_summary import backtest_tables
from evaopt.results.summaries.gains import with_gain_shares

DIRECT = -10.0 * np.arange(1, 7)
GAINS = {"stochastic": [1, 3, 2, 0, 4, 2], "unmanaged": [-1, -3, -2] * 2, "perfect-information": [7, 9, 8] * 2}


@pytest.fixture
def backtest():
    profit = xr.DataArray(DIRECT + list(GAINS.values()), {"approach": list(GAINS)}, ("approach", "day"))
    figures = {"profit": profit, "unserved_energy": 0 * profit, "left_early_energy": 0 * profit}
    figures |= {"direct_profit": ("day", DIRECT), "delivered_share": ("approach", [1.0, np.nan, 1.0])}
    return xr.Dataset(figures, attrs={"currency": "EUR"})


def test_each_share_is_given_over_both_baselines(backtest):
    shares = with_gain_shares(backtest)["gain_share"]
    assert shares.sel(gain_over="direct").values == pytest.approx([12 / 48, -12 / 48, 1])
    assert shares.sel(gain_over="unmanaged").values == pytest.approx([24 / 60, 0, 1])


def test_a_share_that_holds_by_definition_has_no_interval(backtest):
    _, over_direct, over_unmanaged = ({row[0]: row[3:5] for row in rows} for rows in backtest_tables(backtest).values())
    assert over_direct["perfect-information"] == over_unmanaged["perfect-information"] == ["100%", "-"]
    assert over_unmanaged["unmanaged"] == ["0%", "-"]
    assert over_unmanaged["stochastic"][0] == "40%" and " to " in over_unmanaged["stochastic"][1]
