"""Time evaopt's hedging to a proven 1% beside stock mpi-sppy: python tests/benchmarks/hedging.py"""

import argparse
import tempfile
import time
from pathlib import Path

import fleets
import stock

import evaopt
from evaopt.markets.registry import configure_markets
from evaopt.model.problem import build_problem
from evaopt.tree.build import build_tree

GAP = 0.01


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cars", type=int, default=50)
    parser.add_argument("--scenarios", type=int, default=20)
    parser.add_argument("--rho", type=float, nargs="+", default=[3e-5, 1e-4, 3e-4], help="tried for stock mpi-sppy")
    parser.add_argument("--limit", type=float, default=150, help="seconds for each of those tries")
    asked = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        study = evaopt.load_study(fleets.write_study(Path(folder), asked.cars, asked.scenarios))
        started = time.perf_counter()
        ours = evaopt.solve(study, gap=GAP)
        our_seconds = time.perf_counter() - started
        optimum = float(evaopt.solve(study, method="ef").objective)
        scale = max(abs(optimum), abs(float(evaopt.solve(study, approach="direct").objective)))
        markets = configure_markets(study)
        problem = build_problem(build_tree(study, markets), markets, study.fleet)

    below = (optimum - float(ours.objective)) / scale
    print(f"evaopt: {our_seconds:.1f} s, proven gap {float(ours.gap):.2%}, {below:.2%} below the optimum")
    for rho in asked.rho:
        seconds, profit = stock.seconds_to_reach(problem, optimum - GAP * scale, rho, asked.limit)
        below = (optimum - profit) / scale
        verdict = f"{seconds / our_seconds:.1f} times evaopt's time" + (", cut short" if below > GAP else "")
        print(f"stock mpi-sppy, rho {rho:g}: {seconds:.1f} s, {below:.2%} below the optimum, {verdict}", flush=True)


if __name__ == "__main__":
    main()
