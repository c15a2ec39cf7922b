"""A URL that stands wherever the path of an input or an output does. No library is imported until one is used."""

import io
import os
import re
import sys
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from types import FunctionType
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, Self
from urllib.parse import quote, unquote

from lipgraph.errors import LipgraphError, UsageError, missing_extra

if sys.platform == "win32":
    from pathlib import WindowsPath as _ConcretePath
else:
    from pathlib import PosixPath as _ConcretePath
if TYPE_CHECKING:
    from lipgraph.io.remote.s3 import S3
    from lipgraph.io.remote.service import Service

ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")
_LIBRARIES = {"s3": "s3fs", "https": "aiohttp", "http": "aiohttp"}
_SCHEME = r"[a-zA-Z][a-zA-Z\d+]+://"


class TransferError(LipgraphError):
    """A server kept failing, or did not give what was asked for. It says nothing about the image."""


class NeedsLocalCopy(Exception):
    """A reader has met a file at a URL that it must hand to a library which takes only paths."""


class Facts(NamedTuple):
    size: int | None
    version: str
    """The ETag, or else the time of the last change. Empty if the server tells neither."""
    has_ranges: bool = True


def without_secrets(text: str) -> str:
    """With the user, the password and the query taken out of each URL."""
    # A Path has made one slash of two.
    return re.sub(
        rf"({_SCHEME}|\b(?:https?|s3):/)(?:[^\s/]*@|[^\s/:]*:(?!\d+/)\S*@)?([^\s?]*)(?:\?[^\s'\"]*)?", r"\1\2", text
    )


def is_url(name: object) -> bool:
    return isinstance(name, str) and re.match(_SCHEME, name) is not None


def located(name: Any) -> Path:
    """The path or the URL that a user gave."""
    return Url.parse(name) if is_url(name) else name if isinstance(name, Url) else Path(name)


def as_url(path: object) -> "Url | None":
    return path if isinstance(path, Url) else None


class Url(_ConcretePath):
    """A Path that can be joined, looked at and read. Its other methods raise OSError, and never reach the local disk.

    As text it holds no credentials. The URLs that derive from one share what the server has said of each, so a run
    sees one version of a file.
    """

    def __new__(cls, origin: str, key: str, *rest: Any) -> Self:
        return super().__new__(cls, f"{origin}/{key}")

    def __init__(self, origin: str, key: str, login: str, query: str, known: dict[str, Facts | None]) -> None:
        if sys.version_info >= (3, 12):
            super().__init__(f"{origin}/{key}")
        self.origin, self.key, self.login, self.query, self._known = origin, key, login, query, known
        self.is_s3 = origin.startswith("s3:")
        """Only a bucket can be listed."""
        self.is_given = False
        """Whether the user named it. For a name that is only tried, a refusal means that there is no such file."""

    @classmethod
    def parse(cls, text: str) -> "Url":
        scheme, _, rest = text.partition("://")
        if (scheme := scheme.lower()) not in _LIBRARIES:
            raise UsageError(f"found a {scheme}:// URL, expected s3://, https:// or http://")
        rest, _, query = (rest, "", "") if scheme == "s3" else rest.partition("#")[0].partition("?")
        authority, _, key = rest.partition("/")
        login, _, host = authority.rpartition("@")
        # Neither message shows the URL, since there is no telling which part of it is secret.
        if scheme == "s3" and (not re.fullmatch(r"[\w.-]+", authority) or re.search(r"\?.*=", key)):
            raise UsageError("expected s3://BUCKET/KEY, with the credentials in the environment or in ~/.aws")
        if not re.fullmatch(r"([\w.-]+|\[[\da-fA-F:.]+\])(:\d{1,5})?", host):
            raise UsageError(f"expected {scheme}://HOST/PATH; in a password, write / ? and # as %2F %3F and %23")
        url = cls(f"{scheme}://{host}", key.rstrip("/"), login, query, {})
        if not (find_spec("fsspec") and find_spec(_LIBRARIES[scheme])):
            raise missing_extra(f"{url}: a URL", "cloud")
        url.is_given = True
        return url

    def __reduce__(self) -> tuple[Any, ...]:
        known = {key: self._known[key] for key in [self.key] if key in self._known}
        return type(self), (self.origin, self.key, self.login, self.query, known), vars(self) | {"_known": known}

    def __str__(self) -> str:
        return f"{self.origin}/{self.key}"

    __repr__ = __fspath__ = __str__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Url) and (str(self), self.query) == (str(other), other.query)

    def __hash__(self) -> int:
        return hash(str(self))

    def __lt__(self, other: object) -> bool:
        return str(self) < str(other)

    def __truediv__(self, name: object) -> "Url":
        return self.joinpath(name)

    def joinpath(self, *inner: object) -> "Url":
        names = [name for each in inner for name in PurePosixPath(str(each).replace(os.sep, "/")).parts]
        if ".." in names:
            raise ValueError(f"it refers to {'/'.join(names)!r}, which is outside {self}")
        return self.at("/".join(filter(None, [self.key, *(names if self.is_s3 else map(quote, names))])))

    def at(self, key: str) -> "Url":
        return Url(self.origin, key, self.login, self.query, self._known)

    def unasked(self) -> "Url":
        """The same URL, of which nothing is known yet."""
        url = Url(self.origin, self.key, self.login, self.query, {})
        url.is_given = self.is_given
        return url

    @property
    def name(self) -> str:
        name = self.key.rpartition("/")[2]
        return name if self.is_s3 else unquote(name).rpartition("/")[2]

    @property
    def parent(self) -> "Url":
        return self.at(self.key.rpartition("/")[0])

    @property
    def parents(self) -> list["Url"]:
        return [self.parent, *self.parent.parents] if self.key else []

    def with_name(self, name: str) -> "Url":
        return self.parent / name

    def relative_to(self, other: "Url") -> PurePosixPath:  # type: ignore[override]
        inner = self.key.removeprefix(other.key).lstrip("/")
        return PurePosixPath(inner if self.is_s3 else unquote(inner))

    def resolve(self, strict: bool = False) -> Self:
        return self

    absolute = expanduser = resolve

    @property
    def service(self) -> "Service":
        from lipgraph.io.remote import web_service

        return self.bucket if self.is_s3 else web_service()

    @property
    def bucket(self) -> "S3":
        """The service of an s3:// URL, which can also write and delete."""
        from lipgraph.io.remote import s3_service

        return s3_service()

    @property
    def facts(self) -> Facts | None:
        """As they were when first asked for. None if there is no such file."""
        self.ask([self])
        return self._known.get(self.key)

    def ask(self, urls: Iterable["Url"]) -> None:
        """Learn the facts of several that derive from this one, all at once."""
        known = self._known
        if unknown := [url for url in urls if url.key not in known and f"{url.parent.key}/" not in known]:
            known.update(zip((url.key for url in unknown), self.service.facts(unknown), strict=True))

    def is_file(self) -> bool:
        return self.facts is not None

    def is_dir(self) -> bool:
        """A web server shows no folders, except that a Zarr's can be told by its metadata."""
        refusal = None
        try:
            if (facts := self.facts) and not (self.is_s3 and facts.size == 0):  # Some tools mark a folder so.
                return False
        except PermissionError as error:  # Where listing is forbidden, so is asking for what is no file.
            refusal = error
        if self.parent.has_prefix(self.name):
            return True
        self.ask(marks := [self / mark for mark in ZARR_MARKS])
        if any(mark.is_file() for mark in marks):
            return True
        if refusal:
            raise refusal
        with suppress(PermissionError):
            return next(self.iterdir(), None) is not None
        return False

    def exists(self) -> bool:
        return self.is_dir() or self.is_file()

    def iterdir(self) -> Generator["Url"]:
        """Once it has run through, nothing more need be asked about what is here and what is not."""
        names = set()
        for name, facts in self.service.objects(self, deep=False):
            if facts is None:
                self._known[f"{self.key}/{name}/."] = None
            if name.strip("."):
                entry = self.joinpath(name)
                self._known[entry.key] = self._known.get(entry.key) or facts
                if name not in names:  # A file and a prefix may share one.
                    names.add(name)
                    yield entry
        if self.is_s3:
            self._known[f"{self.key}/"] = None

    def has_prefix(self, name: str) -> bool:
        """Whether `iterdir` has met one of this name."""
        return f"{self.key}/{name}/." in self._known

    def read_bytes(self) -> bytes:
        return self.service.read(self)


def _refusal(method: str) -> Callable[..., NoReturn]:
    def refuse(url: Url, *args: Any, **kwargs: Any) -> NoReturn:
        raise io.UnsupportedOperation(f"{url} is a URL, and {method}() needs a local path")

    return refuse


for _name in set(dir(Path)) - {*vars(Url), "as_posix"}:
    if isinstance(getattr(Path, _name), FunctionType) and not _name.startswith("_"):
        setattr(Url, _name, _refusal(_name))
