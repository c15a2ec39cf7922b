"""Files whose structure is damaged are read if all their pixels are there, and refused if they count more."""

import gzip
import math
import re
import struct
from contextlib import closing

import nibabel
import numpy as np
import pytest
import tifffile
from dicom_files import image, save
from photo_tools import encoded
from PIL import Image
from pydicom import uid
from pydicom.encaps import encapsulate
from workbench import assert_same, noise, unit

from lipgraph.errors import UsageError
from lipgraph.runs.opening import open_source

PLAIN = {"photometric": "minisblack", "metadata": None}
DIALECTS = {
    "shaped": {"photometric": "minisblack"},
    "imagej": {"imagej": True},
    "ome": {"ome": True, "photometric": "minisblack"},
    "numbered": {**PLAIN, "extratags": [(297, "H", 2, (0, 5), True)]},
}
OTHER_DATA = {
    "noise": noise((999,)).tobytes(),
    "zeros": bytes(99),
    "dark pixels": noise((999,), "<u2", 12).tobytes(),
    "a count that reaches beyond the end": b"\xff\7" + b"text" * 20,
}
PICTURE = noise((150, 110, 3))


def notes(path):
    with closing(open_source(path)) as source:
        return " ".join(source.notes)


def relink(path, page, target):
    """Point the link after a page at the first page, or at bytes that are added to the file."""
    with tifffile.TiffFile(path) as tiff:
        kind, own = tiff.tiff, tiff.pages[page].aspage()
        link = own.offset + kind.tagnosize + len(own.tags) * kind.tagsize
        offset = tiff.pages[0].offset if target is None else path.stat().st_size
    data = bytearray(path.read_bytes() + (target or b""))
    struct.pack_into(kind.offsetformat, data, link, offset)
    path.write_bytes(data)


@pytest.mark.parametrize("pages", [1, 3, 150])
@pytest.mark.parametrize("options", [{}, {"bigtiff": True, "byteorder": ">"}, {"software": "SI.LINE_FORMAT"}])
def test_tiff_pages_in_a_circle(bench, tif, pages, options):
    tifffile.imwrite(tif, stack := noise((pages, 5, 6)), **PLAIN, **options)
    relink(tif, pages - 1, None)
    assert_same(bench.shown(tif), stack[..., None] / 255)
    assert f"after page {pages} leads round in a circle" in notes(tif)


@pytest.mark.parametrize("other", OTHER_DATA)
@pytest.mark.parametrize("bigtiff", [False, True])
def test_a_tiff_link_to_other_data(any_bench, tif, other, bigtiff):
    tifffile.imwrite(tif, stack := noise((3, 5, 6)), bigtiff=bigtiff, **PLAIN)
    relink(tif, 2, OTHER_DATA[other])
    assert_same(any_bench.shown(tif), stack[..., None] / 255)
    assert "after page 3 leads to data that is no page" in notes(tif)


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("target", [None, OTHER_DATA["noise"], OTHER_DATA["zeros"]], ids=["circle", "noise", "zeros"])
def test_a_broken_link_is_forgiven_only_after_the_pages_that_are_counted(bench, tif, dialect, target):
    tifffile.imwrite(tif, noise((5, 6, 7)), compression="zlib", **DIALECTS[dialect])
    whole = bench.shown(tif)
    relink(tif, 4, target)
    assert_same(bench.shown(tif), whole)
    relink(tif, 2, target)
    with pytest.raises(UsageError, match=r"pixels are missing.*after page 3"):
        open_source(tif)


def test_a_cut_anywhere_in_a_later_directory_is_no_broken_link(tif):
    tifffile.imwrite(tif, noise((2, 5, 6)), **PLAIN)
    with tifffile.TiffFile(tif) as tiff:
        data, start, end = tif.read_bytes(), tiff.pages[1].offset, tiff.pages.next_page_offset
    for size in range(start - 1, end + 4):
        tif.write_bytes(data[:size])
        with pytest.raises(UsageError, match="cut off"):
            open_source(tif)


def test_a_subifd_that_points_at_pixels(bench, tif):
    pixels = np.full((5, 6), 2000, "<u2")
    tifffile.imwrite(tif, pixels, extratags=[(329, "I", 1, 0, True)], **PLAIN)
    with tifffile.TiffFile(tif) as tiff:
        data, entry, start = bytearray(tif.read_bytes()), tiff.pages[0].tags[329].offset, tiff.pages[0].dataoffsets[0]
    struct.pack_into("<HHII", data, entry, 330, 4, 1, start)
    tif.write_bytes(data)
    assert_same(bench.shown(tif), unit(pixels))


@pytest.mark.parametrize("suffix", ["jp2", "j2k"])
@pytest.mark.parametrize("tiles", [None, (64, 64)])
def test_jpeg_2000_without_its_end_marker(any_bench, tmp_path, capfd, suffix, tiles):
    data, path = encoded(PICTURE, "JPEG2000", no_jp2=suffix == "j2k", tile_size=tiles), tmp_path / f"in.{suffix}"
    for tail in (b"", b"\xff", bytes(99), b"a maker's trailer"):
        path.write_bytes(data[:-2] + tail)
        assert_same(any_bench.shown(path), unit(PICTURE))
    last = data.rindex(b"\xff\x90\0\x0a")
    for end in (-3, last, last + 1, last + 7):
        for cut in (data[:end], data[: end - 9].ljust(len(data), b"\0")):
            path.write_bytes(cut)
            with pytest.raises(UsageError, match="cut off"):
                any_bench.shown(path)
    assert capfd.readouterr().err == ""


def test_jpeg_2000_without_its_end_marker_in_other_files(bench, tmp_path, tif):
    grey = PICTURE[..., 0]
    data = encoded(grey, "JPEG2000", no_jp2=True)[:-2]
    tifffile.imwrite(tif, iter([data]), shape=grey.shape, dtype="u1", compression="jpeg2000", rowsperstrip=len(grey))
    assert_same(bench.shown(tif), unit(grey))
    dataset = image(grey)
    dataset.PixelData = encapsulate([data])
    assert_same(bench.shown(save(dataset, tmp_path / "in.dcm", uid.JPEG2000Lossless)), unit(grey))


@pytest.mark.parametrize("declared", [0, 65535])
@pytest.mark.parametrize("end", [b"\xff\xd9", b""])
@pytest.mark.parametrize(
    ("options", "memory"),
    [({}, 1 << 28), ({}, 20_000), ({"progressive": True}, 1 << 28), ({"restart_marker_blocks": 3}, 1 << 28)],
)
def test_a_jpeg_whose_height_follows_its_first_scan(bench, tmp_path, small_blocks, declared, end, options, memory):
    (whole := tmp_path / "whole.jpg").write_bytes(data := encoded(PICTURE, **options))
    height, scan = re.search(rb"\xff[\xc0\xc2]\0\x11\x08", data).end(), data.index(b"\xff\xda") + 2
    after = re.compile(rb"\xff[^\0\xd0-\xd7]").search(data, scan).start()
    start, bench.memory = data[:height] + declared.to_bytes(2) + data[height + 2 : after], memory
    (path := tmp_path / "in.jpg").write_bytes(
        start + b"\xff\xdc\0\4" + data[height : height + 2] + data[after:-2] + end
    )
    assert_same(bench.shown(path), unit(Image.open(whole)), levels=1)
    with closing(open_source(path)) as source:
        assert not (end and source.header.metadata.attachments)
    path.write_bytes(start)
    with pytest.raises(UsageError, match="cut off"):
        bench.shown(path)


@pytest.mark.parametrize("offset", [math.nan, math.inf, -4, 0])
@pytest.mark.parametrize(("name", "extensions"), [("in.nii", 0), ("in.nii", 2), ("in.nii.gz", 2), ("in.hdr", 1)])
def test_nifti_without_a_usable_voxel_offset(bench, tmp_path, offset, name, extensions):
    voxels, path = noise((3, 5, 6), "u2"), tmp_path / name
    volume = nibabel.Nifti1Image(voxels.T, np.eye(4))
    volume.header.extensions += [nibabel.nifti1.Nifti1Extension("comment", b"a remark" * 5)] * extensions
    nibabel.save(volume, path)
    with (opener := gzip.open if name.endswith(".gz") else open)(path, "rb") as stream:
        data = stream.read()
    with opener(path, "wb") as stream:
        stream.write(data[:108] + struct.pack("<f", offset) + data[112:])
    assert_same(bench.shown(path), voxels[..., None] / 65535)
    assert ("vox_offset" in notes(path)) == (offset != 0)


@pytest.mark.parametrize(("has_outgrown_offsets", "surplus"), [(False, 0), (False, 9999), (True, 0)])
def test_every_frame_of_a_classic_scanimage_file(any_bench, tif, monkeypatch, has_outgrown_offsets, surplus):
    monkeypatch.setattr("lipgraph.formats.tiff.contents._has_wrapped_offsets", lambda file: has_outgrown_offsets)
    with tifffile.TiffWriter(tif) as writer:
        for frame in (stack := noise((8, 16, 20))):
            writer.write(frame, software="SI.LINE_FORMAT", **PLAIN)
    tif.write_bytes(tif.read_bytes() + bytes(surplus))
    assert_same(any_bench.shown(tif), stack[..., None] / 255)


@pytest.mark.parametrize(("last", "is_doubtful"), [("25", True), ("25\n", False), ("26", False), ("0", False)])
def test_a_last_number_that_may_be_cut_short_earns_a_note(bench, tmp_path, last, is_doubtful):
    (path := tmp_path / "in.pgm").write_text(f"P2 2 1 255 7 {last}")
    with Image.open(path) as picture:
        assert_same(bench.shown(path), unit(np.asarray(picture)))
    assert any("cut short" in note for note in open_source(path).notes) == is_doubtful


def test_jpeg_2000_whose_box_tells_where_an_open_ended_tile_part_stops(bench, tmp_path):
    data, path = bytearray(encoded(PICTURE, "JPEG2000")), tmp_path / "in.jp2"
    struct.pack_into(">I", data, data.rindex(b"\xff\x90\0\x0a") + 6, 0)
    for lost in (0, 1, 2):
        path.write_bytes(data[: len(data) - lost])
        assert_same(bench.shown(path), unit(PICTURE))
    path.write_bytes(data[:-3])
    with pytest.raises(UsageError, match="cut off"):
        bench.shown(path)


def test_a_progressive_jpeg_that_was_closed_early_earns_a_note(bench, tmp_path):
    (path := tmp_path / "in.jpg").write_bytes(data := encoded(PICTURE, progressive=True))
    assert open_source(path).notes == ()
    path.write_bytes(data[: data.rindex(b"\xff\xda")] + b"\xff\xd9")
    with Image.open(path) as picture:
        assert_same(bench.shown(path), unit(np.asarray(picture)), levels=2)
    assert "last scans are missing" in open_source(path).notes[0]
