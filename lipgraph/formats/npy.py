"""NumPy's .npy files."""

from io import BytesIO
from pathlib import Path

from numpy.lib import format as npy

from lipgraph.io.axes import Axes
from lipgraph.io.base import Header, Resources, WriteOptions
from lipgraph.io.disk import File
from lipgraph.io.flat_sink import FlatSink
from lipgraph.io.metadata import Attachment, Metadata
from lipgraph.io.raster import FlatRaster
from lipgraph.io.stored import StoredImage


def open_image(file: File) -> StoredImage:
    with file.path.open("rb") as stream:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, fortran, dtype = read_header(stream)
        raster = FlatRaster(file, stream.tell(), Axes.guessed(shape), dtype, fortran=fortran)
    if not dtype.hasobject:
        file.require(raster.offset + raster.nbytes)
    has_more = file.peek(raster.offset + raster.nbytes, len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX
    carried = (Attachment("further arrays"),) * has_more
    return StoredImage(raster, Metadata(rgb=raster.axes.channels == 3, attachments=carried))


class NpySink(FlatSink):
    format = "NumPy"

    def __init__(self, path: Path, header: Header, options: WriteOptions) -> None:
        super().__init__(path, header, options)
        self.axes = Axes.of_output(header, self.samples)
        if any(self.axes.letters.index(letter) > self.axes.letters.index("Y") for letter, _ in header.stack):
            self.axes = Axes.of_output(header._replace(metadata=Metadata()), self.samples)
        stream, stored = BytesIO(), self.dtype.newbyteorder("<")
        npy.write_array_header_1_0(stream, {"descr": stored.str, "fortran_order": False, "shape": self.axes.shape})
        self.preamble = stream.getvalue()
        self.size = self.length
        if self.nodata is not None and self.dtype.kind == "f":
            self.nodata = float("nan")
        elif self.nodata is not None:
            self.note(f"NumPy files cannot name their nodata, which is {self.nodata}")

    def finish(self, resources: Resources) -> Path:
        return self.file.path
