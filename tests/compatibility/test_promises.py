"""The two promises: programs keep working, and stored graphs keep their results."""

import json
from pathlib import Path

import numpy as np
import pytest
from compatibility.surface import pinned, surface

import lipgraph

FORMAT_1 = Path(__file__).with_name("format_1")
CASES = json.loads((FORMAT_1 / "parameters.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def public():
    return set(surface())


def test_nothing_public_is_removed_or_changed(public):
    assert sorted(set(pinned()) - public) == []


def test_everything_public_is_pinned(public):
    assert sorted(public - set(pinned())) == []


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("kind", "levels"), [("grey8", 1), ("rgb16", 4)])
def test_graphs_of_format_1_keep_their_results(name, kind, levels):
    with np.load(FORMAT_1 / "results.npz") as stored:
        image, expected = stored[kind], stored[f"{name}.{kind}"]
    graph = lipgraph.load(FORMAT_1 / f"{name}.json")
    inputs = {key: image // (1 + index) for index, key in enumerate(graph.inputs)}
    result = lipgraph.enhance(inputs, graph, params=CASES[name])
    assert np.abs(result.astype(int) - expected).max() <= levels
