"""What a pool or a cluster needs of a job, be it a leaderboard's or a benchmark's."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from threadpoolctl import threadpool_limits

from cps_bench.runs.failures import Failure
from cps_bench.runs.processes import SHARED_GPU, by_default
from cps_bench.runs.sources import Source

End_co = TypeVar("End_co", covariant=True)

_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Outcome(Generic[End_co]):
    """How a job ended.

    Attributes:
        printed: The last of what the user's code printed.
        confirmed: Whether `end` was kept from before.
        files: What it saved on another machine, by path from its folder.
    """

    end: End_co | Failure
    printed: str = ""
    confirmed: bool = False
    files: Mapping[str, bytes] = field(default_factory=dict)


class Work(Protocol):
    """A dataclass that describes one job."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def source(self) -> Source | None:
        """The user's code that it runs, which a cluster must be sent; None for our own."""

    def perform(self) -> Outcome[Any]:
        """Do the job. Whatever the user's code does wrong is reported, and not raised."""


Executor = Callable[[Sequence[Work]], Iterator[tuple[int, Outcome[Any]]]]
"""Gives each job's place in the list and its outcome, as soon as it ends."""


@contextmanager
def alone_in_process() -> Iterator[None]:
    """Use one thread and no more of a GPU than is needed.

    Other jobs are kept waiting, since thread limits and global seeds are shared.
    """
    with _ONE_AT_A_TIME, threadpool_limits(1), by_default(SHARED_GPU):
        yield
