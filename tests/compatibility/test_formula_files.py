"""Graphs with formulas keep their results. They use no shipped graph, whose look may change."""

import json
from pathlib import Path

import numpy as np
import pytest

import lipgraph
from lipgraph.graph.formulas.parser import parse_formula
from lipgraph.plugins import catalog

FORMULAS_1 = Path(__file__).with_name("formulas_1")


@pytest.mark.parametrize("name", ["syntax", "ops", "subgraphs", "waves_and_steps"])
@pytest.mark.parametrize(("kind", "levels"), [("rgb8", 1), ("rgb16", 4)])
def test_formulas_of_format_1_keep_their_results(name, kind, levels):
    with np.load(FORMULAS_1 / "results.npz") as stored:
        for key, result in lipgraph.enhance(stored[kind], FORMULAS_1 / f"{name}.json").items():
            expected = stored[f"{name}.{kind}.{key}"]
            allowed = 1e-5 * np.abs(expected).max() if expected.dtype.kind == "f" else levels
            assert (result.dtype, result.shape) == (expected.dtype, expected.shape), key
            assert np.abs(result.astype(float) - expected).max() <= allowed, key


def ops_of(node):
    if isinstance(node, dict):
        return [node["op"]]
    return [step.subject for step in parse_formula(node).steps if step.action == "call"]


def test_every_op_is_in_a_frozen_graph():
    graphs = [json.loads(path.read_text("utf-8")) for path in Path(__file__).parent.glob("*/*.json")]
    frozen = {op for graph in graphs for node in graph.get("nodes", {}).values() for op in ops_of(node)}
    assert sorted(catalog().plugins[0].nodes.keys() - frozen) == []
