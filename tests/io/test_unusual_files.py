"""Files that are easily mistaken, and parts of files that are easily overlooked."""

import os
import struct
import sys

import imagecodecs
import numpy as np
import pytest
import rasterio
from dicom_files import image, save
from photo_tools import PICTURE, converted, encoded, packet
from PIL import Image
from pydicom import uid
from pydicom.encaps import encapsulate
from workbench import assert_same, noise, unit

from lipgraph.errors import UsageError
from lipgraph.formats.registry.unread import why_unread
from lipgraph.io import disk
from lipgraph.runs.opening import open_source

GREY = noise((7, 9), "u2")


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian])
def test_dicom_with_the_command_set_of_its_transfer(bench, tmp_path, syntax):
    data = (path := save(image(GREY), tmp_path / "in.dcm", syntax)).read_bytes()
    start = 144 + int.from_bytes(data[140:144], "little")
    path.write_bytes(data[:start] + struct.pack("<HHII HHIH", 0, 0, 4, 10, 0, 0x100, 2, 1) + data[start:])
    assert_same(bench.shown(path), unit(GREY))


@pytest.mark.parametrize("tiling", [{}, {"TotalPixelMatrixRows": 7, "TotalPixelMatrixColumns": 9}], ids=len)
@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian, uid.RLELossless])
@pytest.mark.parametrize(
    ("tag", "vr", "value", "words"),
    [
        (0x7FE10010, "LO", "MAKER", "private attributes"),
        (0xFFFAFFFA, "SQ", [], "digital signatures"),
        (0xFFFCFFFC, "OB", bytes(8), None),
    ],
)
def test_dicom_elements_after_the_pixels_are_named(bench, tmp_path, tiling, syntax, tag, vr, value, words):
    (dataset := image(GREY, **tiling)).add_new(tag, vr, value)
    if syntax.is_compressed:
        dataset.compress(uid.RLELossless)
    path = save(dataset, tmp_path / "in" / "in.dcm", syntax)
    for source in (path, path.parent):
        notes = bench.convert(source, tmp_path / f"{source.name}.out.dcm").notes
        named = " ".join(notes).replace("acquisition details", "")
        assert words in named if words else len(notes) == bool(tiling) and "private" not in named


def test_all_dicom_elements_after_the_pixels_are_named(bench, tmp_path):
    dataset = image(GREY)
    dataset.add_new(0x7FE10010, "LO", "MAKER")
    dataset.add_new(0xFFFAFFFA, "SQ", [])
    (note,) = bench.convert(save(dataset, tmp_path / "in.dcm"), tmp_path / "out.dcm").notes
    assert "private attributes and digital signatures" in note


@pytest.mark.parametrize("model", ["YBR_FULL", "YBR_FULL_422"])
def test_dicom_whose_jpeg_2000_undoes_ycbcr_itself(bench, tmp_path, model):
    dataset = image(PICTURE, "RGB", PhotometricInterpretation=model)
    dataset.PixelData = encapsulate([imagecodecs.jpeg2k_encode(PICTURE, codecformat="j2k", mct=True, reversible=True)])
    assert_same(bench.shown(save(dataset, tmp_path / "in.dcm", uid.JPEG2000Lossless)), unit(PICTURE))


def test_dicom_in_the_ycbcr_of_video(bench, tmp_path):
    dataset = image(np.zeros((2, 2, 3), "u1"), "RGB", PhotometricInterpretation="YBR_PARTIAL_422")
    dataset.PixelData = bytes([16, 235, 128, 128, 81, 81, 90, 240])  # BT.601's black, white and red.
    expected = [[[0, 0, 0], [255, 255, 255]], [[255, 0, 0]] * 2]
    assert_same(bench.shown(save(dataset, tmp_path / "in.dcm")), unit(np.array(expected, "u1")), 1.01)


@pytest.mark.parametrize(
    ("format", "options", "dispensable"),
    [
        ("BMP", {}, 3),
        ("QOI", {}, 8),
        ("JPEG", {}, 2),
        ("WEBP", {"xmp": b"<a>" + bytes(13)}, 24),
        ("WEBP", {"xmp": b"<a>" + bytes(13), "save_all": True, "append_images": [Image.new("RGB", (7, 9))]}, 16),
    ],
)
def test_a_picture_is_refused_only_once_it_lacks_pixels(bench, tmp_path, format, options, dispensable):
    (path := tmp_path / "in").write_bytes(data := encoded(noise((9, 7, 3)), format, **options))
    whole = bench.shown(path)
    for cut in range(1, dispensable + 1):
        path.write_bytes(data[:-cut])
        assert_same(bench.shown(path), whole)
    path.write_bytes(data[: -dispensable - 2])
    with pytest.raises(UsageError, match="cut off"):
        bench.shown(path)


@pytest.mark.parametrize("options", [{}, {"lossless": True}, {"xmp": b"<a/>"}, {"lossless": True, "xmp": b"<a/>"}])
@pytest.mark.parametrize("samples", [3, 4])
def test_webp_has_the_size_and_the_alpha_that_pillow_finds(bench, tmp_path, samples, options):
    (path := tmp_path / "in").write_bytes(encoded(noise((9, 7, samples)), "WEBP", exact=True, **options))
    assert_same(bench.shown(path), unit(Image.open(path)))


@pytest.mark.parametrize(("rest", "count"), [(b"\nthe end", 0), (b"\nP2 1 1 9 3\n", 1)])
def test_what_follows_a_picture_in_text(bench, tmp_path, rest, count):
    (path := tmp_path / "in").write_bytes(b"P2 2 1 255 51 255" + rest)
    assert_same(bench.shown(path), unit([[0.2, 1]]))
    assert len(open_source(path).notes) == count


def test_a_czi_that_is_no_slide_is_named(tmp_path):
    (path := tmp_path / "in.czi").write_bytes(b"ZISRAWFILE".ljust(999, b"\0"))
    with pytest.raises(UsageError, match=r"Zeiss CZI.*Bio-Formats"):
        open_source(path)


def test_tga_that_starts_like_dicom(bench, tmp_path):
    (path := tmp_path / "in.tga").write_bytes(
        struct.pack("<BxB9xHHBB", 8, 2, 4, 1, 24, 0) + b"a remark" + b"\1\2\3" * 4
    )
    assert_same(bench.shown(path), unit(np.array([[[3, 2, 1]] * 4], "u1")))


@pytest.mark.skipif(
    int(Image.__version__.partition(".")[0]) < 13, reason="older Pillow fails on the transparent colour"
)
def test_xpm(bench, tmp_path):
    rows = ("2 1 2 1", "  c None", ". c #FF8000", " .")
    (tmp_path / "xpm").write_text("/* XPM */\nstatic char *a[] = {\n" + ",\n".join(f'"{row}"' for row in rows) + "};\n")
    assert_same(bench.shown(tmp_path / "xpm"), unit(np.array([[[0, 0, 0, 0], [255, 128, 0, 255]]], "u1")))


def test_msp(bench, tmp_path):
    Image.fromarray(GREY > 30000).save(tmp_path / "msp", "MSP")
    assert_same(bench.shown(tmp_path / "msp"), unit(GREY > 30000))


@pytest.mark.parametrize("in_container", [False, True])
def test_jpeg_xl_is_opened_a_piece_at_a_time(bench, tmp_path, monkeypatch, in_container):
    frames = noise((3, 20, 30, 3))
    (path := tmp_path / "in.jxl").write_bytes(imagecodecs.jpegxl_encode(frames, usecontainer=in_container))
    monkeypatch.setattr(disk, "PIECE", 7)
    assert_same(bench.shown(path), frames / 255)


@pytest.mark.parametrize(
    ("head", "words"),
    [
        (b"v/1\x01\x02\0\0\0", "OpenEXR"),
        (b"SIMPLE  =                    T", "FITS"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"\xda\xce\xbe\x0a \0\0\0", "ND2"),
        (struct.pack("<IIBI", 0x70, 99, 0x2A, 47) + "<LMSDataContainerHeader".encode("utf-16-le"), "LIF"),
        (b'<?xml version="1.0"?>\n<!-- A logo -->\n<svg xmlns=', "SVG"),
        (struct.pack("<I344x", 348), "Analyze"),
        (b"%PDF-1.7", "PDF"),
        (b"<html><svg>", "not an image"),
    ],
)
def test_formats_that_are_not_read_are_named(head, words):
    assert words in why_unread(head)


def test_avif_that_is_cut_in_its_metadata(bench, tmp_path):
    path, _ = converted(bench, tmp_path, encoded(format="WEBP", xmp=packet()), "avif")
    whole = bench.shown(path)
    path.write_bytes(path.read_bytes()[:-30])
    assert_same(bench.shown(path), whole)
    assert "unreadable XMP" in bench.convert(path, tmp_path / "out.png").notes[0]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow only names in Unicode")
def test_gdal_reads_files_with_latin_1_names(bench, tmp_path):
    (path := tmp_path / os.fsdecode(b"caf\xe9.jp2")).write_bytes(encoded(format="JPEG2000"))
    path.with_suffix(".j2w").write_text("2\n0\n0\n-2\n11\n19\n")
    bench.convert(path, out := tmp_path / "out.tif")
    with rasterio.open(out) as dataset:
        assert dataset.transform == rasterio.Affine(2, 0, 10, 0, -2, 20)
        assert np.array_equal(np.moveaxis(dataset.read(), 0, 2), PICTURE)


def test_a_dicom_film_of_uneven_pace_runs_along_time(tmp_path):
    path = save(image(noise((3, 8, 9)), FrameTimeVector=[0, 30, 40]), tmp_path / "in.dcm")
    assert open_source(path).header.stack == (("T", 3),)
