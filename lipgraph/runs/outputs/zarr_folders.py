"""Which parts of a Zarr folder are the image that an output may replace, and which are somebody's other work.

The image is an array, or the levels of an OME-Zarr group. Whatever else an output holds, such as labels or wells, is
listed in its attributes with a checksum, and counts as part of it for as long as it stays unchanged.
"""

import json
import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

from lipgraph.io.url import ZARR_MARKS

RECORD = "lipgraph"
_DISPENSABLE = {*ZARR_MARKS, ".zattrs", ".zmetadata", ".DS_Store", "Thumbs.db"}
_CHUNK = re.compile(r"(c|\d+)([./]\d+)*")


def is_zarr(path: Path) -> bool:
    return any(os.path.isfile(path / mark) for mark in ZARR_MARKS)  # noqa: PTH113


def foreign_parts(root: Path) -> list[str]:
    """What would be lost with this folder, besides the image."""
    return unrecorded(_extras(root), lambda name: _checksum(root / name), _attributes(root), is_array=_is_array(root))


def unrecorded(
    extras: Iterable[str], checksum: Callable[[str], object], attributes: dict[str, Any], *, is_array: bool
) -> list[str]:
    """Those of a root's extras that its attributes do not list as they are."""
    record = attributes.get(RECORD)
    written = record.get("parts") if isinstance(record, dict) else None
    written = written if isinstance(written, dict) else {}
    parts = [
        f"{name} (changed since it was written)" if name in written else name
        for name in sorted(extras)
        if name not in written or written[name] != checksum(name)
    ]
    is_image = is_array or levels_in(attributes) or written
    return parts or ([] if is_image or not attributes else ["the group's attributes"])


def record_parts(root: Path) -> None:
    """List in a finished output what it holds besides the image."""
    if parts := {name: _checksum(root / name) for name in sorted(_extras(root))}:
        file = root / ("zarr.json" if (root / "zarr.json").exists() else ".zattrs")
        content = _json(file)
        attributes = content.setdefault("attributes", {}) if file.name == "zarr.json" else content
        attributes[RECORD] = {"parts": parts}
        file.write_text(json.dumps(content, indent=2), "utf-8")


def _extras(root: Path) -> Iterator[str]:
    if _is_array(root):
        return _strays(root, "")
    return _beside_levels(root, "", levels_in(_attributes(root)))


def _beside_levels(root: Path, prefix: str, levels: set[str]) -> Iterator[str]:
    for entry in (root / prefix).iterdir():
        name = prefix + entry.name
        if name in levels and _is_array(entry):
            yield from (f"{name}/{stray}" for stray in _strays(entry, ""))
        elif entry.is_dir() and any(level.startswith(f"{name}/") for level in levels):
            yield from _beside_levels(root, f"{name}/", levels)
        elif entry.name not in _DISPENSABLE:
            yield name


def _strays(array: Path, prefix: str) -> Iterator[str]:
    """Whatever in an array's folder is no chunk."""
    with os.scandir(array / prefix) as entries:
        for entry in entries:
            name = prefix + entry.name
            if not _CHUNK.fullmatch(name):
                yield from [name] * (entry.name not in _DISPENSABLE)
            elif entry.is_dir(follow_symlinks=False):
                yield from [name] if is_zarr(array / name) else _strays(array, f"{name}/")


def _is_array(folder: Path) -> bool:
    return (folder / ".zarray").is_file() or _json(folder / "zarr.json").get("node_type") == "array"


def levels_in(attributes: dict[str, Any]) -> set[str]:
    try:
        datasets = attributes.get("ome", attributes)["multiscales"][0]["datasets"]
        return {str(PurePosixPath(str(dataset["path"]).strip("/"))) for dataset in datasets}
    except (LookupError, TypeError):
        return set()


def _attributes(folder: Path) -> dict[str, Any]:
    found = _json(folder / "zarr.json").get("attributes") or _json(folder / ".zattrs")
    return found if isinstance(found, dict) else {}


def _json(file: Path) -> dict[str, Any]:
    try:
        return parsed(file.read_bytes())
    except OSError:
        return {}


def parsed(description: str | bytes) -> dict[str, Any]:
    """Empty unless it is a JSON object."""
    with suppress(ValueError, RecursionError):
        if isinstance(content := json.loads(description), dict):
            return content
    return {}


def _checksum(path: Path, total: int = 0) -> int:
    """Of names and contents, and not of times, so that it holds for a copy too."""
    total = zlib.crc32(os.fsencode(path.name), total)
    if path.is_dir() and not path.is_symlink():
        for name in sorted({entry.name for entry in path.iterdir()} - {".DS_Store", "Thumbs.db"}):
            total = _checksum(path / name, total)
    elif path.is_file():
        with path.open("rb") as stream:
            while piece := stream.read(1 << 20):
                total = zlib.crc32(piece, total)
    return total
