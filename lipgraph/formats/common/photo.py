"""What the outputs in picture formats share."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from lipgraph.formats.annotations import MAKER_NOTES
from lipgraph.geometry import Rect
from lipgraph.io import exif
from lipgraph.io.base import Header, Resources, WriteOptions
from lipgraph.io.faults import require_memory
from lipgraph.io.gathering import GatheringSink
from lipgraph.io.scratch import spread

if TYPE_CHECKING:
    from lipgraph.io.spool import Spool

ANNOTATIONS = frozenset({"icc", "exif", "maker_notes", "xmp"})
"""What every modern picture format has a place for."""


class PhotoSink(GatheringSink):
    """A format for one grey or RGB picture that is encoded in order."""

    longest_side: int
    holds_alpha = True
    holds_frames = False

    def __init__(self, path: Path, header: Header, options: WriteOptions) -> None:
        super().__init__(path, header, options)
        for exceeded, limit in (
            (header.planes > 1 and not self.holds_frames, f"one plane, not {header.planes}"),
            (header.channels not in (1, 3), f"1 or 3 channels, not {header.channels}"),
            (header.has_alpha and not self.holds_alpha, "no alpha, which this image has"),
            (
                max(header.rect.shape) > self.longest_side,
                f"at most {self.longest_side} pixels a side, not {header.width} x {header.height}",
            ),
        ):
            if exceeded:
                raise self.refusal(f"{self.format} holds {limit}: write .tif instead")
        self.do_without_nodata(alpha=self.holds_alpha)
        self.size = 4 * self.raw_bytes + (1 << 20)

    @abstractmethod
    def encode(self, stream: BinaryIO, resources: Resources) -> None:
        """Write the file from `self.tiles`."""

    def keep_resolution_in_exif(self) -> None:
        """For a format that has no other place for it."""
        block, resolution = self.metadata.exif, self.metadata.resolution
        if resolution and exif.resolution_in(block) != resolution:
            if self.metadata.attached(MAKER_NOTES.key):
                return
            tags = {**exif.tags(block), **exif.resolution_tags(resolution)}
            self.metadata = self.metadata._replace(exif=exif.block_of(tags))
        self.keeps |= {"resolution"}

    def finish(self, resources: Resources) -> Path:
        require_memory(resources, self.memory, str(self.path), f"{self.format} must be encoded whole")
        result = self.folder / "result"
        with result.open("wb") as stream:
            self.encode(stream, resources)
        return result

    def coded_bands(self, resources: Resources, rows: int, code: Callable[[Rect], bytes]) -> Iterator[memoryview]:
        """Have the workers `code` each band of this many rows, and give the results in order."""
        rects = list(self.header.rect.tiles(rows, self.header.width))
        label = f"encoding {self.format}"
        if self.is_in_memory:
            yield from (memoryview(coded) for coded in spread(resources, label, code, [(rect,) for rect in rects]))
            return
        from lipgraph.io.spool import Spool

        with closing(Spool(self.folder / "bands", len(rects))) as spool:
            spool.create()
            spread(resources, label, partial(_keep, spool, code), list(enumerate(rects)))
            for number in range(len(rects)):
                resources.poll()
                yield spool.get(number).data


def _keep(spool: "Spool", code: Callable[[Rect], bytes], number: int, rect: Rect) -> None:
    spool.put(number, code(rect))
