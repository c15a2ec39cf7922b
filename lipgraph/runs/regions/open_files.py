"""Noticing that a file changes under a `Picture`, whose statistics would then be of another image than its pixels."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from lipgraph.errors import UsageError
from lipgraph.io import Source
from lipgraph.runs.stamps import InputChanged, InputWatch

QUICK_SECONDS, LOOKING_SHARE = 0.05, 0.1


class OpenFiles:
    """Watches those that prepared sources still read. One that was decoded whole may change, or go."""

    def __init__(self, while_opening: InputWatch, sources: Iterable[Source]) -> None:
        self._watch, self._change = InputWatch(), ""
        self._watch.add({path for source in sources for path in source.files()} & {*while_opening.paths})
        # A file that is open outlives its name. A Zarr's lost chunks would read as its fill value.
        self._may_go = {path for path in self._watch.paths if path.is_file()}
        if change := while_opening.change():
            raise InputChanged(f"{change} while it was being opened")

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Checks on leaving. A change also explains an input that looks damaged."""
        try:
            yield
        except UsageError:
            self._check()
            raise
        self._check()

    def _check(self) -> None:
        if not self._change and (
            change := self._watch.change_if_due(LOOKING_SHARE, quick=QUICK_SECONDS, may_go=self._may_go)
        ):
            self._change = change
        if self._change:
            raise InputChanged(f"{self._change} since the Picture opened it: open it again")
