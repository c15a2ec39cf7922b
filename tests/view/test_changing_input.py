"""What looks at an image without a run also notices that it has changed."""

import os
from contextlib import closing
from pathlib import Path
from threading import Event

import pytest
import tifffile
from scenes import scene

from lipgraph.execute.settings import Settings
from lipgraph.io.source import StoredSource
from lipgraph.runs.regions.evaluator import RegionEvaluator
from lipgraph.runs.stamps import InputChanged, InputWatch
from lipgraph.view.frames import FrameRequest, Frames


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", scene())


@pytest.mark.parametrize("surplus", [1, -5000])
@pytest.mark.parametrize("command", ["report affine in.tif out.html", "stats affine in.tif", "spectrum in.tif out.png"])
def test_nothing_is_published(cli, monkeypatch, command, surplus):
    read, size = StoredSource.read, Path("in.tif").stat().st_size

    def meddling_read(*arguments):
        os.truncate("in.tif", size + surplus)
        return read(*arguments)

    monkeypatch.setattr(StoredSource, "read", meddling_read)
    status, printed, errors = cli(*command.split())
    assert (status, printed) == (1, "") and "in.tif changed during the run" in errors
    assert [path.name for path in Path().iterdir()] == ["in.tif"]


def test_the_viewer_says_so_from_then_on(monkeypatch):
    monkeypatch.setattr("lipgraph.view.frames._LOOKING_SHARE", 1)
    watch = InputWatch()
    with closing(RegionEvaluator("in.tif", Settings(), watch=watch)) as evaluator:
        frames = Frames(evaluator, watch)
        assert frames.frame(None, FrameRequest(), Event())
        tifffile.imwrite("in.tif", scene()[1:])
        for _ in range(2):
            with pytest.raises(InputChanged, match="start the viewer again"):
                frames.frame(None, FrameRequest(), Event())
