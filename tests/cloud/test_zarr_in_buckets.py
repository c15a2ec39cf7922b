"""What a run leaves under a Zarr's prefix, however it ends. The bucket is in memory, and zarr-python is the reader."""

import json
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from ome_zarr_files import add_image, add_label, new_group, plate
from zarr.core.buffer.cpu import Buffer

import lipgraph

pytest.importorskip("s3fs")
IMAGE = np.random.default_rng(0).integers(1, 255, (4, 300), np.uint8)
NAME = "out.ome.zarr"
URL = f"s3://bucket/{NAME}"


@pytest.fixture
def bucket(monkeypatch):
    from memory_bucket import MemoryBucket

    tifffile.imwrite("in.tif", IMAGE)
    tifffile.imwrite("narrow.tif", IMAGE[:, :100] // 2)
    return MemoryBucket(monkeypatch)


def files(folder):
    return {file.as_posix(): file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def is_chunk(method, path):
    return method == "PUT" and ("/c/" in path or "/c." in path)


def node(objects, path=NAME):
    """Opened by its path alone, as the readers of OME-Zarr do. None if there is none."""
    store = zarr.storage.MemoryStore({key: Buffer.from_bytes(data) for key, data in objects.items()}, read_only=True)
    with suppress(FileNotFoundError):
        return zarr.open(store, path=path, mode="r")


def seen(objects, path=NAME):
    """All that a reader is led to: by the specification's rules, the pixels of each level, label and field."""
    if (found := node(objects, path)) is None or isinstance(found, zarr.Array):
        return None if found is None else found[:].tolist()
    described = dict(found.attrs).get("ome", found.attrs)
    if "multiscales" in described:
        levels = [seen(objects, f"{path}/{each['path']}") for each in described["multiscales"][0]["datasets"]]
        return {"levels": levels, "labels": seen(objects, f"{path}/labels")}
    inner = described.get("plate", {}).get("wells") or described.get("well", {}).get("images") or ()
    return {name: seen(objects, f"{path}/{name}") for name in described.get("labels") or [e["path"] for e in inner]}


def published(objects):
    return {key: data for key, data in objects.items() if not key.endswith(".draft") and "/.lipgraph" not in key}


def distinct(states, part):
    return list({tuple(sorted(part(state).items())): state for state in states}.values())


def assert_any_cut_is_harmless(bucket, source, is_passing_view=lambda view, old, new: False):
    """A kill leaves the bucket as it was after some request. Each such state is read, and then run on again."""
    before, name = dict(bucket.objects), next(iter(bucket.objects), NAME).partition("/")[0]
    bucket.reset()
    lipgraph.run("negative", source, f"s3://bucket/{name}", overwrite=True)
    after, states = dict(bucket.objects), bucket.states
    old, new = seen(before, name), seen(after, name)
    assert old != new and after == published(after)
    switching = [state for state in states if f"{name}/.lipgraph-switch" in state]
    assert switching
    for state in distinct(switching, lambda state: {k: v for k, v in state.items() if k.endswith(("json", "zgroup"))}):
        bucket.objects = dict(state)
        bucket.reset()
        if before or seen(state, name):
            with pytest.raises(lipgraph.UsageError, match="exists"):
                lipgraph.run("negative", source, f"s3://bucket/{name}")
            assert not [each for each in bucket.log if is_chunk(*each)]
            assert bucket.objects in (before, after)
            assert seen(state, name) != (new if bucket.objects == before else old)
        else:
            lipgraph.run("negative", source, f"s3://bucket/{name}")
            assert bucket.objects == after
        states += bucket.states  # The mending may be cut off too.
    for state in distinct(states, published):
        assert (view := seen(state, name)) in (old, new) or is_passing_view(view, old, new)
    bucket.objects = after
    return new


def test_one_request_switches_from_the_whole_old_image_to_the_whole_new_one(bucket):
    """Chunks take turns between two kinds of name. With more levels than before, an image has both."""
    for source in ("narrow.tif", "in.tif", "narrow.tif"):
        view = assert_any_cut_is_harmless(bucket, source)
        assert view["levels"][0] == (~tifffile.imread(source)).tolist()
        datasets = node(bucket.objects).attrs["ome"]["multiscales"][0]["datasets"]
        assert [each["path"] for each in datasets] == list(map(str, range(len(datasets))))


def test_so_it_does_if_the_levels_have_both_kinds_of_name(bucket):
    for source in ("narrow.tif", "in.tif"):
        lipgraph.run("identity", source, URL, overwrite=True)
    assert_any_cut_is_harmless(bucket, "in.tif")


@pytest.mark.filterwarnings("ignore:Both zarr.json")
def test_so_it_does_from_zarr_2(bucket):
    group = new_group(NAME, multiscales=[{"version": "0.4", "datasets": [{"path": "0"}]}])
    group.create_array("0", data=IMAGE)
    bucket.objects |= files(NAME)
    assert_any_cut_is_harmless(bucket, "narrow.tif")


@pytest.mark.filterwarnings("ignore:Both zarr.json")
@pytest.mark.parametrize("version", [2, 3])
def test_so_it_does_for_an_array(bucket, version):
    zarr.create_array("out.zarr", data=IMAGE, chunks=(4, 200), zarr_format=version)
    bucket.objects |= files("out.zarr")
    assert assert_any_cut_is_harmless(bucket, "in.tif") == (~IMAGE).tolist()


def test_labels_are_never_shown_with_the_other_image_and_are_kept_once_changed(bucket):
    for name, value in (("a.zarr", 1), ("b.zarr", 2)):
        add_label(add_image(new_group(name), IMAGE[:, :9] // value), "cells", np.full((4, 9), value, "u1"))
    lipgraph.run("negative", "a.zarr", URL)
    new = assert_any_cut_is_harmless(bucket, "b.zarr", lambda view, *both: view in [e | {"labels": None} for e in both])
    assert new["labels"]["cells"]["levels"] == [[[2] * 9] * 4]
    bucket.objects[f"{NAME}/labels/cells/0/c.0.0"] = b"painted over"
    with pytest.raises(lipgraph.UsageError, match="changed since it was written"):
        lipgraph.run("negative", "in.tif", URL, overwrite=True)


def test_a_plate_is_resumed_and_opens_only_when_it_is_whole(bucket):
    images = plate(Path("plate.zarr"))
    bucket.fault = lambda method, path: 403 if is_chunk(method, path) and "B/1/1" in path else None
    with pytest.raises(lipgraph.LipgraphError, match="403"):
        lipgraph.run("negative", "plate.zarr", URL, resume=True)
    assert not any(map(seen, distinct(bucket.states, published)))
    bucket.reset()
    lipgraph.run("negative", "plate.zarr", URL, resume=True)
    assert {key.split("/c/")[0] for method, key in bucket.log if is_chunk(method, key)} == {f"{NAME}/B/1/1/0"}
    lipgraph.run("negative", "plate.zarr", "here.zarr")
    assert (view := seen(bucket.objects)) == seen(files("here.zarr"), "here.zarr")
    assert view["B/1"]["1"]["levels"] == [(~images["B/1/1"]).tolist()]


def test_a_cluster_writes_a_plate_with_one_fit(bucket):
    distributed = pytest.importorskip("distributed")
    plate(Path("plate.zarr"))
    lipgraph.run("affine", "plate.zarr/A/2", "here.zarr", fit="all")
    with distributed.Client(processes=False, n_workers=1, protocol="tcp://", host="127.0.0.1", dashboard_address=None):
        lipgraph.run("affine", "plate.zarr/A/2", URL, fit="all")
    assert seen(bucket.objects) == seen(files("here.zarr"), "here.zarr")


def test_a_well_that_is_replaced_is_never_a_mixture(bucket):
    plate(Path("plate.zarr"))
    lipgraph.run("identity", "plate.zarr/A/2", URL)
    assert_any_cut_is_harmless(bucket, "plate.zarr/A/2", lambda view, *both: view is None)


def test_series_go_from_bucket_to_bucket_with_their_xml(bucket):
    root = new_group("in.zarr", **{"bioformats2raw.layout": 3})
    root.create_group("OME", attributes={"series": ["0", "1"]})
    root.create_group("tables")
    Path("in.zarr/OME/METADATA.ome.xml").write_text(f"<OME>{'<Image><Pixels/></Image>' * 2}</OME>")
    for name in "01":
        add_image(root.create_group(name), IMAGE[:, :9])
    bucket.objects |= files("in.zarr")
    with pytest.warns(lipgraph.LipgraphWarning, match="lacks the input's tables"):
        lipgraph.run("negative", "s3://bucket/in.zarr", URL, depth=16)
    assert bucket.objects[f"{NAME}/OME/METADATA.ome.xml"].count(b'Type="uint16"') == 2
    assert seen(bucket.objects, f"{NAME}/1")["levels"] == [(~IMAGE[:, :9].astype("u2") % 256 * 257).tolist()]
    assert bucket.objects == published(bucket.objects)


def test_overwrite_replaces_only_the_image(bucket):
    bucket.objects["out.zarr.txt"] = b"beside"
    for _ in range(2):
        lipgraph.run("negative", "in.tif", "s3://bucket/out.zarr", overwrite=True)
    bucket.objects["out.zarr/notes.txt"] = b"inside"
    before = dict(bucket.objects)
    with pytest.raises(lipgraph.UsageError, match=r"also delete notes\.txt"):
        lipgraph.run("negative", "in.tif", "s3://bucket/out.zarr", overwrite=True)
    assert bucket.objects == before and "out.zarr.txt" in before


@pytest.mark.parametrize("failing", ["/c.0.1", "1/zarr.json", "zarr/zarr.json"])
def test_a_failure_leaves_the_old_output_as_it_was(bucket, failing):
    lipgraph.run("identity", "in.tif", URL)
    before, tries = dict(bucket.objects), count()
    bucket.fault = lambda method, path: 503 if method == "PUT" and path.endswith(failing) and next(tries) < 7 else None
    with pytest.raises(lipgraph.LipgraphError, match="503"):
        lipgraph.run("negative", "in.tif", URL, overwrite=True)
    assert bucket.objects == before


def test_resuming_does_not_write_again(bucket):
    bucket.fault = lambda method, path: 503 if is_chunk(method, path) and "zarr/1/" in path else None
    with pytest.raises(lipgraph.LipgraphError, match="503"):
        lipgraph.run("negative", "in.tif", URL, resume=True)
    bucket.reset()
    lipgraph.run("negative", "in.tif", URL, resume=True)
    assert not [key for method, key in bucket.log if method == "PUT" and "zarr/0/c" in key]
    assert seen(bucket.objects)["levels"][0] == (~IMAGE).tolist()


def test_a_chunk_that_came_after_the_clearing_up_is_in_nobody_s_way(bucket):
    bucket.objects["out.zarr/c/0/0"] = b"late"
    tifffile.imwrite("white.tif", np.full_like(IMAGE, 255))
    lipgraph.run("negative", "white.tif", "s3://bucket/out.zarr")
    assert not node(bucket.objects, "out.zarr")[:].any()


def test_a_run_that_has_lost_its_lease_publishes_nothing(bucket):
    lease = {f"{NAME}/.lipgraph-lease": json.dumps({"holder": "another"}).encode()}
    bucket.fault = lambda *request: bucket.objects.update(lease) if is_chunk(*request) else None
    with pytest.raises(lipgraph.LipgraphError, match="taken this output over"):
        lipgraph.run("negative", "narrow.tif", URL)
    assert node(bucket.objects) is None and lease.items() <= bucket.objects.items()


def test_a_chunk_of_the_input_that_changes_is_noticed(bucket):
    zarr.create_array("in.zarr", data=IMAGE, chunks=(4, 150))
    bucket.objects |= files("in.zarr")
    before, change = set(bucket.objects), {"in.zarr/c/0/0": bucket.objects["in.zarr/c/0/1"]}
    bucket.fault = lambda *request: bucket.objects.update(change) if is_chunk(*request) else None
    with pytest.raises(lipgraph.LipgraphError, match="changed during the run"):
        lipgraph.run("negative", "s3://bucket/in.zarr", "s3://bucket/out.zarr")
    assert set(bucket.objects) == before


def test_a_run_in_place_reads_what_a_switch_that_was_cut_off_comes_to(bucket):
    lipgraph.run("identity", "narrow.tif", URL)
    bucket.reset()
    lipgraph.run("negative", URL, URL, overwrite=True)
    switching = [state for state in bucket.states if f"{NAME}/.lipgraph-switch" in state]
    for state in distinct(switching, published):
        bucket.objects = dict(state)
        lipgraph.run("negative", URL, URL, overwrite=True)
        assert seen(bucket.objects)["levels"] == (255 - np.array(seen(state)["levels"])).tolist()
        assert bucket.objects == published(bucket.objects)
