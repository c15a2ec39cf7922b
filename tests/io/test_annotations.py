"""EXIF, XMP, IPTC and all else that a photo carries is kept or named, and never shows the old picture."""

import base64
import struct

import numpy as np
import pytest
from photo_tools import PICTURE, SRGB, converted, encoded, exiftool, packet, run, with_chunks, with_segments
from PIL import Image
from workbench import noise

from lipgraph.runs.opening import open_source

THUMBNAIL = encoded(noise((16, 16, 3)))
XMP = b"http://ns.adobe.com/xap/1.0/\0"
CREDIT = b"\x1c\x02\x00\0\2\0\4\x1c\x02\x6e\0\6Agency"
SUFFIXES = ["jpg", "png", "webp", "avif", "jxl", "tif"]


def resources(**data):
    parts = [b"8BIM" + bytes.fromhex(key[1:]) + struct.pack(">2xI", len(each)) + each for key, each in data.items()]
    return 0xED, b"Photoshop 3.0\0" + b"".join(part + bytes(len(part) % 2) for part in parts)


def camera_exif(order, make, note):
    """The thumbnail lies before the maker notes, which `note(offset, directory)` makes for their place."""

    def directory(entries, following=0):
        table = b"".join(struct.pack(order + "HHII", *entry) for entry in entries)
        return struct.pack(order + "H", len(entries)) + table + struct.pack(order + "I", following)

    thumbnail = THUMBNAIL + bytes(len(THUMBNAIL) % 2)
    comment = b"UNICODE\0" + "Zoë!".encode("utf-16-le" if order == "<" else "utf-16-be")
    made = note(start := 130 + len(thumbnail), directory)
    block = (b"II*\0" if order == "<" else b"MM\0*") + struct.pack(order + "I", 8)
    block += directory([(271, 2, 16, 38), (34665, 4, 1, 54)], 84) + make.ljust(16, b"\0")
    block += directory([(37500, 7, len(made), start), (37510, 7, 16, 114)])
    block += directory([(513, 4, 1, 130), (514, 4, 1, len(THUMBNAIL))]) + comment
    return 0xE1, b"Exif\0\0" + block + thumbnail + made


def canon(start, directory):
    return directory([(6, 2, 8, start + 18)]) + b"EOS 6D\0\0"


def nikon(_, directory):
    head = b"II*\0\x08\0\0\0" if directory([(0, 0, 0, 0)])[0] else b"MM\0*\0\0\0\x08"
    return b"Nikon\0\2\x10\0\0" + head + directory([(4, 2, 8, 26)]) + b"FINE\0\0\0\0"


@pytest.mark.parametrize(("suffix", "order"), [*zip(SUFFIXES, "<>><<>", strict=True), ("tif", "<")])
def test_maker_notes_stay_valid_or_are_named(bench, tmp_path, suffix, order):
    out, notes = converted(bench, tmp_path, with_segments(camera_exif(order, b"Canon", canon)), suffix)
    found = exiftool(out)
    assert (found["Make"], found["UserComment"]) == ("Canon", "Zoë!") and "aker" not in found.get("Warning", "")
    assert found.get("CanonImageType") == (None if suffix == "tif" else "EOS 6D")
    assert ("maker notes" in notes) == (suffix == "tif")
    assert THUMBNAIL[-60:] not in out.read_bytes() and "thumbnail" in notes


def test_maker_notes_that_can_move_reach_a_tiff(bench, tmp_path):
    out, notes = converted(bench, tmp_path, with_segments(camera_exif(">", b"NIKON", nikon)), "tif")
    assert exiftool(out)["Quality"] == "FINE" and "maker" not in notes


@pytest.mark.parametrize(
    "segment",
    [
        camera_exif("<", b"NIKON", lambda *place: nikon(*place) + THUMBNAIL),
        resources(x040C=bytes(28) + THUMBNAIL, x0404=CREDIT),
        resources(x0404=CREDIT + b"\x1c\x02\xca" + len(THUMBNAIL).to_bytes(2) + THUMBNAIL),
        (0xE0, b"JFXX\0\x10" + THUMBNAIL),
        (0xE1, XMP + packet("", f'<xmp:Thumbnails img:image="{base64.b64encode(THUMBNAIL).decode()}"/>')),
    ],
    ids=["maker notes", "Photoshop", "IPTC", "JFIF", "XMP"],
)
def test_no_thumbnail_survives(bench, tmp_path, segment):
    out, notes = converted(bench, tmp_path, with_segments(segment), "jpg")
    assert "thumbnail" in notes
    assert not any(each[-60:] in out.read_bytes() for each in (THUMBNAIL, base64.b64encode(THUMBNAIL)))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_credits_are_kept_and_our_own_output_earns_no_note(bench, tmp_path, suffix):
    data = encoded(icc_profile=SRGB, dpi=(300, 300), xmp=packet())
    marker, body = resources(x0404=CREDIT)
    data = data[:20] + struct.pack(">BBH", 255, marker, len(body) + 2) + body + data[20:]
    out, notes = converted(bench, tmp_path, data, suffix)
    found, has_iptc = exiftool(out), suffix in ("jpg", "png", "tif")
    assert (found["Creator"], found.get("Credit")) == ("Zoë & Co", "Agency" if has_iptc else None)
    assert notes == ("" if has_iptc else ": it lacks the input's IPTC")
    assert bench.convert(out, again := tmp_path / f"again.{suffix}").notes == ()
    assert exiftool(again)["Creator"] == found["Creator"]


@pytest.mark.parametrize(
    ("attributes", "elements", "gone", "named"),
    [
        ("t:Orientation='6'", "", b"Orientation", ""),
        ("", "<t:Orientation>8</t:Orientation>", b"Orientation", ""),
        ('crs:Exposure2012="+1"', "<crs:Look crs:Name='a>b'/>", b" crs:", "develop settings"),
        ('hdrgm:Version="1.0"', "", b"Version", "gain map"),
        ('GCamera:MotionPhoto="1"', "", b"MotionPhoto", "motion-photo video"),
        ('GDepth:Data="AAAA"', "", b"AAAA", "depth map"),
    ],
)
def test_xmp_does_not_mislead(bench, tmp_path, attributes, elements, gone, named):
    out, notes = converted(bench, tmp_path, encoded(xmp=packet(attributes, elements)), "jpg")
    kept = Image.open(out).info["xmp"]
    assert gone not in kept and kept.replace(b" ", b"") == packet().replace(b" ", b"")
    assert notes == (named and f": it lacks the input's {named}")


def test_settings_that_were_applied_are_history(bench, tmp_path):
    history = packet('crs:AlreadyApplied="True" crs:Exposure2012="+1"')
    out, notes = converted(bench, tmp_path, encoded(xmp=history), "png")
    assert (Image.open(out).info["xmp"], notes) == (history, "")


def test_xmp_that_outgrows_a_jpeg_segment(bench, tmp_path):
    long = "word " * 30_000 + "end"
    data = with_chunks((b"iTXt", b"XML:com.adobe.xmp" + bytes(5) + packet("", f"<dc:source>{long}</dc:source>")))
    out, _ = converted(bench, tmp_path, data, "jpg")
    assert b"Zo" in Image.open(out).info["xmp"] and exiftool(out)["Source"] == long
    assert bench.convert(out, tmp_path / "back.png").notes == ()
    assert [exiftool(tmp_path / "back.png")[key] for key in ("Source", "Creator")] == [long, "Zoë & Co"]


def two_pictures(format, **options):
    return encoded(format=format, save_all=True, append_images=[Image.fromarray(~PICTURE)], **options)


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (two_pictures("MPO"), "second picture"),
        (with_segments(trailer=encoded(xmp=packet('hdrgm:Version="1"'))), "gain map"),
        (with_segments(trailer=b"\0\0\0\x18ftypmp42" + bytes(range(256))), "motion-photo video"),
        (with_segments(trailer=b"anything"), "trailing data"),
        (with_segments((0xFE, b"hello")), "comment"),
        (with_segments((0xE7, b"maker")), "APP7 segment"),
        (with_segments((0xE1, XMP + b"<broken")), "unreadable XMP"),
        (with_segments((0xE1, XMP + b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')), "unreadable XMP"),
        (with_segments((0xE1, b"Exif\0\0II*\0\xff\xff\0\0")), "unreadable EXIF"),
        (with_segments((0xE2, b"ICC_PROFILE\0\1\1short")), "unreadable colour profile"),
        (with_segments((0xED, b"Photoshop 3.0\x008BIM\4\4\0\0\xff\xff")), "unreadable Photoshop settings"),
        (with_segments(resources(x07D0=b"path")), "paths"),
        (with_chunks((b"tEXt", b"Title\0Lake")), "text"),
        (with_chunks((b"PrIv", b"critical by its name")), "PrIv chunk"),
        (with_chunks((b"gAMA", bytes(4))), "unreadable colour space"),
        (with_chunks((b"tRNS", b"odd")), "unreadable transparent colour"),
        (with_chunks() + b"anything", "trailing data"),
        (encoded(format="GIF", comment="hello"), "comment"),
        (encoded(format="WEBP") + b"anything", "trailing data"),
        (b"P5\n# hello\n1 1\n255\n\0", "comment"),
        *((two_pictures(format, duration=50), "frame timing") for format in ("GIF", "PNG", "WEBP", "AVIF")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_lost_is_named(bench, tmp_path, data, name):
    assert converted(bench, tmp_path, data, "tif")[1] == f": it lacks the input's {name}"


@pytest.mark.parametrize("format", ["JPEG", "PNG", "WEBP"])
def test_damaged_metadata_is_never_a_refusal(bench, tmp_path, format):
    rng = np.random.default_rng(7)

    def damaged(data, start=0):
        data = np.frombuffer(data, "u1").copy()
        data[rng.integers(start, len(data), 3)] = rng.integers(0, 256, 3)
        return data[: rng.choice([len(data), rng.integers(start + 1, len(data))], p=[0.8, 0.2])].tobytes()

    block = camera_exif(">", b"Canon", canon)[1].replace(THUMBNAIL, bytes(len(THUMBNAIL)))
    for suffix in SUFFIXES * 3:
        parts = {"exif": damaged(block[:150], 6) + block[150:], "xmp": damaged(packet()), "icc_profile": damaged(SRGB)}
        out, _ = converted(bench, tmp_path, encoded(format=format, **parts), suffix)
        assert open_source(out).header.rect.area == 40 * 56


def test_text_stays_in_its_own_format(bench, tmp_path):
    out, notes = converted(bench, tmp_path, with_chunks((b"tEXt", b"Title\0Lake")), "png")
    assert (Image.open(out).text, notes) == ({"Title": "Lake"}, "")
    out, notes = converted(bench, tmp_path, with_segments((0xFE, b"hello")), "jpg")
    assert (Image.open(out).info["comment"], notes) == (b"hello", "")


def test_iptc_that_exiftool_put_in_a_png(bench, tmp_path):
    (source := tmp_path / "in.png").write_bytes(with_chunks())
    run("exiftool", "-IPTC:Credit=Agency", source)
    assert bench.convert(source, tmp_path / "out.jpg").notes == ()
    assert exiftool(tmp_path / "out.jpg")["Credit"] == "Agency"


@pytest.mark.parametrize(("quality", "factor"), [(None, 1), (100, 1), (90, 1), (89, 2)])
def test_jpeg_keeps_full_chroma_at_high_quality(bench, tmp_path, quality, factor):
    out, _ = converted(bench, tmp_path, with_chunks(), "jpg", quality=quality)
    assert [layer[1:3] for layer in Image.open(out).layer] == [(factor, factor), (1, 1), (1, 1)]


@pytest.mark.parametrize(("orientation", "expected"), [(3, [300, 150]), (6, [150, 300])])
def test_the_resolution_in_exif_turns_with_the_picture(bench, tmp_path, orientation, expected):
    (block := Image.Exif()).update({274: orientation, 282: 300, 283: 150, 296: 2})
    target, _ = converted(bench, tmp_path, encoded(exif=block), "jpg")
    with Image.open(target) as picture:
        assert [picture.getexif()[code] for code in (282, 283)] == list(picture.info["dpi"]) == expected
