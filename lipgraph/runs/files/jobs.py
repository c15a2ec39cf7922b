"""What one worker does with the images of a batch."""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from contextvars import copy_context
from pathlib import Path
from typing import NamedTuple

from lipgraph.errors import Cancelled, LackOfMemory
from lipgraph.execute.cluster import ClusterLost
from lipgraph.execute.program import Poll
from lipgraph.execute.runner import Runner, ThreadRunner
from lipgraph.execute.settings import Settings
from lipgraph.graph import Circuit
from lipgraph.runs.files.collections import CollectionRun
from lipgraph.runs.files.dispatch import open_run
from lipgraph.runs.files.single import FileRun

LARGE = 2**26
"""The pixels from which an image is worth all the workers."""
_QUICK = 2**22
"""Up to this many, an image is simply tried in its share of the memory."""
_MOST_PUBLISHING = 4
"""For each worker. A slow disk then syncs several outputs in the time of one."""

Item = tuple[Path, Path]
"""An input, and its output."""
Outcome = tuple[Path, Exception | None]
"""An input, and why it was not written."""


class RunAlone(Exception):
    """The image needs more than its share of the workers or the memory."""


class BatchJob(NamedTuple):
    circuit: Circuit
    main: str
    """The graph's input that the images go to."""
    further: Mapping[str, Path]
    """The inputs that serve every image."""
    settings: Settings
    images: int
    """How many the batch has."""

    def sources_for(self, source: Path) -> dict[str, Path]:
        return {self.main: source, **self.further}

    def write_alone(self, item: Item, runner: Runner) -> Exception | None:
        def write() -> None:
            with closing(self._open(item)) as run:
                run.write(runner)

        return _failure(write)

    def write_small(self, items: Iterator[Item], poll: Poll) -> Generator[Outcome, None, None]:
        """One after another. Each is published, which is mostly waiting for the disk, while the next is computed."""
        workers = self.settings.worker_count
        runner = ThreadRunner(workers, poll=poll) if workers > 1 else Runner(poll=poll)
        publishing: deque[tuple[Path, Future[Exception | None]]] = deque()
        with ThreadPoolExecutor(_MOST_PUBLISHING, "lipgraph-publish") as pool:
            for item in items:
                poll()
                publishing.append((item[0], pool.submit(copy_context().run, _published, self._build(item, runner))))
                while len(publishing) > _MOST_PUBLISHING or (publishing and publishing[0][1].done()):
                    source, future = publishing.popleft()
                    yield source, future.result()
            yield from ((source, future.result()) for source, future in publishing)

    def _open(self, item: Item) -> FileRun | CollectionRun:
        source, target = item
        targets = {next(iter(self.circuit.outputs)): target}
        return open_run(self.circuit, self.sources_for(source), targets, self.settings, self.images)

    def _build(self, item: Item, runner: Runner) -> Callable[[], None] | Exception:
        try:
            with closing(self._open(item)) as run:
                if not isinstance(run, FileRun) or run.pixels >= LARGE:
                    return RunAlone()
                if run.pixels > _QUICK or self.settings.chunk:
                    run.check_memory(runner)
                return run.build(runner)
        except Cancelled:
            raise
        except LackOfMemory:
            return RunAlone()
        except Exception as error:
            return error


def _published(built: Callable[[], None] | Exception) -> Exception | None:
    return built if isinstance(built, Exception) else _failure(built)


def _failure(work: Callable[[], None]) -> Exception | None:
    try:
        work()
    except (Cancelled, ClusterLost):
        raise
    except Exception as error:
        return error
    return None
