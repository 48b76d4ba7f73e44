"""The command line, with each process noting the scenarios it builds, and misbehaving as MISCHIEF says."""

import os
import sys
import time
from pathlib import Path

from evaopt.cli import main
from evaopt.cli.own_process import tune_process

tune_process()  # as the command does before it loads the rest

# ruff: noqa: E402
from evaopt.commands import solving
from evaopt.errors import InputError, warn
from evaopt.model import problem
from evaopt.solver.run import Run

MISCHIEF = os.environ.get("MISCHIEF", "").split()
lay_out, record, make_plan = problem._lay_out, Run.record, solving.make_plan


def note(kind, text):
    with Path(f"{kind}.{os.getpid()}").open("a") as file:
        print(text, file=file)


def watched_lay_out(scenario, *others):
    note("built", scenario.name)
    if "warn" in MISCHIEF:
        warn("Said everywhere.")
    if scenario.name == "s3":
        if "warn" in MISCHIEF:
            warn("Said in the last scenario.")
        if "refuse" in MISCHIEF:
            raise InputError("The last scenario is bad.")
        if "crash" in MISCHIEF:
            raise ZeroDivisionError("by nothing")
    if "hang" in MISCHIEF or ("busy" in MISCHIEF and scenario.name == "s0"):
        note("waiting", scenario.name)
        time.sleep(300)
    return lay_out(scenario, *others)


def watched_record(self, *figures):
    record(self, *figures)
    if "pause" in MISCHIEF and len(self.history) == 1:
        note("waiting", "for Ctrl-C")
        self.interruption.wait(30)


def watched_make_plan(planned, *others):
    plan = make_plan(planned, *others)
    if planned.ranks.rank == 1 and "interrupt-late" in MISCHIEF:
        raise KeyboardInterrupt
    return plan


problem._lay_out, Run.record, solving.make_plan = watched_lay_out, watched_record, watched_make_plan
if "script" in MISCHIEF:  # which, unlike the command line, has nothing around it to keep the ranks together
    try:
        solving.solve("study.toml")
    except KeyboardInterrupt:
        note("interrupted", "with no plan")
    sys.exit()
sys.exit(main())
