"""Processes that run the same steps, each on its own scenarios. Every exchange must be reached by all of them."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

T = TypeVar("T")


class Ranks:
    """One process on its own. A subclass for several gives `rank`, `size` and `exchange`."""

    rank = 0
    size = 1
    communicator: Any = None  # MPI's, if that is what connects them

    def exchange(self, value: T) -> list[T]:
        """Every rank's value, in the order of the ranks."""
        return [value]

    def own(self, count: int) -> range:
        return range(self.rank * count // self.size, (self.rank + 1) * count // self.size)

    def share(self, own: Sequence[T]) -> list[T]:
        """From the values for each rank's own scenarios, the values for all."""
        return [value for part in self.exchange(list(own)) for value in part]

    def from_first(self, job: Callable[[], T]) -> T:
        """Only the first rank does the job, and all get its answer."""
        return self.share([job()] if self.rank == 0 else [])[0]


ALONE = Ranks()
