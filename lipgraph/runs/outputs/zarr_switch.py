"""The order in which a Zarr's descriptions are replaced, where nothing can be renamed. No request is made here.

One write, that of the root's description, leads every reader from the whole old image to the whole new one. A level
of the same name in both has two sets of chunks, `0/c/0/0` and `0/c.0.0`, but one place for a description. The first
set is also that of an array `0/c` with the keys `0/0`, so the root points to this alias while the place is the other's.

Labels and wells are found by fixed names, and have no such way round. They are withdrawn rather than shown mixed.
"""

import json
from collections.abc import Collection, Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

from lipgraph.formats.zarr.remote import SLASHED, chunk_names
from lipgraph.io.url import ZARR_MARKS
from lipgraph.runs.outputs.zarr_folders import levels_in, parsed

Documents = dict[str, str]
"""The text of descriptions, by their names from the root on."""
Step = dict[str, str | None]
"""What may be written, or with None deleted, in any order."""
ROOT = "zarr.json"


def root_attributes(documents: Documents) -> dict[str, Any]:
    found = parsed(documents.get(ROOT, "")).get("attributes") or parsed(documents.get(".zattrs", ""))
    return found if isinstance(found, dict) else {}


class Switch(NamedTuple):
    old: Documents
    new: Documents

    def steps(self) -> Iterator[Step]:
        state = dict(self.old)
        for step in self._until_switched():
            state = {name: text for name, text in (state | step).items() if text is not None}
            yield step
        yield from self._towards(self.new, state)

    def outcome(self, current: Documents) -> Documents:
        """Where one that was cut off is to end: at the new image if readers have been led to it, or else at the old."""
        _, of_new = self._aliased()
        is_at_alias = bool(of_new) and current.get(ROOT) == _pointing(self.new[ROOT], of_new)
        is_in_place = all(current.get(name) == text for name, text in self.new.items() if not _is_companion(name))
        return self.new if is_at_alias or is_in_place else self.old

    def repair(self, current: Documents) -> Iterator[Step]:
        """The steps to the outcome. They may be cut off in turn."""
        own = {*self.old, *self.new, *self._alias_names()}
        return self._towards(self.outcome(current), {name: text for name, text in current.items() if name in own})

    def _until_switched(self) -> Iterator[Step]:
        old, new = self
        if not any(mark in old for mark in ZARR_MARKS):
            return
        of_old, of_new = self._aliased()
        fixed = (_folders(old) & _folders(new)) - of_old - of_new
        if (of_old and ROOT not in old) or not all(_is_companion(f"{folder}/") for folder in fixed):
            yield from _deleting(name for name in old if "/" not in name)
            return
        yield from _deleting(filter(_is_companion, old))
        if of_old:
            yield _aliases(old, of_old)
            yield {ROOT: _pointing(old[ROOT], of_old)}
        free = (name for name in new if not _is_companion(name) and name.rpartition("/")[0] not in {"", *of_new})
        yield _aliases(new, of_new) | {name: new[name] for name in free}
        yield {ROOT: _pointing(new[ROOT], of_new)}

    def _towards(self, goal: Documents, current: Documents) -> Iterator[Step]:
        """From a state in which readers see the image of `goal`, or none."""
        aliases = self._alias_names()
        yield from _deleting(current.keys() - goal.keys() - aliases)
        for names in reversed(_outer_first(name for name in goal if current.get(name) != goal[name])):
            yield {name: goal[name] for name in names}
        yield from _deleting(current.keys() & aliases)

    def _aliased(self) -> tuple[set[str], set[str]]:
        """Of the levels that both have: those whose old chunks get an alias, and those whose new ones do."""
        old, new = (levels_in(root_attributes(each)) & _folders(each) for each in self)
        of_new = {level for level in old & new if chunk_names(ROOT, parsed(self.new[f"{level}/{ROOT}"])) == SLASHED}
        return (old & new) - of_new, of_new

    def _alias_names(self) -> set[str]:
        return {f"{level}/c/{ROOT}" for levels in self._aliased() for level in levels}


def _folders(documents: Documents) -> set[str]:
    return {name.rpartition("/")[0] for name in documents} - {""}


def _is_companion(name: str) -> bool:
    return name.startswith(("labels/", "tables/"))


def _aliases(documents: Documents, levels: Iterable[str]) -> Step:
    keys = {"chunk_key_encoding": {"name": "v2", "configuration": {"separator": "/"}}}
    return {f"{level}/c/{ROOT}": json.dumps(parsed(documents[f"{level}/{ROOT}"]) | keys) for level in levels}


def _pointing(root: str, levels: Collection[str]) -> str:
    """The root's description with these levels at their aliases."""
    if not levels:
        return root
    content = parsed(root)
    content.pop("consolidated_metadata", None)
    for dataset in content["attributes"].get("ome", content["attributes"])["multiscales"][0]["datasets"]:
        if (level := str(dataset["path"]).strip("/")) in levels:
            dataset["path"] = f"{level}/c"
    return json.dumps(content)


def _outer_first(names: Iterable[str]) -> list[list[str]]:
    """In groups, so that whatever leads a reader to a description comes before it."""

    def rank(name: str) -> tuple[int, bool]:
        return name.count("/"), name.rpartition("/")[2] not in ZARR_MARKS

    return [list(group) for _, group in groupby(sorted(names, key=rank), rank)]


def _deleting(names: Iterable[str]) -> Iterator[Step]:
    return map(dict.fromkeys, _outer_first(names))
