import gc
from pathlib import Path

import pytest

# How the names of the tests begin that CI has no time for. Most have a quicker sibling. They run with `-m slow`.
SLOW = tuple(Path(__file__).with_name("slow.txt").read_text(encoding="utf-8").splitlines())


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.name.startswith(SLOW):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """Otherwise every full collection looks through all the libraries, which takes a good part of the suite's time."""
    gc.freeze()
    gc.set_threshold(50_000)
