"""What is left when a run goes wrong, and what stays the same from run to run."""

import os
import signal
import subprocess
import sys

import pytest
import xarray as xr

import evaopt
from commands.one_car import SESSIONS, write_study
from evaopt.cli import main
from evaopt.cli.printing import aligned
from results.make_stored import STORED
from support.forked import run_python
from support.slow import slow

posix = pytest.mark.skipif(os.name == "nt", reason="POSIX limits and signals")
WRITERS = {"solve": ["solve", "study.toml"], "bids": ["bids", str(STORED / "v1-plan.nc")]}
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (50, 50))"
KILL = "import os, signal; os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)"


@posix
@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("fault", [FULL_DISK, KILL], ids=["full disk", "kill"])
def test_the_earlier_output_stays_whole(tmp_path, writer, fault):
    write_study(tmp_path)
    (tmp_path / "out").write_text("earlier")
    script = f"import sys; sys.dont_write_bytecode = True; {fault}; from evaopt.cli import main; sys.exit(main())"
    status = -signal.SIGKILL if fault == KILL else 1
    done = run_python("-c", script, *WRITERS[writer], "--out", "out", folder=tmp_path, status=status)
    assert (tmp_path / "out").read_text() == "earlier"
    if fault == FULL_DISK:
        assert list(tmp_path.glob(".evaopt*")) == []
        assert "Any earlier file is unchanged" in done.stderr


@pytest.mark.parametrize(
    "arguments",
    [
        "solve demo",
        "compare demo",
        "frontier demo",
        "backtest demo --from 2024-08-06 --to 2024-08-07",
        "invest aldik-2018",
        "bids absent.nc",
        "dispatch absent.nc",
    ],
)
def test_an_unwritable_output_is_refused_before_any_solve(tmp_path, monkeypatch, capsys, arguments):
    monkeypatch.setattr("evaopt.milp.highs.LiveProgram.solve", lambda _: pytest.fail("It began to solve."))
    assert main([*arguments.split(), "--out", str(tmp_path / "absent" / "out")]) == 2
    assert "its folder does not exist" in capsys.readouterr().err


def test_names_stay_text_in_schedules_and_errors(tmp_path, capfd):
    study, result = write_study(tmp_path), str(tmp_path / "r.nc")
    header, row = SESSIONS.splitlines()
    (tmp_path / "sessions.csv").write_text(f"scenario,id,{header}\n[b]\x1b[2J,=A1\x1b[0m,{row}\n")
    statuses = [main(["solve", str(study), "--out", result]), main(["dispatch", result])]
    assert (statuses, main(["dispatch", result, "--scenario", "other"])) == ([0, 0], 2)
    out, err = capfd.readouterr()
    assert "\x1b" not in out + err
    assert "\n'=A1\\x1b[0m," in out and "[b]\\x1b[2J" in err


def test_a_name_cannot_add_a_row_to_a_table_or_turn_its_figures_round():
    assert aligned([["a\nb\u202e", "12"], ["c", "3"]]) == ["a\\nb\\u202e  12", "c            3"]


@pytest.mark.parametrize(
    "study",
    [
        "demo --set scenarios.count=4 --set scenarios.held_out=4",
        slow("clairand-2019 --set scenarios.count=2 --set fleet.cars=20 --set horizon.step_minutes=60"),
    ],
    ids=["drawn days", "drawn cars"],
)
def test_the_same_study_gives_the_same_result_in_any_process(tmp_path, monkeypatch, study):
    """The other process has two workers, and a seed of its own for the order of sets."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONHASHSEED", "random")
    line = f"compare {study} --approaches stochastic,direct --gap 0.02".split()
    assert main([*line, "--workers", "1", "--out", "1"]) == 0
    subprocess.run([sys.executable, "-m", "evaopt", *line, "--workers", "2", "--out", "2"], check=True)
    first, second = (xr.load_dataset(tmp_path / run).drop_vars("seconds", errors="ignore") for run in "12")
    xr.testing.assert_equal(first, second)


def test_without_its_extra_a_feeder_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "dss", None)
    with pytest.raises(evaopt.InputError, match=r"pip install '\.\[feeder\]' in evaopt's source folder"):
        evaopt.check("muqbel-2024")
