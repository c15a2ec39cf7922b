"""Whatever grows with a file is held to --memory while the file is opened, before any pixel is read."""

import os
import struct
import tracemalloc
import zlib

import numpy as np
import pytest
import tifffile
from dicom_files import image, save
from photo_tools import PICTURE, encoded, packet, with_chunks, with_segments
from test_modern_photos import dng, heic

from lipgraph.errors import LackOfMemory
from lipgraph.execute.settings import Settings
from lipgraph.runs.sources import open_sources

FREE, LARGE = 8_000_000, 20_000_000


def padded(path, data=b""):
    with path.open("ab") as stream:
        stream.write(data)
    os.truncate(path, path.stat().st_size + LARGE)


def tiff_pages(path):
    tags = {256: 1, 257: 1, 258: 8, 262: 1, 273: 8, 279: 1}
    directory = b"\6\0" + b"".join(struct.pack("<HHII", code, 4, 1, value) for code, value in tags.items())
    links = [*range(8, 8 + 78 * 14_000, 78), 0]
    path.write_bytes(b"II*\0" + directory.join(link.to_bytes(4, "little") for link in links))


def gif_frames(path):
    start, mark, frame = encoded(np.zeros((1, 1), "u1"), "GIF")[:-1].rpartition(b",\0\0")
    path.write_bytes(start + (mark + frame) * 6000 + b";")


def npy_planes(path):
    with path.open("wb") as stream:
        np.save(stream, np.zeros((20_000, 5, 5), "u1"))


LONG_OME = "<OME>" + "<ROI/>" * 200_000 + "</OME>"
PSD = b"8BPS\0\1" + struct.pack(">6xHIIHH4xI4sH2xI", 1, 8, 8, 8, 1, LARGE, b"8BIM", 4000, LARGE - 12)
FILES = {
    "heic": lambda path: padded(heic(path, PICTURE), struct.pack(">I4s", LARGE + 8, b"mpvd")),
    "raw": lambda path: padded(dng(path)),
    "psd": lambda path: padded(path, PSD),
    "tiff pages": tiff_pages,
    "tiff tag": lambda path: tifffile.imwrite(path, PICTURE, extratags=[(34675, 7, LARGE, bytes(LARGE))]),
    "ome": lambda path: tifffile.imwrite(path, PICTURE, description=LONG_OME, metadata=None),
    "jpeg segments": lambda path: path.write_bytes(with_segments(*[(0xE5, b"x" * 65000)] * 200)),
    "png chunks": lambda path: path.write_bytes(with_chunks(*[(b"tEXt", b"a\0b")] * 25_000)),
    "gif frames": gif_frames,
    "gif comment": lambda path: path.write_bytes(encoded(format="GIF", comment=b"x" * 3_000_000)),
    "dicom attribute": lambda path: save(image(PICTURE, "RGB", EncapsulatedDocument=bytes(LARGE)), path),
    "dicom frames": lambda path: save(image(np.zeros((12_000, 1, 2), "u1"), PerFrameFunctionalGroupsSequence=[]), path),
    "planes": npy_planes,
}


@pytest.mark.parametrize("kind", FILES)
def test_it_is_refused_before_the_memory_is_taken(tmp_path, kind):
    FILES[kind](path := tmp_path / "in")
    with pytest.raises(LackOfMemory, match=r"in: .*raise --memory"):
        open_sources({"image": path}, Settings(memory="100MB"))
    if path.stat().st_size > FREE:  # The modules are loaded by now, and do not count.
        tracemalloc.start()
        with pytest.raises(LackOfMemory):
            open_sources({"image": path}, Settings(memory="100MB"))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < FREE


def test_xmp_that_is_too_large_to_parse_is_named(tmp_path):
    deflated = zlib.compress(packet(elements="<dc:a/>" * 50_000))
    (path := tmp_path / "in").write_bytes(with_chunks((b"iTXt", b"XML:com.adobe.xmp\0\1\0\0\0" + deflated)))
    kept, dropped = (
        open_sources({"image": path}, Settings(memory=memory))["image"].header.metadata for memory in ("300MB", "100MB")
    )
    assert kept.xmp and not kept.attachments
    assert not dropped.xmp and [each.name for each in dropped.attachments] == ["XMP (it does not fit in --memory)"]


def test_what_follows_a_webp_is_not_read(bench, tmp_path):
    padded(path := tmp_path / "in", encoded(format="WEBP", lossless=True))
    bench.memory = FREE
    source = open_sources({"image": path}, Settings(memory="100MB"))["image"].prepare(bench)
    assert (source.read(0, source.header.rect).values == PICTURE).all()


@pytest.mark.parametrize(("code", "name"), [(700, "XMP"), (33723, "IPTC"), (34377, "Photoshop settings"), (0, "XMP")])
def test_annotations_that_are_too_large_to_read_are_named(bench, tmp_path, code, name):
    path = tmp_path / "in"
    if code:
        tifffile.imwrite(path, [PICTURE, PICTURE], extratags=[(code, 7, LARGE, bytes(LARGE), True)])
    else:
        path.write_bytes(encoded(format="WEBP", lossless=True, xmp=b" " * LARGE))
    open_sources({"image": path}, Settings(memory="100MB"))
    tracemalloc.start()
    source = open_sources({"image": path}, Settings(memory="100MB"))["image"].prepare(bench)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < FREE and (source.read(0, source.header.rect).values == PICTURE).all()
    assert f"{name} (it does not fit in --memory)" in [each.name for each in source.header.metadata.attachments]
