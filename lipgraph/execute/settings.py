"""The options of a run, checked, with defaults that respect a container's limits."""

import re
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, Self

from lipgraph.errors import UsageError
from lipgraph.execute import machine
from lipgraph.io import WriteOptions
from lipgraph.io.samples import checked_range
from lipgraph.record import Record
from lipgraph.wording import suggestion

Channels = Literal["joint", "each"]
Fit = Literal["plane", "all"]
FITS = ("plane", "all")
LAYOUTS = ("tiles", "strips")


def parse_memory(memory: int | str) -> int:
    """Bytes from "512MB" (powers of 1000) or "2GiB" (powers of 1024)."""
    found = re.fullmatch(r"\s*(\d{1,18}\.?\d{0,9})\s*(?:([kmgt])(i?))?b?\s*", str(memory), re.IGNORECASE)
    size = 0.0
    if found:
        size = float(found[1]) * (1024 if found[3] else 1000) ** " kmgt".index((found[2] or " ").lower())
    if size < 10**6:
        raise UsageError(f"--memory: found {memory!r}, expected a size with its unit, such as 512MB or 2GiB")
    return int(size)


def _count(name: str, value: Any, most: int) -> None:
    if value is not None and not (isinstance(value, Integral) and 1 <= int(value) <= most):
        raise UsageError(f"--{name}: found {value!r}, expected a whole number from 1 to {most}")


class Settings(Record):
    chunk: int | None = None
    memory: int | str | None = None
    workers: int | None = None
    scheduler: str | None = None
    scratch: Path | None = None
    resume: bool = False
    overwrite: bool = False
    skip_existing: bool = False
    value_range: tuple[float, float] | None = None
    channels: Channels = "joint"
    fit: Fit = "plane"
    bands: tuple[int | str, ...] = ()
    image: int | str | None = None
    write: WriteOptions = WriteOptions()

    def _check(self) -> None:
        _count("chunk", self.chunk, 2**24)
        _count("workers", self.workers, 1024)
        if self.memory is not None:
            parse_memory(self.memory)
        if self.value_range is not None:
            checked_range(self.value_range)
        if self.channels not in ("joint", "each"):
            raise UsageError(f"--channels: found {self.channels!r}; {suggestion(self.channels, ['joint', 'each'])}")
        if self.fit not in FITS:
            raise UsageError(f"--fit: found {self.fit!r}; {suggestion(self.fit, FITS)}")
        if self.write.layout not in (None, *LAYOUTS):
            raise UsageError(f"--layout: found {self.write.layout!r}; {suggestion(self.write.layout, LAYOUTS)}")
        if self.overwrite and self.skip_existing:
            raise UsageError("--overwrite replaces an output that exists, and --skip-existing keeps it: give only one")
        if self.scratch is not None and not self.scratch.is_dir():
            raise UsageError(f"--scratch: there is no folder {self.scratch}")

    def of_result(self) -> Self:
        """Without the options that have no bearing on what is written."""
        return self.replaced(
            memory=None, workers=None, scheduler=None, scratch=None, resume=False, overwrite=False, skip_existing=False
        )

    @property
    def memory_bytes(self) -> int:
        """By default most of what the machine or the container has. A run takes only what it needs of that."""
        return machine.memory() * 3 // 4 if self.memory is None else parse_memory(self.memory)

    @property
    def worker_count(self) -> int:
        return int(self.workers or machine.cores())
