import sys
import tempfile
from pathlib import Path

import pytest

sys.path[:0] = [str(Path(__file__).parents[1] / name) for name in ("cloud", "io")]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Retries take no time, and no temporary file may be left."""
    pytest.importorskip("aiohttp")
    monkeypatch.setattr("lipgraph.io.remote.service.PAUSES", (0.001,) * 6)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    monkeypatch.chdir(tmp_path)
    return temporary
