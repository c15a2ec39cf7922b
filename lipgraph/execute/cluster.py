"""Running tasks on dask.distributed. Workers use shared storage; only programs and statistics cross the network."""

import mmap
import os
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Semaphore
from typing import Any

from lipgraph.errors import LipgraphError, LipgraphWarning, UsageError, missing_extra
from lipgraph.execute.program import carry_on
from lipgraph.execute.runner import Deliver, Job, Progress, Runner
from lipgraph.execute.settings import Settings
from lipgraph.execute.threads import single_threaded
from lipgraph.io.shared import TaskWrites, commit
from lipgraph.io.url import as_url
from lipgraph.version import __version__

_PATIENCE = 10
"""Seconds to wait for the scheduler, and for its first worker."""
_RESTART = 30
"""Seconds to wait for a new worker once all are gone."""
_SHARING = "inputs, outputs and scratch must be on storage that all share, at the same path"


class ClusterLost(LipgraphError):
    """There is no scheduler or no worker left, so no further run can succeed either."""


def _pickled(value: Any) -> bytes:
    import cloudpickle

    return cloudpickle.dumps(value)


def _unpickled(data: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(data)


@cache
def _slots(workers: int) -> Semaphore:
    """A worker may have more threads than the memory has room for tasks."""
    return Semaphore(workers)


def _run(job: Job, workers: int, page: int, item: bytes) -> bytes:
    with _slots(workers), single_threaded(), TaskWrites(page) as writes:
        result = job(_unpickled(item), carry_on)
    return _pickled((result, writes.receipts))


def _page_size() -> int:
    return mmap.PAGESIZE


def _size(path: Path) -> int | None:
    if url := as_url(path):
        fresh = url.unasked()  # It arrives with the answers that the leading process got.
        return -1 if fresh.is_dir() else fresh.facts.size if fresh.facts else None
    return path.stat().st_size if path.is_file() else -1 if path.is_dir() else None


def _fault(version: str, code: bytes, sizes: dict[Path, int | None]) -> str:
    """What keeps this worker from taking part, if anything."""
    if version != __version__:
        return f"has lipgraph {__version__}, expected {version}"
    try:
        _unpickled(code)
    except Exception as error:
        return f"lacks a plugin that the graph needs ({type(error).__name__}: {error}); install it there"
    for path, size in sizes.items():
        try:
            if _size(path) != size:
                return f"cannot see {path}; {_SHARING}"
        except (LipgraphError, PermissionError) as error:
            return f"cannot read {path}: {error}"
    return ""


class ClusterRunner(Runner):
    shared = True

    def __init__(self, client: Any, progress: Progress | None, *, owned: bool) -> None:
        self._client, self._owned, self._address = client, owned, client.scheduler.address
        with suppress(TimeoutError):
            client.wait_for_workers(1, timeout=_PATIENCE)
        self._threads = list(client.nthreads().values())
        if not self._threads:
            self.close()
            raise UsageError(f"the scheduler at {self._address} has no workers")
        self._page = max([_page_size(), *client.run(_page_size, on_error="ignore").values()])
        super().__init__(max(self._threads), progress)

    @property
    def total_workers(self) -> int:
        return sum(min(threads, self.workers) for threads in self._threads)

    def check_workers(self, code: Any, files: Sequence[Path]) -> None:
        sizes = {path: _size(path) for path in files}
        for worker, fault in self._client.run(_fault, __version__, _pickled(code), sizes, on_error="return").items():
            if fault:
                cause = fault if isinstance(fault, str) else f"cannot run lipgraph ({fault!r}); install it there"
                raise UsageError(f"worker {worker} {cause}")

    def _dispatch(self, job: Job, items: Sequence[Any], deliver: Deliver) -> None:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        # The job is a task of its own: it travels once, and comes back if the worker that held it dies.
        shared, name = self._client.submit(_unpickled, _pickled(job), pure=False), f"lipgraph-{os.urandom(16).hex()}"
        keys = [f"{name}-{index}" for index in range(len(items))]
        common = ([value] * len(items) for value in (shared, self.workers, self._page))
        futures = self._client.map(_run, *common, list(map(_pickled, items)), key=keys)
        pending = {future: index for index, future in enumerate(futures)}
        try:
            for batch in self._completed(futures):
                results = [_unpickled(each) for each in self._gathered(batch)]
                commit(receipt for _, receipts in results for receipt in receipts)
                for future, (result, _) in zip(batch, results, strict=True):
                    deliver(pending.pop(future), result)
                    future.release()
        except KilledWorker as error:
            raise LipgraphError(f"workers keep dying on one task, perhaps for lack of memory: {error}") from error
        except CancelledError as error:
            raise self._scheduler_lost() from error
        finally:
            if pending and self._client.status == "running":
                self._client.cancel(list(pending))

    def _completed(self, futures: Sequence[Any]) -> Iterator[list[Any]]:
        """The futures in batches as they finish, for as long as there is a worker to hope for."""
        from distributed import as_completed

        queue, alive = as_completed(futures, loop=self._client.loop), time.monotonic()
        while not queue.is_empty():
            self.poll()
            if batch := queue.next_batch(block=False):
                yield batch
                alive = time.monotonic()
            elif time.monotonic() - alive < 1:
                time.sleep(0.005)
            else:
                self._require_workers()
                alive = time.monotonic()

    def _gathered(self, futures: list[Any]) -> list[bytes]:
        """A result that is lost with its worker is computed again, which would never end if no worker is left."""
        from asyncio import run_coroutine_threadsafe
        from concurrent.futures import wait

        async def gather() -> list[bytes]:
            return await self._client.gather(futures, asynchronous=True)

        gathering = run_coroutine_threadsafe(gather(), self._client.loop.asyncio_loop)
        try:
            while not wait([gathering], timeout=1).done:
                self.poll()
                self._require_workers()
            return gathering.result()
        finally:
            gathering.cancel()

    def _require_workers(self) -> None:
        lost = f"the cluster at {self._address} has lost all its workers"
        deadline = time.monotonic() + _RESTART
        try:
            if not self._has_workers():
                warnings.warn(f"{lost}; waiting {_RESTART} s for one to come back", LipgraphWarning, stacklevel=2)
            while not self._has_workers():
                self.poll()
                if time.monotonic() > deadline:
                    raise ClusterLost(lost)
                time.sleep(0.2)
        except (OSError, RuntimeError, AttributeError) as error:  # The client drops its parts as it shuts down.
            raise self._scheduler_lost() from error

    def _has_workers(self) -> bool:
        if self._client.status != "running":
            raise self._scheduler_lost()
        return bool(self._client.nthreads())

    def _scheduler_lost(self) -> ClusterLost:
        return ClusterLost(f"the scheduler at {self._address} is gone, or has dropped the tasks")

    def close(self) -> None:
        if self._owned:
            self._client.close()


def cluster_runner(settings: Settings, progress: Progress | None) -> ClusterRunner | None:
    """On the scheduler that was asked for, or else on the current distributed client, if there is one."""
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("--scheduler", "cluster") from None
    if settings.scheduler is None:
        try:
            client = Client.current()
        except ValueError:
            return None
        return ClusterRunner(client, progress, owned=False)
    try:
        client = Client(settings.scheduler, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(f"--scheduler: cannot reach {settings.scheduler}: {error}") from error
    return ClusterRunner(client, progress, owned=True)
