"""Sharing the memory among workers that each take whole images."""

from typing import NamedTuple

from lipgraph.execute import machine
from lipgraph.plan.memory import FILE_JOB, LIBRARIES, LLVM, MB

_WORTH_A_PROCESS = 250 * MB
"""With less for each worker, the memory is better spent on pixels than on more copies of the libraries."""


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
