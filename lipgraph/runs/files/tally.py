"""What a batch tells: its progress, each cause of failure once, and a summary."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from lipgraph.execute.runner import Progress
from lipgraph.io.url import TransferError
from lipgraph.runs.files.listing import Listing

Report = Callable[[Path, Exception], None]
"""Hears of an input that failed, unless an earlier one failed for the same cause outside itself."""
_MOST_IN_A_ROW = 8
"""Failed transfers, after which the store is taken to be down. Each has had all its tries, which take seconds."""


class Summary(NamedTuple):
    listing: Listing
    written: list[Path]
    skipped: list[Path]
    """Those whose output was there already."""
    failed: dict[Path, type[Exception]]

    def describe(self, seconds: float) -> str:
        folder, targets, others = self.listing
        names = [source.name for source in targets if source in self.failed]
        parts = {
            f"{len(self.written)} of {len(targets)} written to {folder} in {seconds:.1f} s": True,
            f"{len(self.skipped)} there already": self.skipped,
            f"{others} other file{'s' * (others > 1)} skipped": others,
            f"{len(names)} failed: {', '.join(names[:20])}{', ...' * (len(names) > 20)}": names,
        }
        return "; ".join(part for part, applies in parts.items() if applies)


def in_words(source: Path, error: Exception) -> str:
    return str(error) if str(error).startswith(str(source)) else f"{source}: {error}"


class Tally:
    def __init__(self, listing: Listing, skipped: list[Path], report: Report, progress: Progress | None) -> None:
        self.summary = Summary(listing, [], skipped, {})
        self._targets, self._report, self._progress = listing.targets, report, progress
        self._causes: set[str] = set()
        self._total, self._failed_transfers = len(listing.targets) - len(skipped), 0
        self._show("")

    def add(self, source: Path, error: Exception | None) -> None:
        if error is None:
            self.summary.written.append(source)
        else:
            self.summary.failed[source] = type(error)
            if (cause := self._cause(source, str(error))) not in self._causes:
                self._causes.add(cause)
                self._report(source, error)
        self._show(source.name)
        self._failed_transfers = self._failed_transfers + 1 if isinstance(error, TransferError) else 0
        if self._failed_transfers >= _MOST_IN_A_ROW and self._done < self._total:
            raise TransferError(
                f"the batch was stopped, since the transfers of {_MOST_IN_A_ROW} images in a row failed; "
                "--skip-existing goes on from here"
            )

    def show_stage(self, source: Path, label: str, done: int, total: int) -> None:
        self._show(f"{source.name}, {label}: {done / max(total, 1):.0%}")

    def _cause(self, source: Path, message: str) -> str:
        """The same for errors that differ only in a name or a size, unless the input alone is to blame."""
        general = message.replace(str(self._targets[source]), "").replace(str(source), "")
        if message.startswith(f"{source}:") and " --" not in general:
            return message
        return re.sub(r"\d+ MB", "", general)

    @property
    def _done(self) -> int:
        return len(self.summary.written) + len(self.summary.failed)

    def _show(self, label: str) -> None:
        if self._progress:
            self._progress(f"{self._done}/{self._total} {label}", self._done, self._total)
