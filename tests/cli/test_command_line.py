import math
import subprocess
import sys
from pathlib import Path

import pytest

import evaopt
from commands.one_car import write_study
from evaopt.cli import main
from evaopt.cli.printing import describe
from evaopt.cli.result_tables import print_result
from evaopt.commands import checking
from evaopt.solver.settings import Progress
from results.handmade import earning, result
from support.forked import run_python

SHARED = Path(__file__).parents[3] / "shared"


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EVAOPT_TRACEBACK", raising=False)
    return lambda *arguments: (main([str(argument) for argument in arguments]), *capfd.readouterr())


def test_help_loads_no_heavy_library():
    script = "import sys; from evaopt.cli import main; main(['--help']); print(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "compare" in done.stdout
    assert not {"numpy", "pandas", "pydantic", "pyomo", "xarray", "mpisppy", "highspy"} & set(done.stderr.split())


def test_every_public_name_exists():
    assert all(getattr(evaopt, name) for name in evaopt.__all__)
    assert not hasattr(evaopt, "slove")


def test_in_a_pipe_compare_prints_the_table_and_nothing_else(tmp_path):
    study = write_study(tmp_path, name="[bold]lot[/] \\u001b[2J")
    done = run_python("-m", "evaopt", "compare", study, "--gap", "1e-6")
    lines = done.stdout.splitlines()
    assert done.stderr == ""
    assert lines[0] == r"[bold]lot[/] \x1b[2J"
    assert [line.split()[:3] for line in lines[6:12]] == [
        ["expected-value", "-0.20", "-0.20"],
        ["stochastic", "-0.20", "-0.20"],
        ["robust", "-0.20", "-0.20"],
        ["unmanaged", "-1.00", "-1.00"],
        ["direct", "-1.00", "-1.00"],
        ["perfect-information", "-0.20", "-0.20"],
    ]
    assert lines[12:] == [
        "",
        "In-sample, on the study's 1 scenario, with dispatch that knows the whole day, the stochastic plan earns -0.20 "
        "EUR on average, 0.80 EUR more than unmanaged charging.",
        "Against the stochastic plan, the robust plan earns the same; the expected-value plan earns the same.",
        "",
        "For the other tables, add --details. For charts, use --out and evaopt report.",
    ]


def test_details_follow_the_same_table_and_finding(run, tmp_path):
    arguments = "compare", write_study(tmp_path), "--gap", "1e-6", "--approaches", "stochastic,robust,unmanaged"
    brief, detailed = (run(*arguments, *more)[1].splitlines() for more in ([], ["--details"]))
    assert detailed[9 : len(brief) - 1] == brief[9:-1]  # the table above has times, which differ
    assert ["stochastic", "0.80", "0.80"] in [line.split() for line in detailed]
    assert "costs nothing on average" in detailed[-2]
    assert "fitted to" in detailed[-1]


def test_the_table_of_a_large_fleet_fits_a_terminal(capsys):
    print_result(result(earning("perfect-information", [-123456789, -1], gap=12.3456, seconds=86400)))
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("perfect-information")]
    cells = [cell for row in rows for cell in row.split()[1:]]
    assert cells == ["-30864198", "-123456789", "-123456789", "-", "0.0", "1234.56%", "86400.0"]
    assert max(map(len, rows)) <= 80


def test_from_study_to_bids_and_cars(run, tmp_path):
    status, out, _ = run("solve", write_study(tmp_path), "--method", "ef", "--out", "r.nc")
    assert (status, out.splitlines()[-1]) == (0, "Wrote r.nc.")
    assert run("bids", "r.nc") == (
        0,
        "gate,product,start,end,mw,price\n"
        "day_ahead,day_ahead,2024-01-09T00:00:00+01:00,2024-01-09T01:00:00+01:00,0.0,\n"
        "day_ahead,day_ahead,2024-01-09T01:00:00+01:00,2024-01-09T02:00:00+01:00,0.01,\n",
        "",
    )
    assert run("dispatch", "r.nc", "--out", "cars.csv") == (0, "Wrote 2 rows to cars.csv.\n", "")
    assert (tmp_path / "cars.csv").read_text().splitlines()[2] == "0,2024-01-09T00:00:00+00:00,10.0,0.0"


def test_a_time_limit_is_said_and_is_no_failure(run):
    status, out, _ = run("solve", "demo", "--time-limit", "0")
    assert status == 0
    assert "The time limit stopped the search for the stochastic plan" in out


def test_warnings_are_plain_lines(run, tmp_path):
    status, out, err = run("check", write_study(tmp_path, more="[constants]\nunread = 1\n"))
    assert (status, out.splitlines()[-1]) == (0, "The study is valid, with 1 warning.")
    assert err.startswith("Warning: ") and err.count("\n") == 1


def test_check_counts_a_car_with_trips_once(run):
    lines = run("check", "villanueva-2019")[1].splitlines()
    assert "cars 500 in each scenario" in [" ".join(line.split()) for line in lines]


def test_listings(run):
    assert any(line.startswith("demo ") for line in run("init")[1].splitlines())
    assert "evaopt compare" in run("init", "demo", "mine")[1]
    assert {"energy", "ercot"} <= {line.split()[0] for line in run("plugins", "list")[1].splitlines()}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("solve absent.toml", "absent.toml"),
        ("solve demo --approach [/robust]", "'[/robust]'"),
        ("solve demo --method simplex", "Unknown method"),
        ("compare demo --gap much", "--gap"),
        ("compare demo --workers 0", "workers"),
        ("bids absent.nc", "absent.nc"),
        ("init dmeo", "Did you mean 'demo'"),
        ("slove demo", "slove"),
    ],
)
def test_bad_input_exits_2(run, arguments, words):
    status, out, err = run(*arguments.split())
    assert (status, out) == (2, "")
    assert words in err


@pytest.mark.parametrize(
    ("failure", "start"),
    [
        (evaopt.SolveError("no plan"), "Error: no plan"),
        (KeyError("two\nlines"), "Error: unexpected KeyError"),
        (KeyboardInterrupt(), "Interrupted"),
    ],
)
def test_any_other_failure_is_one_line_and_exits_1(run, monkeypatch, failure, start):
    def fail(_):
        raise failure

    monkeypatch.setattr(checking, "check", fail)
    status, _, err = run("check", "demo")
    assert status == 1
    assert err.startswith(start) and err.count("\n") == 1


def test_progress_shows_only_what_is_known():
    assert (
        describe(Progress("robust", "hedging", 7, -10, -9, 0.1)) == "robust: hedging 7, gap 10.00%, plan -10, bound -9"
    )
    assert describe(Progress("direct", "dispatching", 0, math.nan, math.nan, math.nan)) == "direct: dispatching"


@pytest.mark.skipif(not SHARED.is_dir(), reason="needs the reference cases")
def test_a_reference_case_with_a_clock_change_is_bid_hour_by_hour(run):
    study = SHARED / "cases" / "clock-change" / "study.toml"
    assert run("solve", study, "--method", "ef", "--out", "r.nc")[0] == 0
    for _, rows in evaopt.bids("r.nc").groupby("product"):
        assert len(rows) == evaopt.load_study(study).horizon.hours
        assert rows["start"].tolist()[1:] == rows["end"].tolist()[:-1]
        assert len({start.utcoffset() for start in rows["start"]}) == 2
