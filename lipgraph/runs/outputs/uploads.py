"""Outputs at URLs. A file is built on this machine and then uploaded; Zarr is written where it will stay."""

import shutil
import warnings
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from itertools import chain, compress, filterfalse
from pathlib import Path

from lipgraph.errors import LipgraphError, LipgraphWarning, UsageError
from lipgraph.io.url import ZARR_MARKS, TransferError, Url
from lipgraph.runs.outputs.leases import Lease, stand_in
from lipgraph.runs.outputs.staging import Staging, check_replaceable
from lipgraph.runs.sidecars import sidecars_at

_ASKED_AT_ONCE = 8


class InnerImage(Url):
    """An image of a collection that is being written. It stays a draft until the whole is published."""

    receipt: Path
    """A local file, which tells that the image is complete. Its name tells the format."""

    @classmethod
    def of(cls, place: Url, receipt: Path) -> "InnerImage":
        image = cls(place.origin, place.key, place.login, place.query, {})
        image.receipt = receipt
        return image

    @property
    def name(self) -> str:
        return self.receipt.name


def _is_zarr(url: Url) -> bool:
    return url.suffix.lower() == ".zarr"


def is_uploaded(url: Url) -> bool:
    """Whether there is a finished output at this moment."""
    if isinstance(url, InnerImage):
        return url.receipt.exists()
    if not _is_zarr(url):
        return bool(_files_among([url.at(url.key)]))
    with suppress(UsageError):  # The run that holds the lease is still at work.
        return _holds_zarr(url)
    return False


def uploaded_among(urls: Sequence[Url]) -> set[Url]:
    """Those that are finished, without waiting for one answer after another."""
    folders: dict[Url, list[Url]] = {}
    for url in filterfalse(_is_zarr, urls):
        folders.setdefault(url.parent, []).append(url)
    with ThreadPoolExecutor(_ASKED_AT_ONCE) as pool:
        zarrs = list(filter(_is_zarr, urls))
        return {*chain(*pool.map(_files_among, folders.values())), *compress(zarrs, pool.map(is_uploaded, zarrs))}


def _files_among(urls: Sequence[Url]) -> list[Url]:
    return [url for url, facts in zip(urls, urls[0].service.facts(urls), strict=True) if facts and facts.size != 0]


def _holds_zarr(url: Url) -> bool:
    """If a run was cut off while it published, that is mended first."""
    from lipgraph.runs.outputs.zarr_prefixes import SWITCH, ZarrPrefix

    marks = [url / mark for mark in ZARR_MARKS]
    is_cut_off, *found = url.service.facts([url / SWITCH, *marks])
    if is_cut_off and url.is_s3:
        with closing(Lease(url)):
            ZarrPrefix(url).settle(keep_drafts=False)
        found = url.service.facts(marks)
    return any(found)


def check_url(url: Url, *, overwrite: bool, inputs: Collection[Path]) -> None:
    if isinstance(url, InnerImage):
        return
    if _is_zarr(url) and not url.is_s3:
        raise UsageError(f"{url}: Zarr cannot be written to a web server; write it to s3://, or write one file")
    parts = []
    try:
        exists = url.service.is_taken(url)
        if _is_zarr(url):
            from lipgraph.runs.outputs.zarr_prefixes import ZarrPrefix

            parts, exists = [url.name] * exists, _holds_zarr(url)
            if overwrite or not exists:  # A large image takes long to list.
                parts += ZarrPrefix(url).foreign_parts()
    except OSError as error:
        # A URL that is signed for writing cannot be read.
        if _is_zarr(url) or not isinstance(error, PermissionError):
            raise UsageError(f"{url}: cannot be written: {error.strerror}") from None
        if not overwrite:
            raise UsageError(f"{url} may exist, since {error.strerror}; --overwrite writes it anyway") from None
        return
    if exists or parts:
        check_replaceable(url, parts, overwrite=overwrite, inputs=inputs)


def stage_url(url: Url, work: str, scratch: Path | None) -> Staging:
    if isinstance(url, InnerImage):
        return _InnerUpload(url, work)
    return (_ZarrUpload if _is_zarr(url) else _Upload)(url, work, scratch)


class _Upload(Staging):
    """Its folder lies in the scratch folder, or else among the temporary files."""

    def __init__(self, url: Url, work: str, scratch: Path | None) -> None:
        local = stand_in(url, scratch)
        try:
            super().__init__(local, work)
        except UsageError as error:
            raise UsageError(str(error).replace(str(local), str(url))) from None
        self.url, self.shown = url, url

    def seal(self, result: Path) -> None:
        """The upload is the one step, so there is nothing to do before it."""

    def publish(self, result: Path, inputs: Collection[Path] = ()) -> None:
        older = ", ".join(each.name for each in sidecars_at(self.url)) if self.url.is_s3 else ""
        self.url.service.upload(result, self.url)
        if older:
            note = f"{self.url}: programs may read {older} with this image, though it is newer"
            warnings.warn(note, LipgraphWarning, stacklevel=2)


class _InnerUpload(Staging):
    is_in_place = True

    def __init__(self, url: InnerImage, work: str) -> None:
        super().__init__(url.receipt, work)

    def seal(self, result: Path) -> None:
        """The collection is sealed as a whole."""

    def publish(self, result: Path, inputs: Collection[Path] = ()) -> None:
        self.target.touch()


class _ZarrUpload(_Upload):
    is_in_place = True

    def __init__(self, url: Url, work: str, scratch: Path | None) -> None:
        from lipgraph.runs.outputs.zarr_prefixes import ZarrPrefix

        super().__init__(url, work, scratch)
        self._prefix = ZarrPrefix(url)
        with ExitStack() as undo:
            self.keep_work = any(self.folder.iterdir())
            undo.callback(super().close)
            self._lease = Lease(url, work)
            undo.callback(self._lease.close, keep_work=self._lease.work == work)
            if not self._prefix.settle(keep_drafts=self._lease.work == work):
                self._forget_drafts()
                self._lease.begin(work)
            self.keep_work = False
            undo.pop_all()

    def _forget_drafts(self) -> None:
        """The journal and the receipts would vouch for drafts that are gone. A fit's totals still hold."""
        for entry in self.folder.iterdir():
            if entry.is_file():
                entry.unlink()
            elif entry.name != "fit":
                shutil.rmtree(entry, ignore_errors=True)

    def _require_lease(self) -> None:
        if not self._lease.is_held():
            raise LipgraphError(f"{self.url}: another run has taken this output over")

    def seal(self, result: Path) -> None:
        self._require_lease()  # Another holder would have deleted the drafts.
        self._switch = self._prefix.sealed()

    def publish(self, result: Path, inputs: Collection[Path] = ()) -> None:
        self._require_lease()
        self._forget_drafts()
        self._prefix.publish(self._switch)

    def close(self) -> None:
        is_kept = self.keep_work
        try:
            if self._lease.is_held():
                is_kept = self._prefix.settle(keep_drafts=self.keep_work)
        except (TransferError, OSError) as error:
            note = f"{self.url}: the next run to this output will clear what this one could not ({error})"
            warnings.warn(note, LipgraphWarning, stacklevel=2)
        finally:
            try:
                self._lease.close(keep_work=is_kept)
            finally:
                super().close()
