#!/usr/bin/env python3
"""Run the demo, the tests, the linters or a trial of the wheel, in virtual environments that this script sets up.

python3 dev.py demo [options of evaopt compare]
python3 dev.py test [options of pytest]
python3 dev.py lint
python3 dev.py wheel
"""

import hashlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PROGRAMS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = PROGRAMS / "python"
STAMP = VENV / "evaopt-installed"
OLDEST_PYTHON = (3, 11)
# MPI comes as a wheel only for these systems.
ALL_EXTRAS = "[dev,feeder,mpi]" if sys.platform in ("linux", "darwin") else "[dev,feeder]"

LINTERS = [
    ["ruff", "check", "."],
    ["ruff", "format", "--check", "."],
    ["mypy"],
    ["lint-imports", "--no-logo"],
    ["mkdocs", "build", "--strict"],
]
WHEEL_TRIALS = [
    "compare demo --set scenarios.held_out=5 --out demo.nc",
    "bids demo.nc --approach robust --out bids.csv",
    "plugins new trial",
]


def run(*command, cwd=ROOT, **options):
    return subprocess.run([str(part) for part in command], cwd=cwd, check=False, **options).returncode


def has_pip():
    try:
        return run(PYTHON, "-m", "pip", "--version", capture_output=True) == 0
    except OSError:
        return False


def install(extra):
    """Install evaopt, unless this pyproject.toml is already installed from this folder with `extra` or with all."""
    digest = hashlib.sha256(os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if STAMP.exists() and STAMP.read_text() in (digest + extra, digest + ALL_EXTRAS):
        return
    print("Installing evaopt in .venv. The first time takes a minute or two.", file=sys.stderr)
    if not has_pip() and run(sys.executable, "-m", "venv", VENV, stdout=sys.stderr):
        sys.exit("Could not make .venv. On Debian and Ubuntu, install the package python3-venv first.")
    pip = [PYTHON, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    if run(*pip, "install", "--editable", "." + extra, stdout=sys.stderr):
        sys.exit("Could not install evaopt: see pip's message above.")
    STAMP.write_text(digest + extra)


def try_wheel():
    """Build the wheel, install it with no extra in a new environment outside the checkout, and use it there."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        programs = folder / "env" / PROGRAMS.name
        pip = [programs / "python", "-m", "pip", "--quiet", "--disable-pip-version-check"]
        own = {"cwd": folder, "env": {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}}
        if (
            run(sys.executable, "-m", "venv", folder / "env", **own)
            or run(*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT, **own)
            or run(*pip, "install", "--no-compile", *folder.glob("*.whl"), **own)
            or any(run(programs / "evaopt", *line.split(), **own) for line in WHEEL_TRIALS)
        ):
            sys.exit("The wheel failed: see the message above.")
        log = folder / "log.txt"
        with log.open("w") as file:
            status = run(programs / "evaopt", "check", "muqbel-2024", stderr=file, **own)
        if status != 2 or "pip install '.[feeder]'" not in log.read_text():
            sys.exit("Without its extra, a study with a feeder did not say how to install it:\n" + log.read_text())
    print("The wheel works.")
    return 0


def main(task="", *options):
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("evaopt needs Python {}.{} or newer.".format(*OLDEST_PYTHON))
    if task == "demo":
        install("")
        return run(PYTHON, "-m", "evaopt", "compare", "demo", *options)
    if task == "test":
        install(ALL_EXTRAS)
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already keep every core busy
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process that a test starts compiles evaopt anew
        return run(PYTHON, "-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile", *options)
    if task == "lint":
        install(ALL_EXTRAS)
        failures = [name for name, *arguments in LINTERS if run(PROGRAMS / name, *arguments)]
        return 1 if failures else 0
    if task == "wheel":
        return try_wheel()
    print(__doc__, file=sys.stderr)
    return 0 if task in ("-h", "--help") else 2


if __name__ == "__main__":
    try:
        sys.exit(main(*sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(1)
