"""How many workers the command line starts when it is not told."""

import os

# Each worker holds its own programmes, and a container may show far more cores than it is allowed to use.
_MOST_WORKERS = 8


def usual_workers() -> int:
    """One for each core that this process may run on."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_WORKERS)
