import datetime as dt

import pytest
import xarray as xr

import evaopt
from backtesting.lived import daily, prices, run, write
from evaopt import EvaoptWarning, InputError
from evaopt.cli import main
from support.slow import slow

DAYS = ("2024-01-09", "2024-01-11")


@pytest.fixture
def study(tmp_path):
    return write(tmp_path, prices(day_ahead=(50, {22: 100, 2: 20})), daily(22, 30, range(5, 17)))


def interrupt_after(day):
    def listen(line):
        if line.startswith(day):
            raise KeyboardInterrupt

    return listen


def test_an_interrupted_run_keeps_its_days_and_resumes_to_the_same_result(study, tmp_path):
    out, progress, lines = tmp_path / "out.nc", tmp_path / "out.nc.progress", []
    cut = run(study, *DAYS, out=out, on_progress=interrupt_after("2024-01-10"))
    assert (cut.attrs["status"], cut.sizes["day"]) == ("interrupted", 2)
    progress.write_bytes(progress.read_bytes() + b'{"skipped": "", "warn')
    with pytest.warns(EvaoptWarning, match="line 4, is damaged"):
        run(study, *DAYS, out=out, on_progress=lines.append)
    assert [line[:16] for line in lines[:2]] == ["Resuming after 2", "2024-01-11 done:"]
    assert not progress.exists()
    with xr.open_dataset(out) as resumed:
        xr.testing.assert_equal(resumed, run(study, dt.date(2024, 1, 9), dt.date(2024, 1, 11), workers=2))
        for name, data in resumed.variables.items():
            assert data.attrs["long_name"], name
            assert "units" in data.attrs | data.encoding, name
    for export in (evaopt.bids, evaopt.dispatch):
        with pytest.raises(InputError, match="this is a backtest"):
            export(out)


def test_progress_from_other_inputs_is_not_used(study, tmp_path):
    run(study, *DAYS, ["direct"], out=tmp_path / "out.nc", on_progress=interrupt_after("2024-01-09"))
    prices(day_ahead=(0, {})).to_csv(tmp_path / "prices.csv")
    with pytest.warns(EvaoptWarning, match="starts afresh"):
        assert not run(study, *DAYS, ["direct"], out=tmp_path / "out.nc")["profit"].any()


def test_the_command_prints_the_share_of_the_possible_gain(tmp_path, capsys):
    study = write(tmp_path, prices(day_ahead=(100, {9: 20})), daily(8, 11, 10))
    assert main(["backtest", str(study), "--from", "2024-01-08", "--to", "2024-01-12", "--details"]) == 0
    printed = capsys.readouterr()
    rows = [line.split() for line in printed.out.splitlines() if line.startswith("stochastic  ")]
    assert [rows[0][1:3], rows[1][1:4]] == [["-1.00", "-0.20"], ["4.00", "0.80", "100%"]]
    assert "day 5 of 5" in printed.err


def test_a_study_of_one_known_day_uses_history_or_says_that_it_peeks(tmp_path):
    study = write(tmp_path, prices(day_ahead=(100, {9: 20})), daily(8, 11, 10), scenarios="")
    with pytest.warns(EvaoptWarning, match="from history"):
        assert run(study, approaches=["direct"]).attrs["known_in_advance"] == ""
    with pytest.warns(EvaoptWarning, match="KNOWN IN ADVANCE"):
        assert run(study, "2024-01-01").attrs["known_in_advance"] == "prices, calls and cars"


@pytest.mark.filterwarnings("ignore::evaopt.EvaoptWarning")
@pytest.mark.parametrize(
    ("name", "day", "cars"),
    [("clairand-2019", "2019-10-15", 12), slow("gao-2021", "2019-11-06", 8), ("villanueva-2019", "2019-04-04", 4)],
)
def test_the_papers_markets_and_drawn_fleets(name, day, cars):
    study = evaopt.load_study(name)
    fleet = study.fleet.model_copy(update={"cars": cars, "scale": 10})
    horizon = study.horizon.model_copy(update={"step_minutes": 60})
    study = study.model_copy(update={"fleet": fleet, "horizon": horizon})
    result = run(study, day, approaches=["expected-value", "direct", "perfect-information"], time_limit=1)
    whole = result["session_energy"][:, result["session_is_whole"].values]
    assert (whole >= whole.sel(approach="direct") - 1e-5).all()
    assert result["profit"].sum("day").idxmax().item() == "perfect-information"
    planned = evaopt.check(study).tree.scenarios
    drawn = {stamp.tz_convert(None) for scenario in planned for stamp in scenario.sessions["arrival"]}
    assert len(drawn & set(result["session_arrival"].to_series())) <= 1  # trips begin with the day


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": "9 January"}, "not a date"),
        ({"end": "2024-01-08"}, "before it starts"),
        ({"start": "2024-02-01"}, "no day can be backtested"),
        ({"out": "no/such/folder/out.nc"}, "folder does not exist"),
    ],
)
def test_bad_input(study, arguments, message):
    with pytest.raises(InputError, match=message):
        run(study, **arguments)


def test_listed_scenarios_are_refused(tmp_path):
    study = write(tmp_path, prices(day_ahead=(50, {})), daily(8, 11, 10).assign(scenario="a"), scenarios="")
    with pytest.raises(InputError, match="scenarios are listed"):
        run(study)


def test_ctrl_c_in_the_search_for_the_best_in_hindsight_keeps_the_days(study, tmp_path):
    with pytest.warns(EvaoptWarning, match="perfect-information is left out"):
        cut = run(study, *DAYS, out=tmp_path / "out.nc", on_progress=interrupt_after("Finding"))
    assert (cut.attrs["status"], cut.sizes["day"], cut.sizes["approach"]) == ("interrupted", 3, 2)
    assert (tmp_path / "out.nc.progress").exists()


def test_progress_under_another_set_is_not_used(study, tmp_path, capsys):
    out, loaded = tmp_path / "out.nc", evaopt.load_study(study)
    doubled = loaded.replace({"fleet.scale": 2})
    cut = run(doubled, *DAYS, ["direct"], out=out, on_progress=interrupt_after("2024-01-09"))
    options = f"--from {DAYS[0]} --to {DAYS[1]} --approaches direct --set fleet.scale=6"
    assert main(["backtest", str(study), "--out", str(out), *options.split()]) == 0
    assert "starts afresh" in capsys.readouterr().err
    assert xr.load_dataset(out)["profit"][0, 0].item() == pytest.approx(3 * cut["profit"].item())
