"""Time evaopt beside other open solvers: python tests/benchmarks/run.py [SECTION ...]

It needs Linux and the `bench` extra. Unless it is `--patient`, it ends within 30 minutes.
"""

import argparse
import os
import signal
import sys
import tempfile
from pathlib import Path

import tables
from bench import Bench
from sections import BY_DEFAULT, SECTIONS, WHOLE

PREAMBLE = """\
Each time is a whole run in a fresh process, imports included, from the study file to its gap, on {cores} cores.
That is the default gap for the daily plans, the proofs and `invest`, and 1% beside other solvers.
Numba's disk cache is warmed once beforehand, off the clock. Peak memory includes child processes.
Stock mpi-sppy proves no gap: its clock stops when its average bid is within 1% of the best known plan. The judging is
off its clock, but in its memory. `evaopt ef` supplies that plan, and goes on to the optimum.
"""


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all but 70000")
    parser.add_argument("--out", type=Path, help="a JSON file for the rows, written as they come")
    parser.add_argument("--patient", action="store_true", help="let every run go on until --limit")
    parser.add_argument("--limit", type=float, default=3600, help="most seconds for any one run")
    parser.add_argument("--memory", type=float, default=8, help="most GiB for any one run")
    parser.add_argument("--baseline", choices=[*WHOLE, "stock"], help="for 2000; by default the fastest at 200")
    parser.add_argument(
        "--data",
        type=Path,
        default=Path(__file__).resolve().parents[2].parent / "shared" / "data",
        help="the real logs",
    )
    parser.add_argument("--tiny", action="store_true", help="try the harness, with 8 cars × 2 scenarios in every case")
    asked = parser.parse_args()
    for name in set(asked.sections) - set(SECTIONS):
        parser.error(f"there is no section '{name}'. Choose from: {', '.join(SECTIONS)}.")
    return asked


def main():
    asked = parse_arguments()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that the running contender is ended too
    print(PREAMBLE.format(cores=len(os.sched_getaffinity(0))), flush=True)
    chosen = [section for name, section in SECTIONS.items() if name in (asked.sections or BY_DEFAULT)]
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), asked)
        if asked.tiny:
            print("Every case is shrunk to 8 × 2, so the figures mean nothing.\n")
        else:
            bench.warm_up()
        targets = [target for section in chosen for target in section(bench)]
    print(f"\n{tables.markdown(tables.RUN_HEADS, map(tables.run_cells, bench.rows.values()))}")
    print(f"\n{tables.markdown(tables.TARGET_HEADS, targets)}")


if __name__ == "__main__":
    main()
