"""A Zarr output in a bucket: what lies under its prefix, and how the drafts there become the image.

Nothing can be renamed, so chunks are written at their final keys. Only descriptions decide what a reader sees.
"""

import hashlib
import json
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from lipgraph.formats.zarr.remote import DRAFTS, OF_VERSION_2, chunk_names
from lipgraph.io.remote.service import together, wait
from lipgraph.io.url import Facts, Url
from lipgraph.runs.outputs.leases import LEASE
from lipgraph.runs.outputs.zarr_folders import RECORD, levels_in, parsed, unrecorded
from lipgraph.runs.outputs.zarr_switch import ROOT, Documents, Step, Switch, root_attributes

SWITCH = ".lipgraph-switch"
"""It holds the old descriptions and the new, for as long as there may be some of each."""
_PUBLISHED = {draft: name for name, draft in DRAFTS.items()}
_CHUNK = re.compile(r"(.*/)?c([./]\d+)+")
"""A cluster's worker may still write one after a run that was stopped has cleared up."""


def _chunks_of(*described: Documents) -> Callable[[str], bool]:
    """Tells whether a name is that of a chunk of any of these arrays."""
    patterns: dict[str, set[str]] = {}
    for name, text in (item for documents in described for item in documents.items()):
        folder, slash, own = name.rpartition("/")
        if chunks := chunk_names(own, parsed(text)):
            patterns.setdefault(folder + slash, set()).add(chunks)

    def is_chunk(name: str) -> bool:
        cuts = (0, *(slash.end() for slash in re.finditer("/", name)))
        return any(re.fullmatch(chunks, name[cut:]) for cut in cuts for chunks in patterns.get(name[:cut], ()))

    return is_chunk


def _renamed(name: str, names: dict[str, str]) -> str:
    folder, slash, own = name.rpartition("/")
    return folder + slash + names.get(own, own)


def _etag(data: bytes) -> str:
    return f'"{hashlib.md5(data, usedforsecurity=False).hexdigest()}"'


class ZarrPrefix:
    def __init__(self, url: Url) -> None:
        self.url, self._bucket = url, url.bucket
        self._seen: dict[str, bytes] = {}
        """By the ETag that most stores give it. A plate has thousands of descriptions, and few that differ."""

    def documents(self) -> tuple[Documents, Documents]:
        """The descriptions that readers see, and the drafts by the names that they are to have."""

        async def text(name: str, facts: Facts | None) -> str:
            if (data := self._seen.get(facts.version if facts else "")) is None:
                data = await self._bucket.get(self.url / name)
                self._seen[_etag(data)] = data
            return data.decode(errors="surrogateescape")

        wanted = {*DRAFTS, *_PUBLISHED, *OF_VERSION_2}
        listed = {name: facts for name, facts in self._bucket.objects(self.url) if name.rpartition("/")[2] in wanted}
        texts = dict(zip(listed, wait(together(text(*each) for each in listed.items())), strict=True))
        return texts, {final: texts.pop(name) for name in listed if (final := _renamed(name, _PUBLISHED)) != name}

    def published(self) -> Iterator[tuple[str, Facts | None]]:
        """The descriptions and the chunks that readers see, which an output that is under way here leaves alone."""
        current, _ = self.documents()
        is_chunk = _chunks_of(current)
        return ((name, facts) for name, facts in self._bucket.objects(self.url) if name in current or is_chunk(name))

    def foreign_parts(self) -> list[str]:
        """What lies here besides one image, the parts that were written with it, and the remains of a run."""
        current, drafts = self.documents()
        root, is_array = root_attributes(current), ".zarray" in current or "shape" in parsed(current.get(ROOT, ""))
        found = self._parts(current, root, drafts)
        return unrecorded(found, found.get, root, is_array=is_array)

    def _parts(self, image: Documents, root: dict[str, Any], others: Documents) -> Counter[str]:
        """A checksum of each part that is no level of `image`, leaving out whatever only `others` account for."""
        folders = {"", *levels_in(root)}
        own = {name: text for name, text in image.items() if name.rpartition("/")[0] in folders}
        is_level, is_image, is_other = map(_chunks_of, (own, image, others))
        found: Counter[str] = Counter()
        for name in image.keys() - own.keys():
            found[name.partition("/")[0]] += zlib.crc32(ascii((name, image[name])).encode())
        described = {LEASE, SWITCH, *image, *others}
        for name, facts in self._bucket.objects(self.url):
            is_left_over = not is_image(name) and (is_other(name) or _CHUNK.fullmatch(name))
            if not (is_level(name) or is_left_over or _renamed(name, _PUBLISHED) in described):
                is_stray = name.partition("/")[0] in folders
                found[name if is_stray else name.partition("/")[0]] += zlib.crc32(
                    ascii((name, *(facts or ()))).encode()
                )
        return found

    def sealed(self) -> Switch:
        """To the drafts as they are to be published. The root lists what it holds besides the image."""
        old, new = self.documents()
        root = parsed(new[ROOT])
        if len(new) > 1 and (parts := self._parts(new, root["attributes"], old)):
            root["attributes"][RECORD] = {"parts": parts}
            new[ROOT] = json.dumps(root, indent=2)
        return Switch(old, new)

    def publish(self, switch: Switch) -> None:
        self._apply([{SWITCH: json.dumps(switch._asdict())}, *switch.steps()])

    def settle(self, *, keep_drafts: bool) -> bool:
        """Finish or undo a switch that was cut off, and delete the chunks that no reader will be led to.

        Returns whether drafts are left. None are once they have been part of a switch.
        """
        (current, drafts), switch = self.documents(), self._recorded()
        if keep_drafts and not switch:
            return bool(drafts)
        if switch and (steps := list(switch.repair(current))):
            self._apply(steps)
            current, _ = self.documents()
        if drafts or switch:
            is_kept, is_dropped = _chunks_of(current), _chunks_of(drafts, *(switch or ()))
            names = (name for name, _ in self._bucket.objects(self.url))
            self._bucket.remove_all(self.url, (name for name in names if is_dropped(name) and not is_kept(name)))
            self._apply([{_renamed(name, DRAFTS): None for name in drafts}, {SWITCH: None}])
        return False

    def _recorded(self) -> Switch | None:
        try:
            record = parsed((self.url / SWITCH).read_bytes())
        except FileNotFoundError:
            return None
        return Switch(**record) if record.keys() == {*Switch._fields} else None

    def _apply(self, steps: Iterable[Step]) -> None:
        for step in steps:
            self._bucket.remove_all(self.url, (name for name, text in step.items() if text is None))
            written = {name: text.encode(errors="surrogateescape") for name, text in step.items() if text is not None}
            wait(together(self._bucket.put(self.url / name, data) for name, data in written.items()))
