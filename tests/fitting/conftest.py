import pytest

from lipgraph import add_plugin, plugins

PLUGIN = """
import numpy as np
import lipgraph
from lipgraph import node

@node.reduction(merge=np.add)
def total(image: node.Image, *, weights: node.Weights) -> node.Real:
    return image @ weights

@node.composite
def centred(image: node.Image) -> node.Image:
    return node.use("sub", image, node.use("mean", image))

@lipgraph.hookimpl
def lipgraph_nodes(): return [total, centred]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def plugin(tmp_path):
    (path := tmp_path / "sums.py").write_text(PLUGIN)
    add_plugin(path)
    yield
    plugins.catalog.cache_clear()
