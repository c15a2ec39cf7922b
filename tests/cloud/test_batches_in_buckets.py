"""Batches from and to prefixes. The bucket is in memory, and NumPy is the reader."""

import io
from pathlib import Path

import numpy as np
import pytest

import lipgraph

pytest.importorskip("s3fs")
IMAGE = np.random.default_rng(0).integers(0, 256, (5, 7), np.uint8)


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def local_images(count):
    Path("in").mkdir()
    for number in range(count):
        np.save(f"in/{number}.npy", IMAGE)


@pytest.fixture
def bucket(monkeypatch):
    from memory_bucket import MemoryBucket

    return MemoryBucket(monkeypatch)


@pytest.mark.parametrize("forbidden", [["HEAD"], ["HEAD", "LIST"]])
def test_an_output_that_cannot_be_read_is_not_taken_for_absent(bucket, cli, forbidden):
    local_images(2)
    bucket.objects = {"out/0.npy": b"old", "out/1.npy.txt": b"another"}
    bucket.fault = lambda method, key: 403 if method in forbidden else None
    outcome = cli("run", "negative", "in", "s3://bucket/out/")
    assert (outcome.status, bucket.objects["out/0.npy"]) == (2, b"old")
    assert "--overwrite" in outcome.err
    assert ("out/1.npy" in bucket.objects) == ("LIST" not in forbidden)
    assert cli("run", "negative", "in", "s3://bucket/out/", "--overwrite").status == 0
    assert (np.load(io.BytesIO(bucket.objects["out/0.npy"])) == ~IMAGE).all()


def test_a_rerun_takes_a_few_requests_however_many_outputs_there_are(bucket, cli):
    for number in range(200):
        bucket.objects |= {f"in/{number % 2}/{number}.npy": npy(IMAGE), f"in/out/{number % 2}/{number}.npy": b"done"}
    command = "run", "negative", "s3://bucket/in", "s3://bucket/in/out/", "--skip-existing"
    assert "200 there already" in cli(*command).err
    assert len(bucket.log) < 40
    del bucket.objects["in/out/1/7.npy"]
    bucket.objects["in/out/0/8.npy"] = b"kept"
    assert "1 of 200 written" in cli(*command).err
    assert (np.load(io.BytesIO(bucket.objects["in/out/1/7.npy"])) == ~IMAGE).all()
    assert bucket.objects["in/out/0/8.npy"] == b"kept"


def test_an_empty_object_that_marks_a_folder_does_not_hide_it(bucket, cli):
    bucket.objects = {"in": b"", "in/a.npy": npy(IMAGE), "in/day": b"", "in/day/b.npy": npy(IMAGE // 4)}
    assert "2 of 2 written" in cli("run", "threshold", "s3://bucket/in", "out/", "--fit", "all").err
    assert ((np.load("out/a.npy") > 0) == (np.mean([IMAGE, IMAGE // 4]) < IMAGE)).all()
    assert Path("out/day/b.npy").is_file()


def test_keys_that_no_folder_could_hold_are_named(bucket, cli):
    bucket.objects = dict.fromkeys(["in/a.npy", "in/a.npy/b.npy", "in//c.npy", "in/../d.npy"], npy(IMAGE))
    told = cli("run", "negative", "s3://bucket/in", "out/").err
    assert "s3://bucket/in/a.npy/ is left out" in told and "s3://bucket/in// is left out" in told
    assert "other file" not in told
    assert list(Path().rglob("*.npy")) == [Path("out/a.npy")]


def test_a_prefix_that_cannot_be_listed_is_named(bucket, monkeypatch):
    from memory_bucket import _refusal

    def listing(prefix, own=bucket.list_objects_v2, **options):
        if prefix.startswith("in/locked"):
            raise _refusal(403)
        return own(prefix, **options)

    bucket.objects = dict.fromkeys(["in/a.npy", "in/locked/b.npy"], npy(IMAGE))
    monkeypatch.setattr(bucket, "list_objects_v2", listing)
    with pytest.warns(lipgraph.LipgraphWarning, match="in/locked is left out.*403"):
        lipgraph.fit("affine", "s3://bucket/in")


@pytest.mark.parametrize("workers", [1, 2])
def test_a_batch_gives_up_on_a_store_that_is_down_but_not_on_a_few_files(bucket, cli, workers):
    local_images(40)
    command = "run", "negative", "in", "s3://bucket/out/", "--skip-existing", "--workers", workers
    bucket.fault = lambda method, key: 503 if method == "PUT" else None
    outcome = cli(*command)
    assert (outcome.status, "batch was stopped" in outcome.err) == (1, True)
    assert len({key for method, key in bucket.log if method == "PUT"}) < 25
    bucket.fault = lambda method, key: 503 if method == "PUT" and key.endswith(("1.npy", "5.npy")) else None
    assert "32 of 40 written" in cli(*command).err
