"""Plates and bioformats2raw collections: many images in one input, and in one output."""

import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
import zarr
from ome_zarr_files import add_image, new_group, plate
from ome_zarr_models.v05.bioformats2raw import BioFormats2Raw
from ome_zarr_models.v05.hcs import HCS
from ome_zarr_models.v05.image import Image
from workbench import noise

from lipgraph.runs.files.single import FileRun

NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"


@pytest.fixture
def source(tmp_path):
    return tmp_path / "in.zarr"


@pytest.fixture
def target(tmp_path):
    return tmp_path / "out.ome.zarr"


def series(path, count=2):
    root, images = new_group(path, **{"bioformats2raw.layout": 3}), [noise((2, 8, 9 + n), "u2") for n in range(count)]
    root.create_group("OME", attributes={"series": list(map(str, range(count)))})
    pixels = '<Pixels Type="uint16" SizeC="2"><Channel Name="a"/><Channel Name="b"/></Pixels>'
    (path / "OME/METADATA.ome.xml").write_text(f'<OME xmlns="{NAMESPACE}">{f"<Image>{pixels}</Image>" * count}</OME>')
    for number, codes in enumerate(images):
        add_image(root.create_group(str(number)), codes, "cyx", f"scene {'AB'[number]}")
    return images


def test_a_plate_comes_out_as_a_plate(cli, source, target):
    images = plate(source)
    zarr.create_group(source / "tables/dose", zarr_format=2, attributes={"unit": "nM"})
    outcome = cli("run", "negative", source, target)
    assert (outcome.status, outcome.err) == (0, "")
    after = zarr.open_group(target, mode="r")
    wells = HCS.from_zarr(after).ome_attributes.plate.wells
    assert [(well.path, well.rowIndex, well.columnIndex) for well in wells] == [("A/2", 0, 1), ("B/1", 1, 0)]
    assert all(np.array_equal(after[f"{path}/0"][:], ~codes) for path, codes in images.items())
    assert after.attrs["day"] == 3 and after["B/1/0/labels/cells/0"][:].all()
    assert zarr.open_group(target / "tables/dose", mode="r").attrs["unit"] == "nM"
    assert cli("run", "identity", source, target, "--overwrite").status == 0
    assert np.array_equal(zarr.open_array(target / "A/2/1/0")[:], images["A/2/1"])


def test_a_plate_in_a_batch(cli, source, tmp_path):
    images = plate(source)
    shutil.copytree(source, tmp_path / "other.zarr")
    assert cli("run", "negative", source, tmp_path / "other.zarr", f"{tmp_path}/out/").status == 0
    assert np.array_equal(zarr.open_array(tmp_path / "out/in.zarr/B/1/1/0")[:], ~images["B/1/1"])


def test_one_field_of_a_plate(cli, source, tmp_path):
    images = plate(source)
    assert "4 images" in cli("run", "identity", source, tmp_path / "first.npy").err
    assert "plate layout" in cli("run", "identity", source, tmp_path / "out.npy", "--image", "B/1/1").err
    assert np.array_equal(np.load(tmp_path / "out.npy"), images["B/1/1"])


def test_notes_are_given_once_and_name_no_hidden_folder(cli, source, target):
    for path in plate(source):
        (source / path / "notes.txt").touch()
    (source / "A/log.txt").touch()
    notes = cli("run", "identity", source, target).err
    assert notes.count("notes.txt") == 1 and "3 more" in notes and "A/log.txt" in notes and ".lipgraph" not in notes


def test_a_well_that_is_not_there_is_named_and_unlisted(cli, source, target):
    plate(source)
    shutil.rmtree(source / "A/2")
    assert "A/2" in cli("run", "identity", source, target).err
    assert len(HCS.from_zarr(zarr.open_group(target, mode="r")).ome_attributes.plate.wells) == 1


def test_a_damaged_field_leaves_nothing(cli, source, target, tmp_path):
    plate(source)
    (source / "B/1/1/s0/0.0").write_bytes(b"damaged")
    outcome = cli("run", "identity", source, target)
    assert outcome.status == 2 and "B/1/1" in outcome.err and list(tmp_path.iterdir()) == [source]


def test_resuming_keeps_the_finished_images(cli, source, target, monkeypatch):
    images, begun, write = plate(source), [], FileRun.write

    def write_unless_third(run, runner):
        begun.append(run)
        if len(begun) == 3:
            raise OSError("the disk is full")
        write(run, runner)

    monkeypatch.setattr(FileRun, "write", write_unless_third)
    assert cli("run", "negative", source, target, "--resume").status == 1 and not target.exists()
    assert cli("run", "negative", source, target, "--resume").status == 0 and len(begun) == 5
    assert all(np.array_equal(zarr.open_array(target / path / "0")[:], ~codes) for path, codes in images.items())


def test_a_collection_is_done_whole(cli, source, target):
    images = series(source)
    assert cli("run", "identity", source, target, "--depth", "float", "--bands", "2").status == 0
    after = zarr.open_group(target, mode="r")
    BioFormats2Raw.from_zarr(after)
    assert after.attrs["ome"]["bioformats2raw.layout"] == 3 and after["OME"].attrs["ome"]["series"] == ["0", "1"]
    assert Image.from_zarr(after["1"]).ome_attributes.multiscales[0].name == "scene B"
    np.testing.assert_allclose(after["1/0"][0], images[1][1] / 65535, atol=1e-6)
    pixels = ElementTree.parse(target / "OME/METADATA.ome.xml").findall(f".//{{{NAMESPACE}}}Pixels")
    assert [(each.get("Type"), each.get("SizeC")) for each in pixels] == [("float", "1")] * 2


@pytest.mark.parametrize("choice", ["2", "scene B"])
def test_one_image_of_a_collection(cli, source, target, choice):
    images = series(source)
    assert "OME-XML" in cli("run", "identity", source, target, "--image", choice).err
    assert np.array_equal(zarr.open_array(target / "0")[:], images[1])


def test_a_collection_of_one_image_comes_out_as_that_image(cli, source, target):
    (codes,) = series(source, 1)
    cli("run", "identity", source, target)
    assert np.array_equal(zarr.open_array(target / "0")[:], codes)


def test_stage_positions_become_the_images_of_a_collection(any_bench, target, tmp_path):
    codes = noise((2, 3, 8, 300))
    micro_manager = [(51123, "s", 0, '{"Camera": "x"}')]
    with tifffile.TiffWriter(tmp_path / "in.tif", ome=True) as writer:
        for position in codes:
            writer.write(position, photometric="minisblack", metadata={"axes": "TYX"}, extratags=micro_manager)
    any_bench.convert(tmp_path / "in.tif", target)
    after = zarr.open_group(target, mode="r")
    assert after["OME"].attrs["ome"]["series"] == ["0", "1"]
    for number, expected in enumerate(codes):
        assert Image.from_zarr(after[str(number)]).ome_attributes.multiscales[0].axes[0].name == "t"
        assert np.array_equal(after[f"{number}/0"][:], expected)
        np.testing.assert_allclose(after[f"{number}/1"][:], expected.reshape(3, 4, 2, 150, 2).mean((2, 4)), atol=0.5)
