"""Whether mpiexec or srun started this process. Only the environment is read, so a plain run never starts MPI."""

import os
from dataclasses import dataclass

SWITCH_VARIABLE = "EVAOPT_MPI"

# A batch script has Slurm's other variables too, but only srun starts a step.
_RANK_AND_SIZE = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


@dataclass(frozen=True)
class Launch:
    rank: int = 0
    size: int = 1


def find_launch() -> Launch:
    if os.environ.get(SWITCH_VARIABLE) != "0":
        for names in _RANK_AND_SIZE:
            rank, size = (os.environ.get(name, "") for name in names)
            if rank.isdecimal() and size.isdecimal():
                return Launch(int(rank), int(size))
    return Launch()
