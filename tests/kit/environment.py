"""A throwaway Python environment that sees this one's packages, and takes installs of its own."""

import os
import shlex
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from support.forked import run_python


class Environment:
    def __init__(self, folder: Path):
        venv.create(folder, symlinks=os.name != "nt")
        paths = sysconfig.get_paths("venv", vars={"base": folder, "platbase": folder})
        self.python = Path(paths["scripts"]) / Path(sys.executable).name
        self.packages = Path(paths["purelib"])
        borrowed = "".join(f"import site; site.addsitedir({each!r})\n" for each in site.getsitepackages())
        (self.packages / "borrowed.pth").write_text(borrowed)

    def run(self, command: str, folder: Path, status: int = 0) -> subprocess.CompletedProcess:
        """Run a line as typed in a shell where this environment is active."""
        program, *arguments = shlex.split(command)
        line = arguments if program == "python" else ["-m", program, *arguments]
        if program != "pip":
            return run_python(*line, folder=folder, packages=self.packages, python=self.python, status=status)
        quick = os.environ | {"PIP_DISABLE_PIP_VERSION_CHECK": "1", "PIP_COMPILE": "0"}
        done = subprocess.run([self.python, *line], cwd=folder, env=quick, capture_output=True, text=True, check=False)
        assert done.returncode == status, f"{command}\n{done.stdout}\n{done.stderr}"
        return done
