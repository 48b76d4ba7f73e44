"""A backtest's day, planned and operated, should take at most three times as long as in the release.

python tests/benchmarks/operating.py RELEASE_CHECKOUT [STUDY FROM TO]
"""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
# The first run loads the libraries and compiles, off the clock.
TIMED = """
import json, sys, warnings
import evaopt
warnings.simplefilter("ignore")
study, start, end = sys.argv[1:]
evaopt.backtest(study, start, start, approaches="stochastic")
result = evaopt.backtest(study, start, end, approaches="stochastic")
print(sum(json.loads(result.attrs["seconds"])["stochastic"].values()) / result.sizes["day"])
"""


def seconds_a_day(checkout, study, start, end):
    path = os.pathsep.join(str(checkout / folder) for folder in ("", "plugins", "scenarios"))
    command, env = [sys.executable, "-c", TIMED, study, start, end], os.environ | {"PYTHONPATH": path}
    return float(subprocess.run(command, cwd=checkout, env=env, stdout=subprocess.PIPE, check=True).stdout)


def main(release, study=ROOT / "headlines" / "houston-2023.toml", start="2023-08-14", end="2023-08-18"):
    before, now = (
        seconds_a_day(each, str(Path(study).absolute()), start, end) for each in (Path(release).resolve(), ROOT)
    )
    print(f"Each day takes {now:.1f} s, and {before:.1f} s in the release: {now / before:.1f} times as long.")
    return int(now > 3 * before)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
