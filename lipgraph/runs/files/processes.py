"""Workers in processes of their own, for a long batch: about half the work on a small file holds Python's lock.

Each is a fresh interpreter, which inherits no thread and imports no script of the user's. It asks for images and
answers through pipes, and it stops when they close: so it cannot outlive the command, however that ends.
"""

import gc
import os
import pickle
import signal
import subprocess
import sys
import warnings
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Event, Lock, Thread
from typing import IO, Any, NoReturn

from lipgraph.errors import Cancelled, LipgraphError, LipgraphWarning, UsageError
from lipgraph.execute.program import Poll
from lipgraph.execute.threads import single_threaded
from lipgraph.plugins import catalog
from lipgraph.runs.files.jobs import BatchJob, Item, Outcome, RunAlone
from lipgraph.runs.plan_cache import plugin_code

_START = f"""
import gc, sys
gc.set_threshold(*{gc.get_threshold()})
sys.path[:] = sys.argv[1:]
from {__name__} import serve
serve()
"""
_POLL_SECONDS = 0.05
_FIRST_LINE = b"lipgraph messages\n"
"""What comes before it was printed as Python started, by a site's own set-up."""


def suits_processes(job: BatchJob) -> bool:
    """A plugin's code stays in the process that loaded it, since it may count on that one's state."""
    has_plugins = plugin_code(job.circuit) or any(plugin.formats for plugin in catalog().plugins[1:])
    return bool(sys.executable) and not (has_plugins or getattr(sys, "frozen", False))


class _Channel:
    """Messages to and from another process. A thread reads them, since Windows cannot poll a pipe."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._outgoing, self._lock = outgoing, Lock()
        self._received: SimpleQueue[Any] = SimpleQueue()
        self.ended = Event()
        self._write(_FIRST_LINE)
        Thread(target=self._listen, args=(incoming,), name="lipgraph-listen", daemon=True).start()

    def _listen(self, incoming: IO[bytes]) -> None:
        with incoming, suppress(EOFError, OSError, pickle.UnpicklingError):
            while (line := incoming.readline()) and not line.endswith(_FIRST_LINE):
                pass
            while True:
                self._received.put(pickle.load(incoming))
        self.ended.set()
        self._received.put(None)

    def send(self, message: Any) -> None:
        self._write(pickle.dumps(message))

    def _write(self, data: bytes) -> None:
        with self._lock, suppress(OSError):  # If the other side has ended, `receive` will tell.
            self._outgoing.write(data)
            self._outgoing.flush()

    def receive(self, poll: Poll) -> Any:
        """None once the other side has ended."""
        while True:
            poll()
            with suppress(Empty):
                return self._received.get(timeout=_POLL_SECONDS)

    def close(self) -> None:
        with suppress(OSError):
            self._outgoing.close()


def _start() -> "subprocess.Popen[bytes]":
    """Outside the terminal's process group, so that Ctrl-C reaches it only through its parent."""
    command, pipe = [sys.executable, "-c", _START, *sys.path], subprocess.PIPE
    if sys.platform == "win32":
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, creationflags=subprocess.CREATE_NEW_PROCESS_GROUP)
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, process_group=0)


def write_in_process(job: BatchJob, items: Iterator[Item], poll: Poll) -> Generator[Outcome, None, None]:
    """As `job.write_small`. If the process cannot be started, or dies, this thread takes its place."""
    try:
        process = _start()
    except OSError:
        unbegun: list[Item] = []
    else:
        unbegun = yield from _supervise(process, job, items, poll)
    yield from job.write_small(chain(unbegun, items), poll)


def _supervise(
    process: "subprocess.Popen[bytes]", job: BatchJob, items: Iterator[Item], poll: Poll
) -> Generator[Outcome, None, list[Item]]:
    """Until the process ends. Returns what it was sent and never began."""
    import cloudpickle

    assert process.stdout and process.stdin
    begun: list[Path] = []
    unbegun: list[Item] = []
    try:
        with closing(_Channel(process.stdout, process.stdin)) as channel:
            while message := channel.receive(poll):
                match message:
                    case ["ready"]:
                        channel.send(cloudpickle.dumps(job))
                    case ["next"]:
                        begun += [source for source, _ in unbegun]
                        channel.send(item := next(items, None))
                        unbegun = [item] if item else []
                    case ["note", text, category]:
                        warnings.warn(text, category, stacklevel=1)
                    case ["outcome", source, error]:
                        begun.remove(source)
                        yield source, error
    finally:
        status = process.wait()
    ending = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
    for source in begun:
        yield source, LipgraphError(f"{source}: the process that worked on it {ending}")
    return unbegun


def serve() -> NoReturn:
    """What a worker process does."""
    channel = _Channel(os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"))
    os.dup2(2, 1)  # What a library prints must not pass for a message.
    signal.signal(signal.SIGTERM, lambda *_: channel.ended.set())

    def poll() -> None:
        if channel.ended.is_set():
            raise Cancelled("the batch was stopped")

    def items() -> Iterator[Item]:
        channel.send(["next"])
        while item := channel.receive(poll):
            channel.send(["next"])  # It is on its way while this one is computed.
            yield item

    with warnings.catch_warnings(action="ignore"):  # The parent has told of any plugin that is broken.
        catalog()
    warnings.simplefilter("always", LipgraphWarning)
    warnings.showwarning = lambda message, category, *_, **__: channel.send(["note", str(message), category])
    channel.send(["ready"])
    with suppress(Cancelled), single_threaded():
        if pickled := channel.receive(poll):
            job: BatchJob = pickle.loads(pickled)
            for source, error in job.write_small(items(), poll):
                channel.send(["outcome", source, error and _portable(error)])
    os._exit(int(channel.ended.is_set()))


def _portable(error: Exception) -> Exception:
    """Not every exception can be pickled, and only its words and whose fault it is are told."""
    kind = next((kind for kind in (RunAlone, UsageError) if isinstance(error, kind)), LipgraphError)
    return kind(str(error))
