"""An open Picture never mixes the statistics of an old file with the pixels of a new one."""

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image
from workbench import noise

import lipgraph

OLD, NEW = noise((40, 50), top=99), noise((40, 50))
CHANGES = {
    "rewritten": lambda path: tifffile.imwrite(path, NEW),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:400]),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_file_that_changes(tif, change):
    tifffile.imwrite(tif, OLD)
    with lipgraph.Picture(tif) as picture:
        assert np.array_equal(picture.region("negative")[..., 0], 255 - OLD)
        picture.statistics("stretch")
        CHANGES[change](tif)
        for call in (picture.region, picture.statistics):
            with pytest.raises(lipgraph.LipgraphError, match=r"in\.tif .* since the Picture opened it"):
                call("stretch")


def test_a_chunk_that_changes(tmp_path):
    array = zarr.create_array(path := tmp_path / "in.zarr", data=OLD, chunks=(20, 20))
    with lipgraph.Picture(path) as picture:
        picture.region("stretch")
        array[:20] = NEW[:20]
        with pytest.raises(lipgraph.LipgraphError, match="changed"):
            picture.region("stretch")


def test_a_zarr_that_goes(tmp_path):
    zarr.create_array(path := tmp_path / "in.zarr", data=OLD, chunks=(20, 20))
    with lipgraph.Picture(path) as picture:
        path.rename(tmp_path / "other.zarr")
        with pytest.raises(lipgraph.LipgraphError, match="moved or deleted"):
            picture.region("stretch")


@pytest.mark.parametrize("name", ["in.png", "in.tif"])
def test_a_file_may_go_once_it_has_been_read(tmp_path, name):
    Image.fromarray(OLD).save(path := tmp_path / name)
    with lipgraph.Picture(path) as picture:
        picture.region("stretch")
        path.unlink()
        assert np.array_equal(picture.region("negative")[..., 0], 255 - OLD)
