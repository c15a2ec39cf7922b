"""Telling NIfTI files, gzipped or not, without nibabel."""

import re
import zlib
from contextlib import closing
from pathlib import Path

from lipgraph.io.disk import File

GZIP = b"\x1f\x8b"
_FIRST = rb"(?:\x5c\x01\0\0|\0\0\x01\x5c).{340}n[+i]1\0"
_SECOND = rb"(?:\x1c\x02\0\0|\0\0\x02\x1c)n[+i]2\0"
SIGNATURE = b"|".join([_FIRST, _SECOND, GZIP])


def version(head: bytes) -> int:
    """Of a file that starts like this: 1, 2, or 0 if it is no NIfTI."""
    try:
        head = zlib.decompressobj(wbits=31).decompress(head, 348) if head.startswith(GZIP) else head
    except zlib.error:
        return 0
    return 1 if re.match(_FIRST, head, re.DOTALL) else 2 if re.match(_SECOND, head) else 0


def is_nifti(path: Path, head: bytes) -> bool:
    return version(head) > 0


def header_of(voxels: Path) -> Path | None:
    """The .hdr beside an .img, if that is NIfTI's."""
    stem, _, suffix = voxels.name.removesuffix(".gz").rpartition(".")
    for name in (f"{stem}{end}" for end in (".hdr", ".hdr.gz", ".HDR") if suffix in ("img", "IMG")):
        if (header := voxels.with_name(name)).is_file():
            with closing(File(header)) as file:
                return header if version(file.peek(0, 4096)) else None
    return None


def is_paired(path: Path, head: bytes) -> bool:
    return bool(head) and header_of(path) is not None
