"""Python in a process of its own, without the seconds that it takes to load the libraries.

The process is a copy of one that has loaded them and nothing of evaopt. A test of what is loaded, or of MPI, or of
Python's own start, uses `subprocess`.
"""

import gc
import multiprocessing
import os
import runpy
import site
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType

LIBRARIES = ["xarray", "h5netcdf", "scipy.stats", "pyomo.core", "highspy", "numba", "matplotlib.figure", "pytest"]


def run_python(*arguments, folder=".", packages=None, python=sys.executable, status=0):
    """As `python -c CODE …`, `python -m MODULE …` or `python SCRIPT …`. Another `python` comes with its `packages`."""
    arguments = [str(each) for each in arguments]
    if sys.platform == "linux":
        done = _in_a_copy(arguments, Path(folder).resolve(), packages)
    else:
        done = subprocess.run([python, *arguments], cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == status, f"{arguments} ended with {done.returncode}\n{done.stdout}\n{done.stderr}"
    return done


def _in_a_copy(arguments, folder, packages):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(LIBRARIES)
    readers, writers = zip(context.Pipe(duplex=False), context.Pipe(duplex=False), strict=True)
    child = context.Process(target=_run, args=(arguments, folder, packages, dict(os.environ), writers))
    child.start()
    for writer in writers:
        writer.close()
    with ThreadPoolExecutor() as threads:
        out, err = threads.map(_read, readers)
    child.join()
    return subprocess.CompletedProcess(arguments, child.exitcode, out, err)


def _read(pipe):
    with pipe, open(pipe.fileno(), encoding="utf-8", closefd=False) as stream:
        return stream.read()


def _run(arguments, folder, packages, environment, writers):
    gc.freeze()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, writer in enumerate(writers, start=1):
        os.dup2(writer.fileno(), descriptor)
    sys.stdout, sys.stderr = (os.fdopen(descriptor, "w", encoding="utf-8", closefd=False) for descriptor in (1, 2))
    if packages:
        site.addsitedir(packages)
    first, *others = arguments
    if first == "-m":
        sys.argv = others
        runpy.run_module(others[0], run_name="__main__", alter_sys=True)
    elif first == "-c":
        sys.argv, sys.modules["__main__"] = ["-c", *others[1:]], ModuleType("__main__")
        exec(others[0], vars(sys.modules["__main__"]))
    else:
        sys.argv = arguments
        sys.path.insert(0, str(Path(first).resolve().parent))
        runpy.run_path(first, run_name="__main__")
