"""One run at a time writes to a path, and a backtest resumes only from its own days."""

import errno
import json
import subprocess
import sys
from functools import partial

import pytest

import evaopt
from backtesting.lived import daily, prices, write
from evaopt import EvaoptWarning, InputError
from evaopt.api import Market, register_plugin, unregister_plugin
from evaopt.results.storage import output

# 5 to 16 kWh on 1 to 12 January, from 08:00 to 11:00, at 100 per MWh.
PROFITS = [-1.3, -1.4, -1.5]


def make_study(folder, price=100, more=""):
    return write(folder, prices(day_ahead=(price, {})), daily(8, 11, range(5, 17)), more=more)


def run(study, out, start="2024-01-09", end="2024-01-11", approaches="direct", **options):
    return evaopt.backtest(study, start, end, approaches=approaches, out=out, **options)


def two_days(study, out):
    """The lines of a run's progress after two days."""

    def stop(line):
        if line.startswith("2024-01-10"):
            raise KeyboardInterrupt

    run(study, out, on_progress=stop)
    return out.with_suffix(".nc.progress").read_bytes().splitlines(keepends=True)


@pytest.mark.parametrize("second", [run, evaopt.solve, evaopt.compare, evaopt.frontier, evaopt.invest])
def test_a_second_writer_is_refused_and_harms_nothing(tmp_path, second):
    study, out, refused = make_study(tmp_path), tmp_path / "out.nc", []

    def intrude(line):
        with pytest.raises(InputError, match="another run is writing") as caught:
            second(study, out=tmp_path / ".." / tmp_path.name / "out.nc")
        refused.append(caught)

    assert run(study, out, on_progress=intrude)["profit"].values.ravel() == pytest.approx(PROFITS)
    assert len(refused) == 3
    assert {path.name for path in tmp_path.iterdir()} == {"out.nc", "prices.csv", "sessions.csv", "study.toml"}


def test_a_killed_writer_does_not_block_the_resume(tmp_path):
    study, out, lines = make_study(tmp_path), tmp_path / "out.nc", []
    script = (
        "import evaopt, sys; evaopt.backtest(sys.argv[1], '2024-01-09', '2024-01-11', approaches='direct', "
        "out=sys.argv[2], on_progress=lambda line: (print(line, flush=True), input()))"
    )
    with subprocess.Popen([sys.executable, "-c", script, study, out], stdin=-1, stdout=-1) as first:
        assert first.stdout.readline().startswith(b"2024-01-09 done")
        with pytest.raises(InputError, match="another run is writing"):
            run(study, out)
        first.kill()
        first.wait()
    assert run(study, out, on_progress=lines.append)["profit"].values.ravel() == pytest.approx(PROFITS)
    assert lines[0].startswith("Resuming after 2024-01-09")


def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch):
    def unsupported(descriptor):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(output, "_lock", unsupported)
    with pytest.warns(EvaoptWarning, match="has no locks"), output.claiming(tmp_path / "out.nc"):
        pass


@pytest.fixture(scope="module")
def begun(tmp_path_factory):
    """A study, and the progress of its first two days."""
    study = make_study(tmp_path_factory.mktemp("begun"))
    return study, two_days(study, study.with_name("out.nc"))


@pytest.fixture(scope="module")
def foreign(tmp_path_factory):
    """The second day of a dearer study."""
    study = make_study(tmp_path_factory.mktemp("dear"), 900)
    return two_days(study, study.with_name("out.nc"))[2]


@pytest.mark.parametrize("damage", ["repeated", "swapped", "foreign", "edited", "torn", "unsealed", "old"])
def test_a_record_that_does_not_belong_is_not_used(begun, foreign, tmp_path, damage):
    (study, (heading, first, second)), out = begun, tmp_path / "out.nc"
    unsealed = foreign.partition(b" ")[2]
    edited = json.loads(second[65:])
    edited["accounts"]["direct"]["cash"]["day_ahead"] = -983
    lines = {
        "repeated": [heading, first, first, second],
        "swapped": [heading, second, first],
        "foreign": [heading, first, foreign],
        "edited": [heading, first, second[:65] + json.dumps(edited).encode()],
        "torn": [heading, first[:200], second],
        "unsealed": [heading, unsealed],
        "old": [b"evaopt backtest progress " + 64 * b"0" + b"\n", unsealed],
    }
    out.with_suffix(".nc.progress").write_bytes(b"".join(lines[damage]))
    with pytest.warns(EvaoptWarning, match="starts afresh" if damage == "old" else "out of place"):
        assert run(study, out)["profit"].values.ravel() == pytest.approx(PROFITS)


@pytest.mark.parametrize("change", ["gap", "approaches", "start", "market option", "sessions"])
def test_any_change_starts_afresh(tmp_path, change):
    study, out = make_study(tmp_path), tmp_path / "out.nc"
    two_days(study, out)
    options = {"gap": {"gap": 0.1}, "approaches": {"approaches": "direct,robust"}, "start": {"start": "2024-01-10"}}
    if change == "market option":
        study = evaopt.load_study(study)
        study.markets["energy"]["imbalance_fee"] = 6
    elif change == "sessions":
        daily(8, 11, 1).to_csv(tmp_path / "sessions.csv", index=False)
    with pytest.warns(EvaoptWarning, match="starts afresh"):
        run(study, out, **options.get(change, {}))


@pytest.mark.parametrize("has_file", [True, False])
def test_an_edited_plugin_starts_afresh(tmp_path, monkeypatch, request, has_file):
    def define(fee):
        module = type(sys)("levy")
        code = (
            "class Levy(Market):\n    name = 'levy'\n    def build(self, desk): pass\n"
            f"    def settle_direct(self, desk, load_kw): desk.pay('levy', {fee}, load_kw)\n"
        )
        if has_file:
            module.__file__ = str(tmp_path / "levy.py")
            (tmp_path / "levy.py").write_text(code)
        module.Market = Market
        monkeypatch.setitem(sys.modules, "levy", module)
        exec(code, vars(module))
        request.addfinalizer(partial(unregister_plugin, register_plugin(module.Levy)))

    study, out, lines = make_study(tmp_path, more="[markets.levy]"), tmp_path / "out.nc", []
    define(900)
    progress = b"".join(two_days(study, out))
    run(study, out, on_progress=lines.append)
    assert lines[0].startswith("Resuming")
    out.with_suffix(".nc.progress").write_bytes(progress)
    define(100)
    with pytest.warns(EvaoptWarning, match="starts afresh"):
        assert run(study, out)["profit"].values.ravel() == pytest.approx([2 * each for each in PROFITS])
