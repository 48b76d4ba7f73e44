import json
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmark reads /proc")


@pytest.mark.slow
def test_a_tiny_run_is_checked_saved_and_tabulated(tmp_path):
    out = tmp_path / "rows.json"
    command = [sys.executable, Path(__file__).with_name("run.py"), "2000", "--baseline", "highs", "--tiny", "--patient"]
    printed = subprocess.run([*command, "--out", out], capture_output=True, text=True, check=True).stdout
    rows = json.loads(out.read_text())
    assert {row["run"]: row["outcome"] for row in rows} == {"evaopt auto": "done", "evaopt ph": "done", "highs": "done"}
    assert all(row["peak_gib"] > 0 for row in rows)
    assert "| 2,000 × 20 | `auto`: 10 times as fast as the fastest baseline |" in printed
