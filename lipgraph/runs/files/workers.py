"""Sharing out the small images of a batch, and the memory, among workers."""

from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from threading import Lock
from typing import NamedTuple

from lipgraph.execute import machine
from lipgraph.execute.program import Poll
from lipgraph.execute.runner import Runner
from lipgraph.io.url import as_url
from lipgraph.plan.memory import FILE_JOB, LIBRARIES, LLVM, MB
from lipgraph.runs.files.jobs import BatchJob, Item, RunAlone

LONG_BATCH = 100
"""The images from which processes make up for the time that they take to start."""
_WORTH_A_PROCESS = 250 * MB
"""With less for each worker, the memory is better spent on pixels than on more copies of the libraries."""


class Shares(NamedTuple):
    workers: int
    processes: int
    """How many of the workers have a process of their own."""
    memory: int
    """For each worker, besides the libraries."""


def shares_of(memory: int, workers: int, *, spawn: bool) -> Shares:
    """Once one image has loaded LLVM it stays, so it is set aside in each process where any image could."""
    spare = memory - LIBRARIES
    count = max(1, min(workers, spare // (2 * FILE_JOB)))
    processes = min(count, machine.cores()) - 1 if spawn else 0
    while processes and (share := (spare - LLVM - processes * (LIBRARIES + LLVM)) // count) < _WORTH_A_PROCESS:
        processes -= 1
    if not processes:
        share = max(min(spare // count, LLVM), (spare - LLVM) // count)
    return Shares(count, processes, share)


def _is_worth_spawning(job: BatchJob, items: Sequence[Item]) -> bool:
    """Transfers wait for the network, and share their connections."""
    paths = (path for each in (*items, job.further.values()) for path in each)
    if len(items) < LONG_BATCH or any(map(as_url, paths)):
        return False
    from lipgraph.runs.files.processes import suits_processes

    return suits_processes(job)


def write_side_by_side(
    job: BatchJob,
    items: Sequence[Item],
    runner: Runner,
    tell: Callable[[Path, Exception | None], None],
    *,
    may_spawn: bool,
) -> Sequence[Item]:
    """`tell` hears how each image went, one at a time. Returns those that are left to run alone."""
    spawn = may_spawn and _is_worth_spawning(job, items)
    count, processes, memory = shares_of(job.settings.memory_bytes, min(runner.workers, len(items)), spawn=spawn)
    if count < 2 or runner.shared:
        return items
    job = job._replace(settings=job.settings.replaced(memory=LIBRARIES + memory, workers=runner.workers // count))
    waiting, left, lock = iter(items), set(), Lock()

    def work(number: int, poll: Poll) -> None:
        write = job.write_small
        if number < processes:
            from lipgraph.runs.files.processes import write_in_process

            write = partial(write_in_process, job)
        with closing(write(waiting, poll)) as outcomes:
            for source, error in outcomes:
                with lock:
                    if isinstance(error, RunAlone):
                        left.add(source)
                    else:
                        tell(source, error)

    runner.limited_to(count).reporting_to(None).each("files", work, range(count), lambda *_: None)
    return [item for item in items if item[0] in left]
