"""Telling DICOM files, and folders of them, without pydicom."""

import os
import re
from contextlib import closing
from itertools import islice
from pathlib import Path

from lipgraph.io.disk import File

MARKED = rb".{128}DICM"
UNMARKED = rb"(?:[\x02\x08]\0.\0|\0\x08\0.)(?:[A-Z]{2}|.\0\0\0)"
"""How a data set starts, in a file without the preamble."""
SLICE_NAME, IMPLEMENTATION = "slice{:05}.dcm", "2.25.88508614384393419570950796853991242080"
"""The files of a series that is written have these names, and this Implementation Class UID."""
GLANCE = 64
"""How many of a folder's files are looked at."""


def files_in(folder: Path) -> list[Path]:
    """Without the hidden ones."""
    with os.scandir(folder) as entries:
        return sorted(folder / entry.name for entry in entries if entry.is_file() and not entry.name.startswith("."))


def is_dicom(file: Path) -> bool:
    with closing(File(file)) as opened:
        return re.match(MARKED + b"|" + UNMARKED, opened.peek(0, 132), re.DOTALL) is not None


def holds_dicom(path: Path, head: bytes) -> bool:
    if head or not path.is_dir():
        return False
    images = (file for file in files_in(path) if file.name.upper() != "DICOMDIR" and os.access(file, os.R_OK))
    return any(map(is_dicom, islice(images, GLANCE)))


def is_written_slice(file: Path) -> bool:
    """Whether lipgraph wrote the file, under this name, as part of a series."""
    number = file.stem.removeprefix("slice")
    if not (number.isdecimal() and file.name == SLICE_NAME.format(int(number)) and file.is_file()):
        return False
    with file.open("rb") as stream:
        return IMPLEMENTATION.encode() in stream.read(512)
