"""One whole run, from the study file to an answer. `stopwatch` starts it in a process of its own."""

import json
import os
import signal
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path


class Report:
    """A file that the watching process reads, during the run and after it."""

    def __init__(self, path):
        self.path, self.fields = path, {"off_clock": 0.0}

    def write(self, **fields):
        self.fields |= fields
        draft = self.path.with_suffix(".draft")
        draft.write_text(json.dumps(self.fields))
        draft.replace(self.path)

    @contextmanager
    def clock_stopped(self, found=None):
        since = time.monotonic()
        self.write(stopped_since=since)
        yield
        self.write(stopped_since=None, off_clock=self.fields["off_clock"] + time.monotonic() - since, **found or {})


def run_evaopt(job):
    if source := job.get("source"):
        sys.path[:0] = [source, f"{source}/plugins", f"{source}/scenarios"]
    import evaopt

    if job.get("options", {}).get("command") == "invest":
        return {"status": evaopt.invest(job["study"], workers=job["options"].get("workers", 1)).attrs["status"]}
    if job.get("only_builds"):
        model = evaopt.pyomo_model(job["study"])
        return {"status": f"{sum(len(each.slots) for each in model.scenario.values()):,} slots"}
    if "ctrl_c_after" in job["options"]:
        return interrupt(evaopt, job["study"], job["options"]["ctrl_c_after"])
    result = evaopt.solve(job["study"], gap=job["gap"], **job["options"])
    figures = {name: float(result[name]) for name in ("objective", "bound", "gap")}
    return figures | {
        "status": result.attrs["status"] + ", estimated" * bool(result["is_estimate"]),
        "method": str(result["method"].item()),
    }


def interrupt(evaopt, study, seconds):
    """Press Ctrl-C so long after the plan is begun, and time the rest, until the result is written."""
    pressed = []
    timer = threading.Timer(seconds, lambda: (pressed.append(time.monotonic()), os.kill(os.getpid(), signal.SIGINT)))
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
    with tempfile.TemporaryDirectory() as folder:
        result = evaopt.solve(study, out=Path(folder) / "plan.nc", on_progress=lambda _: timer.ident or timer.start())
    timer.cancel()
    return {"status": result.attrs["status"], "answer_seconds": time.monotonic() - pressed[0] if pressed else 0.0}


def problem_of(path):
    from evaopt.markets.registry import configure_markets
    from evaopt.model.problem import build_problem
    from evaopt.scenarios.build import build_tree
    from evaopt.study.load import load_study

    study = load_study(path)
    markets = configure_markets(study)
    return build_problem(build_tree(study, markets), markets, study.fleet)


def run_baseline(job, report):
    if job["baseline"] == "stock":
        import stock

        wanted = job["wanted_profit"], job["money"], job["cars"]
        return stock.hedge_until(job["study"], problem_of, *wanted, report.clock_stopped)
    import extensive

    return extensive.solve(job["baseline"], problem_of(job["study"]), job["gap"], job["money"])


if __name__ == "__main__":
    job, report = json.loads(sys.argv[1]), Report(Path(sys.argv[2]))
    report.write(**(run_baseline(job, report) if "baseline" in job else run_evaopt(job)))
