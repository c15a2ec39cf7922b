"""A built-in format as the catalog sees it. Its module is imported only when one of its files is met."""

from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from lipgraph.errors import missing_extra
from lipgraph.io.base import Header, Sink, WriteOptions
from lipgraph.io.disk import File
from lipgraph.io.format import Format, suffix_of
from lipgraph.io.stored import StoredImage


class LazyFormat(Format):
    """`reader`, `writer` and `probe` are paths under `lipgraph.formats`, such as "png.writer.PngSink".

    The reader turns a File into a StoredImage, and the writer is a Sink. The probe takes what `recognises` does. It has
    the last word on a file whose signature matches, and the only word where there is no signature.
    """

    def __init__(
        self,
        name: str,
        summary: str,
        *,
        signature: bytes | None = None,
        probe: str = "",
        reader: str = "",
        writer: str = "",
        suffixes: Sequence[str] = (),
        extra: tuple[str, str] | None = None,
        is_batch_default: bool = True,
        joins_files: bool = False,
        shares_suffixes: bool = False,
        gdal_driver: str = "",
    ) -> None:
        self.name, self.__doc__, self.signature, self.suffixes = name, summary, signature, suffixes
        self._probe, self._paths = probe, {"read": reader, "write": writer}
        self.extra = extra
        """Its name, and the module that shows whether it is installed."""
        self.is_batch_default = is_batch_default
        """Whether a batch writes inputs of this format in it, unless told otherwise."""
        self.joins_files = joins_files
        """Whether it joins files that a walk through folders takes by themselves: slices, or the header of a pair."""
        self.shares_suffixes = shares_suffixes
        """Whether files that are no images often have its suffixes."""
        self.gdal_driver = gdal_driver
        """For a picture format that a world file or another sidecar can make into a map."""

    def recognises(self, path: Path, head: bytes) -> bool:
        if self.signature is None and self._probe:
            is_candidate = not (head and self.suffixes) or suffix_of(path, self.suffixes) is not None
        else:
            is_candidate = super().recognises(path, head)
        return is_candidate and (not self._probe or bool(_imported(self._probe)(path, head)))

    def read(self, path: Path) -> StoredImage:
        image = self._loaded("read", path)(File(path))
        return _imported("geo.sidecars.with_sidecars")(image, path, self.gdal_driver) if self.gdal_driver else image

    def _can(self, method: str) -> bool:
        return bool(self._paths.get(method, True))

    def _open_sink(self, path: Path, header: Header, options: WriteOptions) -> Sink:
        return self._loaded("write", path)(path, header, options)

    def _loaded(self, method: str, path: Path) -> Any:
        if self.extra and find_spec(self.extra[1]) is None:
            raise missing_extra(f"{path}: {str(self.__doc__).partition(':')[0]}", self.extra[0])
        return _imported(self._paths[method])


def _imported(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"lipgraph.formats.{module}"), name)
