"""Where tasks run: in this thread, or on a pool of them. `cluster.py` has the third way."""

import sys
import time
from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from importlib import import_module
from pathlib import Path
from threading import Event, Lock, Semaphore
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

from lipgraph.errors import Cancelled, rewording
from lipgraph.execute.program import Poll, carry_on
from lipgraph.execute.threads import single_threaded, spreading

if TYPE_CHECKING:
    from concurrent.futures import Executor

T = TypeVar("T")
Job = Callable[[Any, Poll], Any]
Deliver = Callable[[int, Any], None]
Progress = Callable[[str, int, int], None]
"""Hears a stage's name, how many of its tasks are done, and how many there are."""
_PATIENCE = 1.0
"""Seconds to wait for the other tasks after a failure or an interrupt."""
_LARGEST_GRAPH = 2048
"""Dask holds kilobytes for each task, and a stack may have tens of thousands of planes."""
_FEW_TASKS = 128
"""Up to this many, importing dask would add a tenth or more to the time that the tasks take."""


class Runner:
    """Runs tasks one after another in the calling thread."""

    shared = False
    """Whether tasks run in other processes."""

    def __init__(
        self, workers: int = 1, progress: Progress | None = None, cancel: Event | None = None, poll: Poll = carry_on
    ) -> None:
        self.workers = workers
        """The tasks that one process runs at a time."""
        self.progress, self._cancel, self._outer_poll = progress, cancel, poll

    @property
    def total_workers(self) -> int:
        return self.workers

    def limited_to(self, workers: int) -> Self:
        """The same runner, with at most this many tasks at a time in each process."""
        limited = copy(self)
        limited.workers = min(workers, self.workers)
        return limited

    def reporting_to(self, progress: Progress | None) -> Self:
        other = copy(self)
        other.progress = progress
        return other

    def poll(self) -> None:
        self._outer_poll()
        if self._cancel and self._cancel.is_set():
            raise Cancelled("the run was cancelled")

    def each(self, label: str, job: Job, items: Sequence[Any], deliver: Deliver) -> None:
        """Run `job(item, poll)` for each item, and deliver its index and result, one at a time and in any order."""
        done, lock = 0, Lock()

        def counted(index: int, result: Any) -> None:
            nonlocal done
            with lock:
                deliver(index, result)
                done += 1
                if self.progress:
                    self.progress(label, done, len(items))

        if self.progress:
            self.progress(label, 0, len(items))
        with single_threaded():
            self._dispatch(job, items, counted)

    def _dispatch(self, job: Job, items: Sequence[Any], deliver: Deliver) -> None:
        for index, item in enumerate(items):
            deliver(index, job(item, self.poll))

    def check_workers(self, code: Any, files: Sequence[Path]) -> None:
        """Refuse unless every worker can load the code and see the files."""

    def close(self) -> None:
        """Let go of the scheduler."""


class ThreadRunner(Runner):
    def _dispatch(self, job: Job, items: Sequence[Any], deliver: Deliver) -> None:
        if len(items) < 2:
            super()._dispatch(job, items, deliver)
            return
        from concurrent.futures import ThreadPoolExecutor

        failed = Event()

        def poll() -> None:
            self.poll()
            if failed.is_set():
                raise Cancelled("another task failed")

        def task(index: int) -> None:
            with running:
                poll()
                deliver(index, job(items[index], poll))

        def start_thread() -> None:
            rewording.set(wording)
            move()

        running, wording, move = Semaphore(self.workers), rewording.get(), spreading(self.workers)
        pool = ThreadPoolExecutor(self.workers, "lipgraph", initializer=start_thread)
        try:
            _schedule(task, len(items), pool, self.workers)
        except BaseException:
            # A task that outlasts the wait is deep in one kernel, and polls before it writes anything.
            failed.set()
            pool.shutdown(wait=False, cancel_futures=True)
            _wait_for(running, self.workers)
            raise
        pool.shutdown()


def _schedule(task: Callable[[int], None], count: int, pool: "Executor", workers: int) -> None:
    from concurrent.futures import as_completed

    # A few tasks need no scheduler, and of many the first keep the workers busy while it is imported.
    direct = 0 if "dask.threaded" in sys.modules else min(count, max(workers, _FEW_TASKS))
    started = [pool.submit(task, index) for index in range(direct)]
    if direct < count:
        import_module("dask.threaded")
    for future in as_completed(started):
        future.result()
    for start in range(direct, count, _LARGEST_GRAPH):
        # Dask takes independent tasks in falling order of their keys; files are best read from the start.
        indices = range(start, min(start + _LARGEST_GRAPH, count))
        tasks = {f"task-{count - index:09}": (partial(task, index),) for index in indices}
        import_module("dask.threaded").get(tasks, list(tasks), pool=pool)


def _wait_for(running: Semaphore, workers: int) -> None:
    deadline = time.monotonic() + _PATIENCE
    taken = [running.acquire(timeout=max(0, deadline - time.monotonic())) for _ in range(workers)]
    if any(taken):  # A thread that has yet to start its task must be able to see the failure, and end.
        running.release(sum(taken))


class Fold(Generic[T]):
    """Merges results along a fixed tree, so that the order in which they arrive changes no bit of the total."""

    def __init__(self, count: int, merge: Callable[[T, T], T]) -> None:
        self._count, self._merge = count, merge
        self._waiting: dict[tuple[int, int], T] = {}

    def add(self, index: int, result: T) -> None:
        width = self._count
        while width > 1:
            if index ^ 1 < width:
                if (width, index ^ 1) not in self._waiting:
                    break
                other = self._waiting.pop((width, index ^ 1))
                result = self._merge(other, result) if index & 1 else self._merge(result, other)
            index, width = index // 2, (width + 1) // 2
        self._waiting[width, index] = result

    @property
    def total(self) -> T:
        return self._waiting[1, 0]
