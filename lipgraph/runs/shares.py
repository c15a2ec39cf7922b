"""Sharing the memory among a list of images, and the workers that each take whole ones."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from lipgraph.errors import LackOfMemory
from lipgraph.execute import machine
from lipgraph.execute.settings import Settings
from lipgraph.plan.memory import FILE_JOB, LIBRARIES, LLVM, MB

_WORTH_A_PROCESS = 250 * MB
"""With less for each worker, the memory is better spent on pixels than on more copies of the libraries."""
_FOR_A_PATH, _FOR_A_CHARACTER = 2500, 8
"""The bytes held for each file of a batch or a fit: its paths, its stamp, and its entries in lists and tables."""


class Shares(NamedTuple):
    workers: int
    processes: int
    """How many of the workers have a process of their own."""
    memory: int
    """The limit for each worker, as if it were the only one in its process."""


def shares_of(memory: int, workers: int, *, spawn: bool = False) -> Shares:
    """Once one image has loaded LLVM it stays, so it is set aside in each process where any image could."""
    spare = memory - LIBRARIES
    count = max(1, min(workers, spare // (2 * FILE_JOB)))
    processes = min(count, machine.cores()) - 1 if spawn else 0
    while processes and (share := (spare - LLVM - processes * (LIBRARIES + LLVM)) // count) < _WORTH_A_PROCESS:
        processes -= 1
    if not processes:
        share = max(min(spare // count, LLVM), (spare - LLVM) // count)
    return Shares(count, processes, LIBRARIES + share)


class FileList(NamedTuple):
    """The memory that the names of all images take for the whole of a run."""

    megabytes: int

    @classmethod
    def of(cls, paths: Iterable[object]) -> "FileList":
        return cls(sum(_FOR_A_PATH + _FOR_A_CHARACTER * len(str(path)) for path in paths) // MB)

    def leaves(self, settings: Settings) -> Settings:
        if not self.megabytes:
            return settings
        return settings.replaced(memory=max(MB, settings.memory_bytes - self.megabytes * MB))

    def explained(self, error: Exception | None) -> Exception | None:
        """Or else the limit that the error names would not be the user's."""
        if self.megabytes and isinstance(error, LackOfMemory):
            error.args = (f"{error}; the list of files takes another {self.megabytes} MB of --memory",)
        return error

    @contextmanager
    def explaining(self) -> Iterator[None]:
        try:
            yield
        except LackOfMemory as error:
            self.explained(error)
            raise
