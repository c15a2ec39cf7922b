"""Buckets of a real S3 server on loopback. Results are fetched with boto3, and read by each format's own library."""

import io
import json
import os
import subprocess
import sys
import time
from contextlib import closing
from itertools import count
from pathlib import Path

import dask
import numpy as np
import pytest
import tifffile
import zarr
from certificates import serving
from PIL import Image
from servers import SECRET, Proxy, s3_server

import lipgraph
from lipgraph.io.url import as_url, located
from lipgraph.runs.stamps import stamp

pytest.importorskip("s3fs")
pytest.importorskip("moto")
IMAGE = np.random.default_rng(0).integers(0, 256, (256, 500), np.uint8)
QUIET_CLUSTER = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.memory.monitor-interval": "5s",
}
"""Its watching of itself would take more of the processor than the work."""


class Bucket:
    def __init__(self, client):
        self.client, self.name = client, f"b{os.urandom(6).hex()}"
        self.url = f"s3://{self.name}"
        client.create_bucket(Bucket=self.name)

    def put(self, key, data):
        self.client.put_object(Bucket=self.name, Key=key, Body=data)

    def get(self, key):
        return self.client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def listing(self, prefix="out"):
        found = self.client.list_objects_v2(Bucket=self.name, Prefix=prefix).get("Contents", ())
        return {each["Key"]: each["ETag"] for each in found}

    def zarr(self, key):
        (copy := Path(os.urandom(6).hex())).mkdir()
        for name in self.listing(f"{key}/"):
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            (copy / name).write_bytes(self.get(name))
        return zarr.open(copy / key, mode="r")

    def pixels(self, key):
        node = self.zarr(key)
        return (node["0"] if isinstance(node, zarr.Group) else node)[:].squeeze()


@pytest.fixture(scope="module")
def store():
    import boto3

    with s3_server() as proxy:
        proxy.client = boto3.Session().client("s3", endpoint_url=f"http://127.0.0.1:{proxy.port}")
        yield proxy


@pytest.fixture
def bucket(store):
    store.reset()
    tifffile.imwrite("in.tif", IMAGE, tile=(128, 128), compression="zstd")
    return Bucket(store.client)


def test_tiff_to_tiff_and_the_same_again(bucket, cli):
    bucket.put("my in#1.tif", Path("in.tif").read_bytes())
    command = "run", "negative", f"{bucket.url}/my in#1.tif", f"{bucket.url}/out.tif"
    assert cli(*command).status == 0
    assert (tifffile.imread(io.BytesIO(bucket.get("out.tif"))) == ~IMAGE).all()
    assert "--overwrite" in cli(*command).err
    assert cli(*command, "--skip-existing").status == 0


def test_zarr_is_written_replaced_in_place_and_read(bucket):
    name, url = "out.ome.zarr", f"{bucket.url}/out.ome.zarr"
    lipgraph.run("negative", "in.tif", url)
    assert (bucket.pixels(name) == ~IMAGE).all()
    first = bucket.listing()
    lipgraph.run("negative", url, url, overwrite=True)
    assert (bucket.pixels(name) == IMAGE).all()
    assert len(bucket.listing()) == len(first)
    assert not [key for key in bucket.listing() if "draft" in key or "lease" in key]


def test_a_killed_run_leaves_no_image_and_the_next_clears_up(store, bucket, folder):
    command = [sys.executable, "-m", "lipgraph", "run", "negative", "in.tif", f"{bucket.url}/out.ome.zarr"]
    with subprocess.Popen([*command, "--scratch", "."], env=os.environ | {"TMPDIR": str(folder)}) as process:
        store.fault = lambda method, path: process.kill() if method == "PUT" and "zarr/1/c" in path else None
    store.reset()
    assert "out.ome.zarr/0/c/0/0" in bucket.listing()
    with pytest.raises(FileNotFoundError):
        bucket.zarr("out.ome.zarr")
    tifffile.imwrite("small.tif", IMAGE[:99, :99])
    lipgraph.run("negative", "small.tif", f"{bucket.url}/out.ome.zarr")
    assert set(bucket.listing()) == {f"out.ome.zarr/{name}" for name in ("zarr.json", "0/zarr.json", "0/c/0/0")}


def test_of_two_machines_that_start_together_only_one_writes(store, bucket):
    lease = json.dumps({"holder": "another", "until": time.time() + 100})
    store.fault = lambda method, path: bucket.put("out.zarr/.lipgraph-lease", lease) if method == "PUT" else None
    for _ in ("at the same time", "later"):
        with pytest.raises(lipgraph.UsageError, match="another run"):
            lipgraph.run("negative", "in.tif", f"{bucket.url}/out.zarr")
    assert sum(request.method == "PUT" for request in store.log) == 1
    assert list(bucket.listing()) == ["out.zarr/.lipgraph-lease"]


def test_each_request_may_fail_at_first(store, bucket):
    bucket.put("in.tif", Path("in.tif").read_bytes())
    faults = [503, "drop", "cut", None]
    tries = {}
    store.fault = lambda method, path: faults[next(tries.setdefault((method, path), count())) % 4]
    lipgraph.run("negative", f"{bucket.url}/in.tif", f"{bucket.url}/out.zarr", workers=1)
    assert (bucket.pixels("out.zarr") == ~IMAGE).all()


def test_a_failed_upload_leaves_the_old_file(store, bucket):
    bucket.put("out.tif", b"old")
    store.fault = lambda method, path: 503 if method == "PUT" else None
    with pytest.raises(lipgraph.LipgraphError, match="503"):
        lipgraph.run("negative", "in.tif", f"{bucket.url}/out.tif", overwrite=True)
    assert bucket.get("out.tif") == b"old"


def test_a_large_file_goes_up_in_parts_and_a_failure_leaves_none(store, bucket):
    np.save("in.npy", image := np.tile(IMAGE, (12, 6)))
    store.fault = lambda method, path: 500 if "partNumber=2" in path else None
    with pytest.raises(lipgraph.LipgraphError, match="500"):
        lipgraph.run("negative", "in.npy", f"{bucket.url}/out.npy")
    assert not bucket.listing() and "Uploads" not in bucket.client.list_multipart_uploads(Bucket=bucket.name)
    store.reset()
    lipgraph.run("negative", "in.npy", f"{bucket.url}/out.npy")
    assert (np.load(io.BytesIO(bucket.get("out.npy"))) == ~image).all()


def test_a_prefix_is_a_batch(bucket, cli, folder):
    Image.fromarray(IMAGE).save("in.png")
    for key, file in {"in/a.tif": "in.tif", "in/day2/b.png": "in.png", "in/notes.txt": __file__}.items():
        bucket.put(key, Path(file).read_bytes())
    command = "run", "negative", f"{bucket.url}/in", f"{bucket.url}/out/"
    assert "2 of 2 written" in cli(*command).err
    assert set(bucket.listing()) == {"out/a.tif", "out/day2/b.png"}
    assert (np.array(Image.open(io.BytesIO(bucket.get("out/day2/b.png")))) == ~IMAGE).all()
    assert "2 there already" in cli(*command, "--skip-existing").err
    assert not [path for path in folder.rglob("*") if path.is_file()]


def test_a_dicom_series_is_read_from_a_prefix_and_goes_up_as_one_file(bucket, cli):
    pydicom = pytest.importorskip("pydicom")
    from dicom_files import series

    codes = IMAGE[:24, :9].reshape(3, 8, 9).astype("i2")
    for file in series(Path("ct"), codes).iterdir():
        bucket.put(f"ct/{file.name}", file.read_bytes())
    assert "a frame for each slice" in cli("run", "negative", f"{bucket.url}/ct", f"{bucket.url}/out.dcm").err
    assert cli("run", "negative", "ct", "here.dcm").status == 0
    volume, slices = pydicom.dcmread(io.BytesIO(bucket.get("out.dcm"))), sorted(Path("here.dcm").iterdir())
    for frame, own, each in zip(volume.pixel_array, volume.PerFrameFunctionalGroupsSequence, slices, strict=True):
        assert (frame == (expected := pydicom.dcmread(each)).pixel_array).all()
        assert own.PlanePositionSequence[0].ImagePositionPatient == expected.ImagePositionPatient
    assert volume.StudyInstanceUID == expected.StudyInstanceUID
    before = stamp(located(f"{bucket.url}/ct"))
    bucket.put("ct/IM0", b"another slice")
    assert stamp(located(f"{bucket.url}/ct")) != before


def test_mistakes_are_named(store, bucket, cli, monkeypatch):
    assert "no such file" in cli("run", "negative", f"{bucket.url}/in.tif", "out.tif").err
    assert "NoSuchBucket" in cli("run", "negative", "in.tif", f"{bucket.url}-not/out.tif").err
    store.fault = lambda method, path: 403
    refused = cli("run", "negative", f"{bucket.url}/in.tif", "out.tif", "--debug").err
    assert "credentials" in refused and SECRET not in refused
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    assert "found no credentials" in cli("run", "negative", f"{bucket.url}/in.tif", "out.tif").err


@pytest.mark.parametrize(
    ("variable", "value", "words"),
    [
        ("AWS_PROFILE", "absent", "AWS_PROFILE"),
        ("AWS_ENDPOINT_URL", f"{SECRET}@127.0.0.1:1", "AWS_ENDPOINT_URL"),
        ("AWS_CA_BUNDLE", "absent.pem", "AWS_CA_BUNDLE"),
    ],
)
def test_a_wrong_setting_is_named(store, bucket, cli, monkeypatch, variable, value, words):
    monkeypatch.setenv(variable, value)
    outcome = cli("run", "negative", f"{bucket.url}/in.tif", "out.tif")
    assert words in outcome.err and SECRET not in outcome.err
    assert (outcome.status, store.log) == (2, [])


def test_a_store_with_tls_is_used_once_its_authority_is_trusted(store, bucket, cli, monkeypatch):
    bucket.put("in.tif", Path("in.tif").read_bytes())
    command = "run", "negative", f"{bucket.url}/in.tif", f"{bucket.url}/out.zarr"
    with closing(Proxy(store.port, serving(Path("authority.pem")))) as secure:
        monkeypatch.setenv("AWS_ENDPOINT_URL", secure.url)
        refused = cli(*command).err
        assert "certificate is not trusted" in refused and "AWS_CA_BUNDLE" in refused and not secure.log
        monkeypatch.setenv("AWS_CA_BUNDLE", str(Path("authority.pem").absolute()))
        assert cli(*command).status == 0
    assert (bucket.pixels("out.zarr") == ~IMAGE).all()


def test_two_workers_from_bucket_to_bucket_need_no_folder(store, bucket, monkeypatch):
    distributed = pytest.importorskip("distributed")
    from lipgraph.execute.cluster import ClusterRunner

    image = np.tile(IMAGE, (4, 2))
    tifffile.imwrite("in.tif", image, tile=(128, 128), compression="zstd")
    bucket.put("in.tif", Path("in.tif").read_bytes())
    target, check = Bucket(store.client), ClusterRunner.check_workers

    def check_with_no_shared_disk(self, code, files):
        check(self, code, files)
        if not all(map(as_url, files)):
            raise lipgraph.UsageError("cannot see it")

    monkeypatch.setattr(ClusterRunner, "check_workers", check_with_no_shared_disk)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set(QUIET_CLUSTER),
        distributed.LocalCluster(**options) as local,
        distributed.Client(local),
        distributed.get_task_stream() as log,
    ):
        lipgraph.run("fuzzy", f"{bucket.url}/in.tif", f"{target.url}/out.ome.zarr", chunk=512)
        lipgraph.fit("threshold", bucket.url, "fitted.json")
    assert len({task["worker"] for task in log.data}) == 2
    assert sum(task["nbytes"] for task in log.data) < image.nbytes / 10
    lipgraph.run("fuzzy", "in.tif", "here.tif", chunk=512)
    assert (target.pixels("out.ome.zarr") == tifffile.imread("here.tif")).all()
    (mean,) = json.loads(Path("fitted.json").read_text())["fitted"]["statistics"].values()
    assert mean == [pytest.approx(image.mean() / 255)]
