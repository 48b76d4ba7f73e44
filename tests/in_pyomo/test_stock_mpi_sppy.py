"""Stock mpi-sppy runs a study: its classes from a script, and its driver on real MPI ranks."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import evaopt
from support.audit import QUIET, near
from support.cases import ANY_SIZE, Car, Case, Day
from support.forked import run_python

pytestmark = QUIET
MPIEXEC = Path(sys.executable).with_name("mpiexec")
needs_mpi = pytest.mark.skipif(not MPIEXEC.exists(), reason="needs the mpi extra")
DRIVER = ["-m", "mpisppy.generic_cylinders", "--module-name", "evaopt.sppy"]

# A newsvendor: a kWh costs 0.1, and 0.05 more if it is missing or left over. The median need is 6 kWh.
NEEDS = [(2, 1), (6, 2), (8, 1)]
OPTIMUM = -(0.1 * 5.5 + 0.05 * (4 + 2) / 4)


@pytest.fixture
def newsvendor(tmp_path):
    days = [Day([Car(0, 1, kwh, 10)], {"day_ahead": 100}, weight) for kwh, weight in NEEDS]
    return Case(days, 1, energy={"imbalance_fee": 50}).write(tmp_path)


@pytest.fixture
def uneven_tree(tmp_path):
    """The energy auction has nodes of three and of two scenarios, listed out of order. They buy 6 and 9 kWh."""
    needs = [(2, 1, "a"), (9, 3, "b"), (6, 2, "a"), (4, 1, "b"), (8, 1, "a")]
    prices = {"day_ahead": 100, "fcr_d_up": 0}
    days = [Day([Car(0, 1, kwh, 10)], prices, weight, {"day_ahead": node}) for kwh, weight, node in needs]
    earlier = {"fcr_sweden": {"products": ["fcr_d_up"], "second_auction": False, **ANY_SIZE}}  # it pays nothing
    study = Case(days, 1, energy={"imbalance_fee": 50}, markets=earlier).write(tmp_path)
    return study, -(0.1 * 53 + 0.05 * (4 + 2 + 5)) / 8


def run(*command, folder):
    done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_classes_take_an_uneven_tree(uneven_tree):
    from mpisppy.opt.ef import ExtensiveForm
    from mpisppy.opt.ph import PH

    study, optimum = uneven_tree
    own = evaopt.scenario_models(study)
    assert own.names == ["s0", "s2", "s4", "s1", "s3"]
    whole = ExtensiveForm({"solver": "highs"}, own.names, own.creator, all_nodenames=own.node_names)
    whole.solve_extensive_form()
    assert [whole.get_objective_value(), evaopt.read_model(whole.ef)["objective"].item()] == near([optimum] * 2)
    options = {"solver_name": "highs", "PHIterLimit": 30, "defaultPHrho": 0.02, "convthresh": 1e-4}
    options |= {"verbose": False, "display_progress": False, "linearize_proximal_terms": True}
    hedging = PH(
        options | {"proximal_linearization_tolerance": 1e-4}, own.names, own.creator, all_nodenames=own.node_names
    )
    _, _, foresight = hedging.ph_main()
    assert foresight == near(-5.3 / 8)
    assert optimum - 1e-6 <= hedging.post_solve_bound() <= optimum + 0.005


def test_the_driver_solves_the_extensive_form(uneven_tree):
    study, optimum = uneven_tree
    printed = run_python(*DRIVER, "--study", study, "--EF", "--EF-solver-name", "highs", folder=study.parent).stdout
    assert float(re.search(r"EF objective: (\S+)", printed)[1]) == near(optimum)


@needs_mpi
def test_a_hub_and_two_spokes_bracket_the_optimum(uneven_tree):
    study, optimum = uneven_tree
    options = "--solver-name highs --linearize-proximal-terms --default-rho 0.02 --max-iterations 200 --rel-gap 0.01"
    options += " --lagrangian --xhatshuffle --intra-hub-conv-thresh -1"
    command = [MPIEXEC, "-n", "3", sys.executable, "-m", "mpi4py", *DRIVER, "--study", study, *options.split()]
    last = run(*command, folder=study.parent).split("Statistics at termination")[1].splitlines()[2]
    bound, plan = map(float, last.split()[-4:-2])
    assert optimum - 0.02 <= plan <= optimum + 1e-4
    assert optimum - 1e-4 <= bound <= optimum + 0.02


def test_the_confidence_interval_finds_a_poor_plans_gap(newsvendor):
    """Buying nothing misses 5.5 kWh on average, where the best plan misses 1.5: a gap of 0.2."""
    np.save(newsvendor.with_name("plan.npy"), [0.0])
    options = "--EF --EF-solver-name highs --mmw-num-batches 3 --mmw-batch-size 12 --mmw-start 3"
    options += " --mmw-xhat-input-file-name plan.npy"
    printed = run_python(*DRIVER, "--study", newsvendor, *options.split(), folder=newsvendor.parent).stdout
    assert float(re.search(r"EF objective: (\S+)", printed)[1]) == near(OPTIMUM)
    assert abs(float(re.search(r"'Gbar': (?:np.float64\()?([-\d.]+)", printed)[1])) == pytest.approx(0.2, abs=0.07)


def test_the_driver_refuses_a_part_of_the_scenarios(newsvendor, capsys):
    from mpisppy.utils.config import Config

    from evaopt import sppy

    sppy.inparser_adder(cfg := Config())
    cfg.study, cfg.num_scens = str(newsvendor), 2
    with pytest.raises(SystemExit, match="2"):
        sppy.kw_creator(cfg)
    assert "has 3 scenarios" in capsys.readouterr().err


@needs_mpi
def test_a_script_gets_mpi_after_evaopt_has_hedged_without_it(newsvendor):
    script = (
        "import sys, evaopt, evaopt.solver.consensus\n"
        "before = evaopt.solve('study.toml', gap=0)['objective'].item()\n"
        "assert 'mpi4py.MPI' not in sys.modules\n"
        "import mpisppy.spin_the_wheel\n"
        "assert mpisppy.haveMPI\n"
        "print(before, evaopt.solve('study.toml', gap=0)['objective'].item())"
    )
    printed = run_python("-c", script, folder=newsvendor.parent).stdout
    assert [float(each) for each in printed.split()[-2:]] == near([OPTIMUM] * 2)
