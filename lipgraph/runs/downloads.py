"""Local copies of the inputs at URLs that cannot be read by ranges."""

import shutil
import tempfile
import weakref
from pathlib import Path

from lipgraph.errors import UsageError
from lipgraph.execute.resources import require_room
from lipgraph.io.url import Url
from lipgraph.runs.sidecars import OVERVIEWS, sidecars_at
from lipgraph.runs.stamps import DOWNLOAD_PREFIX

_copies: dict[int, tuple[Path, str]] = {}


def local_copy(url: Url, scratch: Path | None) -> Path:
    """A file with its sidecars, or the files right under a prefix.

    It is fetched once, and kept until it is discarded or this very object is gone.
    """
    if id(url) not in _copies:
        try:
            folder = Path(tempfile.mkdtemp(prefix=DOWNLOAD_PREFIX, dir=scratch)).absolute()
        except OSError as error:
            raise UsageError(f"--scratch: cannot write in {scratch}: {error.strerror}") from error
        weakref.finalize(url, _forget, id(url), folder)
        if scratch:
            shutil.copymode(scratch, folder)  # a cluster's workers may run as another user of the group
        if not url.is_dir():
            name = url.name if url.name.strip(".") else "image"
            files = {name: url} | {e.name: e for e in sidecars_at(url) if not e.name.lower().endswith(OVERVIEWS)}
        else:
            name, files = "", {each.name: each for each in url.iterdir() if each.is_file()}
        size = sum((each.facts and each.facts.size) or 0 for each in files.values())
        require_room(folder, size, f"a copy of {url} (which --scratch puts elsewhere)")
        url.service.download({folder / own: each for own, each in files.items()})
        _copies[id(url)] = folder, name
    return Path(*_copies[id(url)])


def discard_copy(url: Url) -> None:
    if copy := _copies.get(id(url)):
        _forget(id(url), copy[0])


def _forget(key: int, folder: Path) -> None:
    _copies.pop(key, None)
    shutil.rmtree(folder, ignore_errors=True)
