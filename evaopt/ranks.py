"""Processes that run the same steps, each on its own scenarios. Every exchange must be reached by all of them."""

import pickle
import traceback
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from evaopt.errors import EvaoptError

T = TypeVar("T")


class Ranks:
    """One process on its own. A subclass for several gives `rank`, `size`, `exchange`, `gather` and `scatter`."""

    rank = 0
    size = 1
    communicator: Any = None  # MPI's, if that is what connects them

    def exchange(self, value: T) -> list[T]:
        """Every rank's value, in the order of the ranks."""
        return [value]

    def gather(self, value: T) -> list[T]:
        """Like `exchange` on the first rank. The others get an empty list."""
        return [value]

    def scatter(self, values: Sequence[T]) -> T:
        """The first rank gives a value for each rank, and each gets its own. What the others give is ignored."""
        return values[0]

    def own(self, count: int) -> range:
        return deal(count, self.rank, self.size)

    def share(self, own: Sequence[T]) -> list[T]:
        """From the values for each rank's own scenarios, the values for all."""
        return [value for part in self.exchange(list(own)) for value in part]

    def collect(self, own: Sequence[T]) -> list[T]:
        """Like `share` on the first rank. The others get an empty list."""
        return [value for part in self.gather(list(own)) for value in part]

    def from_first(self, job: Callable[[], T]) -> T:
        """Only the first rank does the job, and all get its answer."""
        return self.share([job()] if self.rank == 0 else [])[0]


ALONE = Ranks()


def deal(count: int, rank: int, size: int) -> range:
    """Which of `count` things fall to a rank."""
    return range(rank * count // size, (rank + 1) * count // size)


def pack_failure(error: BaseException, rank: int) -> bytes:
    where = f"In process {rank}:\n{''.join(traceback.format_exception(error))}"
    try:
        packed = pickle.dumps((error, where))
        pickle.loads(packed)
    except Exception:  # not every exception can be rebuilt from its arguments
        return pickle.dumps((EvaoptError(f"{type(error).__name__}: {error}"), where))
    return packed


def unpack_failure(packed: bytes) -> BaseException:
    failure: tuple[BaseException, str] = pickle.loads(packed)
    error, where = failure
    error.__cause__ = RuntimeError(where)  # a traceback does not travel, but its text does
    return error
