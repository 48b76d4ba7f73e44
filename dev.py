#!/usr/bin/env python3
"""Run the demo, the tests or the linters, in a virtual environment that this script sets up.

python3 dev.py demo [options of evaopt compare]
python3 dev.py test [options of pytest]
python3 dev.py lint
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PROGRAMS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = PROGRAMS / "python"
STAMP = VENV / "evaopt-installed"
OLDEST_PYTHON = (3, 11)
# MPI comes as a wheel only for these systems.
ALL_EXTRAS = "[dev,feeder,mpi]" if sys.platform in ("linux", "darwin") else "[dev,feeder]"

LINTERS = [["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"], ["lint-imports", "--no-logo"]]


def run(*command, **options):
    return subprocess.run([str(part) for part in command], cwd=ROOT, check=False, **options).returncode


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


def main(task="", *options):
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("evaopt needs Python {}.{} or newer.".format(*OLDEST_PYTHON))
    if task == "demo":
        install("")
        return run(PYTHON, "-m", "evaopt", "compare", "demo", *options)
    if task == "test":
        install(ALL_EXTRAS)
        return run(PYTHON, "-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile", *options)
    if task == "lint":
        install(ALL_EXTRAS)
        failures = [name for name, *arguments in LINTERS if run(PROGRAMS / name, *arguments)]
        return 1 if failures else 0
    print(__doc__, file=sys.stderr)
    return 0 if task in ("-h", "--help") else 2


if __name__ == "__main__":
    try:
        sys.exit(main(*sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(1)
