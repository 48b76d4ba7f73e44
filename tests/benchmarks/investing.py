"""Without a feeder, sweeping all tariffs should take at most twice as long as one. Both are timed in one run.

python tests/benchmarks/investing.py [STUDY]
"""

import sys
import time

import evaopt


def main(name: str = "aldik-2018") -> int:
    study = evaopt.load_study(name)
    plain = study.invest.model_copy(update={"sensitivities": (), "other_approaches": (), "storage": None})

    def seconds(**changes) -> float:
        started = time.process_time()
        evaopt.invest(study.model_copy(update={"invest": plain.model_copy(update=changes), "feeder": None}))
        return time.process_time() - started

    lone = (plain.tariffs[len(plain.tariffs) // 2],)
    seconds(tariffs=lone, weeks=1)  # loads the solver, which would otherwise count against the first timing
    one, sweep = seconds(tariffs=lone), seconds()
    print(
        f"{plain.weeks} weeks: one tariff {one:.1f} s, {len(plain.tariffs)} tariffs {sweep:.1f} s, "
        f"ratio {sweep / one:.2f}"
    )
    return int(sweep > 2 * one)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
