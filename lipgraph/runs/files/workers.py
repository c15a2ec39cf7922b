"""Sharing out the small images of a batch among threads and processes."""

from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from threading import Lock

from lipgraph.execute.program import Poll
from lipgraph.execute.runner import Runner
from lipgraph.io.url import as_url
from lipgraph.runs.files.jobs import BatchJob, Item, RunAlone
from lipgraph.runs.shares import shares_of

LONG_BATCH = 100
"""The images from which processes make up for the time that they take to start."""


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
    job = job._replace(settings=job.settings.replaced(memory=memory, workers=runner.workers // count))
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
