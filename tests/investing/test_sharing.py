"""Work that is shared among approaches, days and cores must give what it would give alone."""

import os

import numpy as np
import pytest
import xarray as xr

import evaopt
from evaopt.cli import main
from evaopt.investing import sizes
from evaopt.investing.cores import usual_workers
from support.audit import QUIET
from support.slow import slow

pytestmark = QUIET

PRICES = {"day_ahead": np.random.default_rng(0).uniform(0, 100, 24 * 21)}


@pytest.mark.parametrize("fleet", [slow({}), {"site_limit_kw": 1500}])
def test_another_approach_is_worth_what_it_is_in_a_study_of_its_own(make_study, fleet):
    names = ["robust", "expected-value"]
    tariffs = {"tariffs": [0.06, 0.08]}  # behind a limit, each is solved
    together = evaopt.invest(make_study(series=PRICES, fleet=fleet, invest=tariffs | {"other_approaches": names}))
    for name in names:
        alone = evaopt.invest(make_study(series=PRICES, fleet=fleet, invest=tariffs | {"approach": name}))
        assert float(together["approach_npv"].sel(approach=name).max()) == pytest.approx(float(alone["npv"].max()))


@pytest.mark.parametrize(("kept_slots", "builds_of_a_day"), [(sizes._KEPT_SLOTS, 1), (0, 3)])
def test_a_day_is_built_once_for_all_approaches_unless_it_is_large(
    make_study, monkeypatch, kept_slots, builds_of_a_day
):
    built, build = [], sizes.build_problem
    monkeypatch.setattr(sizes, "_KEPT_SLOTS", kept_slots)
    monkeypatch.setattr(sizes, "build_problem", lambda tree, *rest: built.append(tree) or build(tree, *rest))
    evaopt.invest(make_study(series=PRICES, invest={"other_approaches": ["robust", "direct"]}))
    assert sum(len(tree.scenarios) == 2 for tree in built) == 7 * builds_of_a_day


@pytest.mark.parametrize(("cores", "workers"), [(1, 1), (3, 3), (96, 8)])
def test_the_usual_workers_are_the_cores_that_may_be_used_up_to_eight(monkeypatch, cores, workers):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(cores)), raising=False)
    assert usual_workers() == workers
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(os, "cpu_count", lambda: cores)
    assert usual_workers() == workers


@pytest.mark.parametrize(("options", "workers"), [([], 2), (["--workers", "1"], 1)])
def test_the_command_uses_every_core_unless_told(make_study, tmp_path, monkeypatch, options, workers):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    (tmp_path / "study.toml").write_text(make_study().to_toml())
    assert main(["invest", str(tmp_path / "study.toml"), "--out", str(tmp_path / "r.nc"), *options]) == 0
    result = xr.load_dataset(tmp_path / "r.nc")
    assert f'"workers": {workers}' in result.attrs["settings"]
    assert result["npv"].sel(tariff=0.06) == pytest.approx(200 * (728 * 0.4 - 40))
