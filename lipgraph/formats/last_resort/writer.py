"""Writing through imageio's Pillow plugin."""

from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import imageio.v3 as iio
import numpy as np
from numpy.typing import NDArray

from lipgraph.formats.common.photo import PhotoSink
from lipgraph.formats.common.pillow import BYTES_PER_PIXEL
from lipgraph.io.base import Header, Resources, WriteOptions


class Limits(NamedTuple):
    longest_side: int
    holds_alpha: bool = True
    keeps: frozenset[str] = frozenset()


LIMITS = {
    "BMP": Limits(32767, holds_alpha=False, keeps=frozenset({"resolution"})),
    "GIF": Limits(65535, keeps=frozenset({"timing"})),
    "ICO": Limits(256),
    "PCX": Limits(65534, holds_alpha=False),
    "SGI": Limits(65535),
    "TGA": Limits(65535),
}
GIF_DELAY, GIF_CLEARS = 100, 2


class ImageioSink(PhotoSink):
    depths = ("8",)

    def __init__(self, path: Path, header: Header, options: WriteOptions) -> None:
        self.format = path.name[-3:].upper()
        self.longest_side, self.holds_alpha, self.keeps = LIMITS[self.format]
        self.holds_frames = self.format == "GIF"
        super().__init__(path, header, options)
        self.memory = BYTES_PER_PIXEL * header.rect.area * header.planes
        if self.format == "GIF" and self.samples > 1:
            self.note("GIF holds 256 colours" + ", and no partial transparency" * self.has_alpha)

    def encode(self, stream: BinaryIO, resources: Resources) -> None:
        frames = np.stack([self._frame(plane) for plane in range(self.header.planes)])
        extension = f".{self.format.lower()}"
        iio.imwrite(stream, frames, plugin="pillow", extension=extension, is_batch=True, **self._options())

    def _frame(self, plane: int) -> NDArray[Any]:
        samples = self.tiles.read(plane, self.header.rect)
        if self.samples == 2 and self.format != "TGA":
            samples = samples[..., [0, 0, 0, 1]]
        if self.format == "GIF" and self.has_alpha:
            samples = np.where(samples[..., 3:] > 0, samples | np.array([0, 0, 0, 255], np.uint8), np.uint8(0))
        return samples[..., 0] if self.samples == 1 else samples

    def _options(self) -> dict[str, Any]:
        if self.format == "ICO":
            return {"sizes": [(self.header.width, self.header.height)]}
        if self.format == "BMP":
            return {"dpi": self.metadata.resolution.per_inch() if self.metadata.resolution else (0, 0)}
        if self.format != "GIF" or self.header.planes == 1:
            return {}
        delays, plays = self.metadata.attached("timing") or ((GIF_DELAY,), 0)
        duration = list(delays) if len(delays) == self.header.planes else delays[0]
        looping = {} if plays == 1 else {"loop": min(max(0, plays - 1), 0xFFFF)}
        return {"duration": duration, "disposal": GIF_CLEARS if self.has_alpha else 0, **looping}
