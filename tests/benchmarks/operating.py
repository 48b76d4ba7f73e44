"""Operating a day should take no longer than planning it. Both are timed within one backtest.

python tests/benchmarks/operating.py [STUDY FROM TO]
"""

import json
import sys

import evaopt


def main(study: str = "demo", start: str = "2024-08-05", end: str = "2024-08-09") -> int:
    result = evaopt.backtest(study, start, end, approaches=["stochastic"])
    seconds = json.loads(result.attrs["seconds"])["stochastic"]
    planning, operating = (seconds[stage] / result.sizes["day"] for stage in ("planning", "operating"))
    print(f"For each day: planning {planning:.2f} s, operating {operating:.2f} s, ratio {operating / planning:.2f}")
    return int(operating > planning)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
