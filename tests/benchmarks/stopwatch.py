"""Time a contender from outside, and end it at its limits. Memory is read from /proc, so this needs Linux."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CONTENDER = Path(__file__).with_name("contender.py")
GIB = 2**30
POLL_SECONDS = 0.01
POLLS_PER_LOOK = 10


def watch(job, limit_seconds, limit_gib, wall_seconds):
    """Return the contender's report, with `seconds`, `peak_gib` and `outcome`.

    `limit_seconds` leaves out the time for which the contender stops the clock, and `wall_seconds` does not.
    """
    with tempfile.TemporaryDirectory() as folder, (Path(folder) / "output").open("w+") as output:
        report = Path(folder) / "report.json"
        command = [sys.executable, CONTENDER, json.dumps(job), report]
        started, outcome, peak, polls = time.monotonic(), None, 0, 0
        process = subprocess.Popen(command, stdout=output, stderr=output, start_new_session=True)
        try:
            # It is left unreaped until its group is ended, so that the group's number cannot pass to another.
            while not outcome and not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                time.sleep(POLL_SECONDS)
                if (polls := polls + 1) % POLLS_PER_LOOK:
                    continue
                peak, elapsed = max(peak, _resident_bytes(process.pid)), time.monotonic() - started
                if peak > limit_gib * GIB:
                    outcome = "memory limit"
                elif elapsed - _off_clock(_read(report)) > limit_seconds or elapsed > wall_seconds:
                    outcome = "time limit"
            fields = _read(report)
            seconds = time.monotonic() - started - _off_clock(fields)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
        if not outcome and process.returncode:
            output.seek(0)
            outcome, fields["error"] = "failed", output.read()[-2000:].strip() or f"exit code {process.returncode}"
    fields.pop("stopped_since", None)
    return fields | {
        "seconds": seconds,
        "peak_gib": max(peak, usage.ru_maxrss * 1024) / GIB,
        "outcome": outcome or "done",
    }


def _read(report):
    return json.loads(report.read_text()) if report.exists() else {}


def _off_clock(fields):
    since = fields.get("stopped_since")
    return fields.get("off_clock", 0.0) + (time.monotonic() - since if since else 0.0)


def _resident_bytes(session):
    """Summed over the contender and all its descendants."""
    pages = 0
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):  # it has just ended
            if os.getsid(int(stat.parent.name)) == session:
                pages += int(stat.with_name("statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE")
