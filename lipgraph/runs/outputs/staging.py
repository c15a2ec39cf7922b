"""An output is built in a locked, hidden folder beside its place, and moved there whole or not at all."""

import hashlib
import os
import stat
import warnings
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from lipgraph.errors import LipgraphWarning, UsageError
from lipgraph.io.disk import close_files
from lipgraph.io.url import as_url
from lipgraph.runs import sidecars
from lipgraph.runs.outputs import locks
from lipgraph.runs.outputs.syncing import sync, sync_names


def is_folder_image(path: Path) -> bool:
    """Whether it is a folder of the kind that is written as one output."""
    if not os.path.isdir(path):  # noqa: PTH112
        return False
    from lipgraph.runs.outputs import series_folders, zarr_folders

    return zarr_folders.is_zarr(path) or series_folders.is_series(path)


def _besides_the_image(folder: Path) -> list[str]:
    from lipgraph.runs.outputs import series_folders, zarr_folders

    return zarr_folders.foreign_parts(folder) if zarr_folders.is_zarr(folder) else series_folders.strays(folder)


def check_target(target: Path, *, overwrite: bool, inputs: Collection[Path] = ()) -> None:
    """Refuse an output that would harm what is there, or that has nowhere to go."""
    if url := as_url(target):
        from lipgraph.runs.outputs.uploads import check_url

        check_url(url, overwrite=overwrite, inputs=inputs)
        return
    try:
        exists, place = target.exists(), target.resolve()
        is_file, is_image = exists and target.is_file(), exists and is_folder_image(target)
        parts = _besides_the_image(target) if is_image else []
    except (OSError, RuntimeError) as error:  # The latter is for a loop of links.
        raise UsageError(f"{target}: cannot be written: {getattr(error, 'strerror', error)}") from error
    if not place.parent.is_dir():
        raise UsageError(f"{target}: there is no folder {target.parent}")
    if not exists:
        return
    if not (is_file or is_image):
        raise UsageError(f"{target}: it exists and is neither a regular file nor one image, so it is left alone")
    check_replaceable(target, parts, overwrite=overwrite, inputs=inputs)


def check_replaceable(target: Path, parts: Sequence[str], *, overwrite: bool, inputs: Collection[Path]) -> None:
    """For a target that exists. `parts` are what it holds besides the image."""
    if parts:
        more = f" and {len(parts) - 10} more" if len(parts) > 10 else ""
        raise UsageError(
            f"{target}: replacing it would also delete {', '.join(parts[:10])}{more}, so it is left alone; "
            "choose another output, or move these away"
        )
    if not overwrite:
        raise UsageError(f"{target} exists; --overwrite replaces it")
    for path in inputs:
        if target.resolve() in path.resolve().parents:
            raise UsageError(f"{target}: replacing it would delete the input {path}, so it is left alone")


def is_finished(target: Path) -> bool:
    """An output takes its name only once it is whole. An empty file is none of ours."""
    if url := as_url(target):
        from lipgraph.runs.outputs.uploads import is_uploaded

        return is_uploaded(url)
    return is_folder_image(target) or (os.path.isfile(target) and target.stat().st_size > 0)  # noqa: PTH113


def finished_among(targets: Collection[Path]) -> Collection[Path]:
    """Of a batch's outputs, which are all local or all at URLs."""
    if urls := list(filter(None, map(as_url, targets))):
        from lipgraph.runs.outputs.uploads import uploaded_among

        return uploaded_among(urls)
    return set(filter(is_finished, targets))


def staging_for(target: Path, work: str, scratch: Path | None = None) -> "Staging":
    if url := as_url(target):
        from lipgraph.runs.outputs.uploads import stage_url

        return stage_url(url, work, scratch)
    return Staging(target, work)


class Staging:
    """Holds the lock from its making until `close`."""

    is_in_place = False
    """Whether the pixels go straight to the target, so that workers need not see the folder."""

    def __init__(self, target: Path, work: str) -> None:
        """`work` names the folder to build in. What an earlier run left under any other name is removed."""
        self.shown, self.target = target, target.resolve()
        self.keep_work = False
        """Whether `close` leaves the work for a later run."""
        self._tag = hashlib.sha256(os.fsencode(self.target)).hexdigest()[:12]
        self._root = self.target.with_name(f".lipgraph-{self._tag}")
        self.folder, self._replaced = self._root / work, self._root / "replaced"
        self._scratch: Path | None = None
        try:
            self._lock = locks.FolderLock(self._root)
        except BlockingIOError:
            raise UsageError(f"{target}: another run is writing this output") from None
        except OSError as error:
            raise UsageError(f"{target}: cannot write in {self.target.parent}: {error.strerror}") from error
        try:
            self._restore()
            for entry in self._root.iterdir():
                if entry.name not in (locks.NAME, work):
                    _remove(entry)
            self.folder.mkdir(exist_ok=True)
        except BaseException:
            self._lock.remove()
            raise

    def _restore(self) -> None:
        """Put back a folder that was moved aside for one that never came."""
        if self._replaced.exists() and not self.target.exists():
            self._replaced.rename(self.target)

    def scratch(self, parent: Path | None) -> Path:
        """The scratch folder. Its name follows from the output's, so that the next run clears what a kill left."""
        if self._scratch is None:
            self._scratch = parent.absolute() / f".lipgraph-{self._tag}-scratch" if parent else self._root / "scratch"
            _remove(self._scratch)
            try:
                self._scratch.mkdir()
            except OSError as error:
                raise UsageError(f"--scratch: cannot write in {self._scratch.parent}: {error.strerror}") from error
        return self._scratch

    def seal(self, result: Path) -> None:
        """Make a result ready to be published: all that takes time, or may fail for lack of room."""
        if result.is_dir():
            from lipgraph.runs.outputs.zarr_folders import is_zarr, record_parts

            if is_zarr(result):
                record_parts(result)
        sync(result)

    def publish(self, result: Path, inputs: Collection[Path] = ()) -> None:
        """Move a sealed result into place. `inputs` are the files that it was made from, sidecars included."""
        names = list(dict.fromkeys([self.target, self.shown.parent.resolve() / self.shown.name]))
        notes, replaced = [], self.target.exists()
        if replaced:
            _copy_permissions(self.target, result)
            notes += [note for name in names for note in sidecars.remove_overviews(name)]
            if self.target.is_dir() or result.is_dir():
                # A folder cannot replace anything, or be replaced, in one step.
                self.target.rename(self._replaced)
        result.replace(self.target)
        try:
            notes += [note for name in names for note in sidecars.retire(name, inputs, replaced=replaced)]
        except OSError as error:
            notes.append(f"{error.filename} may describe the old image, and cannot be moved: {error.strerror}")
        sync_names(self.target.parent)
        if notes:
            warnings.warn(f"{self.shown}: {'; '.join(notes)}", LipgraphWarning, stacklevel=2)

    def close(self) -> None:
        try:
            self._restore()
            close_files([self._root, self._scratch or self._root])
            for entry in (self._scratch, self._replaced, None if self.keep_work else self.folder):
                if entry:
                    _remove(entry)
        finally:
            if self.keep_work:
                self._lock.release()
            else:
                self._lock.remove()


def _copy_permissions(old: Path, new: Path) -> None:
    """In a folder, each folder gets those of the old root, and each file those of one of the old files."""
    if old.is_dir() != new.is_dir():
        return
    if old.is_dir():
        example = max(path for path in old.iterdir() if path.is_file())
        for path in new.rglob("*"):
            _copy_access(old if path.is_dir() else example, path)
    _copy_access(old, new)


def _copy_access(old: Path, new: Path) -> None:
    """As far as this user may, and the file system can."""
    status = old.stat()
    for owner in ((-1, status.st_gid), (status.st_uid, -1)) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(new, *owner)
    for name in ("system.posix_acl_access", "system.posix_acl_default") if hasattr(os, "getxattr") else ():
        with suppress(OSError):
            os.setxattr(new, name, os.getxattr(old, name))
    with suppress(OSError):
        new.chmod(stat.S_IMODE(status.st_mode))


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        with suppress(OSError):  # Once its result has moved out, a run's folder mostly holds just an empty one.
            for entry in path.iterdir():
                entry.rmdir()
            path.rmdir()
            return
        import shutil

        shutil.rmtree(path, ignore_errors=True)
        for folder, _, _ in os.walk(path, topdown=False):
            locks.remove_when_closed(Path(folder))
    else:
        with suppress(OSError):
            path.unlink()
