"""Syncing a large output while it is written."""

import errno
import os
import sys
from threading import Event

import pytest

from lipgraph.runs.outputs.syncing import writing_back


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux syncs early")
def test_a_failure_that_only_the_early_sync_hears_is_raised(monkeypatch, tmp_path):
    (file := tmp_path / "result").touch()
    os.truncate(file, 2**24)
    failed = Event()

    def fsync(descriptor):
        failed.set()
        raise OSError(errno.EIO, "the disk failed")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="the disk failed"), writing_back(file):
        assert failed.wait(60)
