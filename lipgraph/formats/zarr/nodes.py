"""The arrays and groups of a Zarr hierarchy. All that knows them to lie in local folders or at URLs is here."""

import json
import shutil
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

import zarr

from lipgraph.io.url import ZARR_MARKS, as_url


def open_node(path: Path) -> Any:
    if not has_broken_attributes(path):
        return zarr.open(_store(path), mode="r")
    return zarr.Array.from_dict(zarr.storage.StorePath(_store(path)), json.loads((path / ".zarray").read_bytes()))


def has_broken_attributes(path: Path) -> bool:
    """Whether it is an array of Zarr 2, which can be read without them, and they cannot be parsed."""
    try:
        return (path / ".zarray").is_file() and not isinstance(json.loads((path / ".zattrs").read_bytes()), dict)
    except ValueError:
        return True
    except OSError:
        return False


def members(group: Path) -> dict[Path, Any]:
    """The nodes in a group, without those whose description this version of Zarr does not understand."""
    found = {}
    for entry in filter(is_node, entries(group)):
        with suppress(ValueError, TypeError, KeyError):
            found[entry] = open_node(entry)
    return found


def open_to_write(array: Path) -> Any:
    return zarr.open_array(_store(array, writable=True), mode="r+")


def is_node(path: Path) -> bool:
    return any((path / mark).is_file() for mark in ZARR_MARKS)


def entries(group: Path) -> list[Path]:
    """Its nodes, and the files and folders that are no part of Zarr."""
    if not can_list(group):
        return _named_entries(group)
    return sorted(each for each in group.iterdir() if each.name != "zarr.json" and not each.name.startswith("."))


def can_list(group: Path) -> bool:
    return (url := as_url(group)) is None or url.is_s3


def _named_entries(group: Path) -> list[Path]:
    """The nodes that OME-Zarr's conventions, or the group's consolidated metadata, lead to."""
    if not is_node(group):
        return []
    node = open_node(group)
    labels, consolidated = ome_attributes(node).get("labels"), getattr(node.metadata, "consolidated_metadata", None)
    names = {"labels", "tables", *(labels if isinstance(labels, list) else ()), *getattr(consolidated, "metadata", ())}
    return sorted(filter(is_node, (member(group, name) for name in names)))


def member(group: Path, name: object) -> Path:
    """The place of something that metadata names. It must lie inside."""
    parts = PurePosixPath(str(name).strip("/")).parts
    if not parts or ".." in parts or "\\" in str(name):
        raise ValueError(f"its metadata point to {name!r}, which is not inside it")
    return group.joinpath(*parts)


def ome_attributes(node: Any) -> dict[str, Any]:
    """Since version 0.5 they are under one key."""
    attributes = dict(node.attrs)
    return attributes["ome"] if isinstance(attributes.get("ome"), dict) else attributes


def create_group(path: Path, attributes: dict[str, Any]) -> None:
    """Describing a node anew keeps what is in it, and mends a description that a kill cut short."""
    _forget(path)
    zarr.create_group(_store(path, writable=True), attributes=attributes)


def create_array(path: Path, **description: Any) -> Any:
    _forget(path)
    if url := as_url(path):
        from lipgraph.formats.zarr.remote import unused_key_encoding

        description["chunk_key_encoding"] = unused_key_encoding(url)
    return zarr.create_array(_store(path, writable=True), **description)


def write_xml(path: Path, text: bytes) -> None:
    if url := as_url(path):
        from lipgraph.formats.zarr.remote import write_draft

        write_draft(url, text)
    else:
        path.write_bytes(text)


def copy_bytes(source: Path, target: Path) -> None:
    """A file or a folder as it is, but with the permissions of a new one."""
    if source.is_dir():
        target.mkdir(parents=True, exist_ok=True)
        for entry in source.iterdir():
            copy_bytes(entry, target / entry.name)
    elif url := as_url(source):
        url.service.download({target: url})
    else:
        shutil.copyfile(source, target)


def remove(path: Path) -> None:
    """At a URL nothing goes before the new output is whole."""
    if not as_url(path):
        shutil.rmtree(path, ignore_errors=True)


def _forget(node: Path) -> None:
    if url := as_url(node):
        from lipgraph.formats.zarr.remote import forget_draft

        forget_draft(url)
    else:
        (node / "zarr.json").unlink(missing_ok=True)


def _store(path: Path, *, writable: bool = False) -> Any:
    if url := as_url(path):
        from lipgraph.formats.zarr.remote import UrlStore

        return UrlStore(url, read_only=not writable)
    return zarr.storage.LocalStore(path, read_only=not writable)
