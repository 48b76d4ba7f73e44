"""What the command does to its own process, tried in a new one."""

import subprocess
import sys

SCRIPT = """
import inspect, sys
from evaopt.cli.own_process import tune_process
tune_process()
import pyomo.core, scipy.sparse
from scipy import stats
inspect.getmodule(sys._getframe())
assert "scipy.stats._stats_py" not in sys.modules
assert stats.norm.cdf(0) == 0.5 and list(stats.rankdata([5, 3])) == [2, 1]
import scipy.stats.mstats
from scipy.integrate import trapezoid
assert trapezoid([0, 2]) == 1 and scipy.stats.norm is stats.norm
"""


def test_scipy_stats_loads_only_when_it_is_used():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True, timeout=120)
