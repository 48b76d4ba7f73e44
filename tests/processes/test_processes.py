"""Real processes on this machine: two MPI ranks."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
import xarray as xr

import evaopt
from benchmarks.fleets import write_study
from evaopt.cli import main
from evaopt.processes.launcher import Launch, find_launch
from support.forked import run_python

MPIEXEC = Path(sys.executable).with_name("mpiexec")
WATCHED = Path(__file__).with_name("watched.py")
GAP = 1e-3
SMALL_BIDS = (
    "Warning: markets.ercot: these settings could not be bid under today's rules. "
    "The least bid is 0.1 MW: set min_bid_mw = 0.1.\n"
)

needs_mpi = pytest.mark.skipif(not MPIEXEC.exists(), reason="needs the mpi extra")


@contextmanager
def started(folder, mischief="", scenarios=4):
    write_study(folder, cars=4, scenarios=scenarios)
    command = [sys.executable, WATCHED, "solve", "study.toml", "--gap", str(GAP), "--out", "plan.nc"]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        [MPIEXEC, "-n", "2", *command],
        cwd=folder,
        env=os.environ | {"MISCHIEF": mischief},
        text=True,
        process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job would ignore it
        **pipes,
    ) as job:
        try:
            yield job
        finally:
            job.terminate()


def finish(job):
    out, err = job.communicate(timeout=60)
    return job.returncode, out, err.replace(SMALL_BIDS, "", 1)


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def wait_for_both(folder):
    until(lambda: len(list(folder.glob("waiting.*"))) == 2)


def all_ended(folder):
    """Only Linux can tell. A zombie has ended too."""
    for path in folder.glob("built.*"):
        with suppress(OSError):
            if Path(f"/proc/{path.suffix[1:]}/stat").read_text().rpartition(")")[2].split()[0] != "Z":
                return False
    return True


@needs_mpi
def test_two_processes_share_the_scenarios_and_speak_once(tmp_path):
    with started(tmp_path, "warn") as job:
        status, out, err = finish(job)
    assert (status, err) == (0, "Warning: Said everywhere.\nWarning: Said in the last scenario.\n")
    assert out.count("Wrote plan.nc.") == 1
    built = sorted(sorted(set(path.read_text().split())) for path in tmp_path.glob("built.*"))
    assert built == [["s0", "s1"], ["s2", "s3"]]
    shared, alone = xr.load_dataset(tmp_path / "plan.nc"), evaopt.solve(tmp_path / "study.toml", gap=GAP)
    assert shared.status.item() == "gap reached"
    assert shared.objective.item() == pytest.approx(alone.objective.item(), rel=10 * GAP)
    assert shared.sizes["scenario"] == 4
    assert [str(shared.attrs).count(said) for said in ("Said everywhere", "Said in the last")] == [1, 1]


@needs_mpi
@pytest.mark.parametrize(
    ("mischief", "expected", "message"),
    [
        ("refuse", 2, "Error: The last scenario is bad."),
        ("crash busy", 1, "Error: unexpected ZeroDivisionError: by nothing"),
    ],
)
def test_a_failure_in_one_process_ends_both(tmp_path, mischief, expected, message):
    with started(tmp_path, mischief) as job:
        status, out, err = finish(job)
    assert (status, out, len(err.splitlines())) == (expected, "", 1)
    assert err.startswith(message)
    assert not (tmp_path / "plan.nc").exists()
    until(lambda: all_ended(tmp_path))


@needs_mpi
def test_ctrl_c_keeps_the_best_plan(tmp_path):
    with started(tmp_path, "pause") as job:
        until(lambda: any(tmp_path.glob("waiting.*")))
        os.killpg(job.pid, signal.SIGINT)
        finish(job)
    assert xr.load_dataset(tmp_path / "plan.nc").status.item() == "interrupted"
    until(lambda: all_ended(tmp_path))


@needs_mpi
def test_ctrl_c_before_any_plan_ends_both(tmp_path):
    with started(tmp_path, "hang") as job:
        wait_for_both(tmp_path)
        os.killpg(job.pid, signal.SIGINT)
        status, _, err = finish(job)
    assert (status, err) == (1, "Interrupted before there was anything to keep.\n")
    until(lambda: all_ended(tmp_path))


@needs_mpi
def test_ctrl_c_that_costs_one_rank_its_plan_ends_a_script_on_both(tmp_path):
    with started(tmp_path, "script interrupt-late", scenarios=2) as job:
        status, _, _ = finish(job)
    assert (status, len(list(tmp_path.glob("interrupted.*")))) == (0, 2)


@needs_mpi
def test_more_ranks_than_scenarios_are_refused(tmp_path):
    with started(tmp_path, scenarios=1) as job:
        status, _, err = finish(job)
    assert (status, err.count("Start at most 1.")) == (2, 1)


@needs_mpi
def test_averages_over_ranks_are_those_of_one_process():
    command = [MPIEXEC, "-n", "2", sys.executable, "-m", "mpi4py", WATCHED.with_name("averaging.py")]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(("rank", "times"), [("0", 1), ("1", 0)])
def test_a_launch_without_the_extra_says_how_to_install_it(monkeypatch, capsys, rank, times):
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    monkeypatch.setenv("PMI_RANK", rank)
    monkeypatch.setenv("PMI_SIZE", "2")
    assert main(["solve", "demo"]) == 2
    assert capsys.readouterr().err.count("pip install '.[mpi]'") == times


def test_hedging_alone_starts_no_mpi():
    code = "import sys, evaopt.commands.solving, evaopt.solver.consensus; sys.exit('mpi4py.MPI' in sys.modules)"
    run_python("-c", code)


@pytest.mark.parametrize(
    ("environment", "launch"),
    [
        ({"OMPI_COMM_WORLD_RANK": "1", "OMPI_COMM_WORLD_SIZE": "3"}, Launch(1, 3)),
        ({"SLURM_PROCID": "2", "SLURM_STEP_NUM_TASKS": "4"}, Launch(2, 4)),
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "4"}, Launch()),  # a batch script, without srun
        ({"PMI_RANK": "1", "PMI_SIZE": "2", "EVAOPT_MPI": "0"}, Launch()),
    ],
)
def test_launchers_are_known_by_their_environment(monkeypatch, environment, launch):
    monkeypatch.setattr(os, "environ", environment)
    assert find_launch() == launch
