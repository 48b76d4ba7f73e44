"""The arithmetic of an investment that earns the same at the end of every year."""

import math

import numpy as np
from scipy.optimize import brentq

from evaopt.arrays import Floats
from evaopt.study.invest import InvestTable

_NEVER_YEARS = 1000


def vehicles_at(table: InvestTable, tariffs: Floats) -> Floats:
    """How many whole cars join at each tariff."""
    points = table.participation or ((0.0, table.max_participation or 0.0), (table.max_tariff or 0.0, 0.0))
    return np.asarray(np.rint(table.population * np.interp(tariffs, *np.transpose(points))))


def annuity_years(rate: float, years: int) -> float:
    """What 1 at the end of each year is worth today."""
    return float(np.sum((1 + rate) ** -np.arange(1.0, years + 1)))


def rate_of_return(investment: float, yearly_profit: float, years: int) -> float:
    """The discount rate at which the net present value is 0. NaN if there is none."""
    if not (investment > 0 and yearly_profit > 0):
        return math.nan
    # The value today is a rising polynomial in 1 / (1 + rate), and its last term alone brackets the root.
    powers, payback = np.arange(1, years + 1), investment / yearly_profit
    most = 2 * payback ** (1 / years)
    return float(1 / brentq(lambda factor: np.sum(factor**powers) - payback, 0, most, xtol=1e-300) - 1)


def payback_years(investment: float, yearly_profit: float) -> float:
    """Without discounting. NaN if the money never comes back."""
    return investment / yearly_profit if yearly_profit * _NEVER_YEARS > investment else math.nan
