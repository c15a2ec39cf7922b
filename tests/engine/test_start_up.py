"""What a small run does without, and that it gives the same pixels."""

import subprocess
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image
from scenes import scene

import lipgraph
from lipgraph.kernels import layout, lookup

SCRIPT = """
import atexit, sys
atexit.register(lambda: print(*sys.modules))
from lipgraph.__main__ import console
console()
"""


def modules_of_run(folder, *words):
    command = [sys.executable, "-c", SCRIPT, "run", *words]
    modules = set(subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout.split())
    assert "numpy" in modules
    return modules


def test_one_photo_imports_nothing_that_it_does_not_use(tmp_path):
    Image.fromarray(np.tile(scene(channels=3), (12, 12, 1))).save(tmp_path / "photo.jpg")
    modules = modules_of_run(tmp_path, "affine", "photo.jpg", "out.jpg")
    assert not {"dask", "rich", "psutil", "scipy", "tifffile", "zarr", "PIL", "imageio", "networkx"} & modules
    unused = """execute.cluster execute.pooling execute.transforms graph.formulas hooks nodes.clahe nodes.curves
        node.adapters plan.frozen plan.sweeps plan.watching plugins.loading runs.arrays runs.fitting"""
    assert not {"pluggy", "tempfile", *(f"lipgraph.{name}" for name in unused.split())} & modules


@pytest.mark.parametrize("graph", ["affine", "gamma", "equalize"])
@pytest.mark.parametrize("channels", [1, 3])
def test_tables_on_a_small_picture_need_no_opencv(tmp_path, graph, channels):
    picture = scene(channels=channels)
    tifffile.imwrite(tmp_path / "in.tif", picture)
    assert not {"cv2", "llvmlite", "dask"} & modules_of_run(tmp_path, graph, "in.tif", "out.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), lipgraph.enhance(picture, graph))


@pytest.mark.parametrize("graph", ["affine", "equalize", "log_ratio"])
@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("channels", [1, 3])
def test_numpy_stands_in_for_opencv_exactly(monkeypatch, graph, dtype, channels):
    rng = np.random.default_rng(channels)
    codes = rng.integers(0, np.iinfo(dtype).max, (61, 83, channels), dtype, endpoint=True)[::-1, 1:]
    pictures = codes, np.ma.masked_array(codes, np.broadcast_to(rng.random((61, 82, 1)) < 0.2, codes.shape))

    def enhanced(with_opencv):
        for module in (layout, lookup):
            monkeypatch.setattr(module, "is_worth_loading", lambda samples: with_opencv)
        return [np.ma.filled(lipgraph.enhance(picture, graph), 0) for picture in pictures]

    np.testing.assert_array_equal(enhanced(False), enhanced(True))
