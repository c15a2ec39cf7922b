"""Scratch for the runs that have no output beside which to keep it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory


@contextmanager
def temporary_scratch(parent: Path | None) -> Iterator[Callable[[], Path]]:
    """A scratch folder that is made only if it is asked for."""
    with ExitStack() as stack:
        yield cache(lambda: Path(stack.enter_context(TemporaryDirectory(prefix="lipgraph-", dir=parent))).absolute())
