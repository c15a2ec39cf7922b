import operator
from types import ModuleType
from typing import Literal

import cv2
import numpy as np
import pytest
from scipy import ndimage

import lipgraph
from lipgraph import builtin, hookimpl, node
from lipgraph.node import Element, Image, Phi, Real, Weights
from lipgraph.plugins import Catalog, Plugin
from lipgraph.plugins.offers import collect
from lipgraph.testing import check_node

REQUIRED = {
    "band": {"n": 2},
    "bit_plane": {"plane": 6},
    "brighten": {"by": 0.1},
    "level_slice": {"low": 0.2, "high": 0.5},
    "mask": {"weights": [[1, 2, 3], [0, -1, -2]]},
    "notch": {"at": [[0.25, 0.1]]},
    "piecewise": {"points": [[0, 0], [0.5, 0.2], [1, 1]]},
    "shift": {"level": 0.7},
    "weigh_scales": {"gains": [1, 2]},
}


@pytest.mark.parametrize("name", builtin.Ops())
def test_built_in_nodes_pass(name):
    check_node(builtin.Ops()[name].function, **REQUIRED.get(name, {}))


def test_what_is_built_in_passes_the_checks_on_a_plugin():
    module = ModuleType("copy")
    module.lipgraph_nodes = hookimpl(lambda: [op.function for op in builtin.Ops().values()])
    module.lipgraph_algebras = hookimpl(lambda: builtin.lipgraph_algebras())
    module.lipgraph_graphs = hookimpl(lambda: builtin.lipgraph_graphs())
    module.lipgraph_formats = hookimpl(lambda: builtin.lipgraph_formats())
    checked, shipped = Plugin("copy", ""), Catalog().plugins[0]
    collect(module, checked)
    for family in builtin.RESERVED_NAMES:
        assert getattr(checked, family) == dict(getattr(shipped, family))


def on_images(declare, work):
    def trial(image: Image) -> Image:
        return work(image)

    return declare(trial)


def statistic(summarise, merge=np.add, finish=lambda sums: sums[0] / sums[1]):
    @node.reduction(merge=merge, finish=finish)
    def trial(real: Real, *, weights: Weights) -> Real:
        return summarise(real, weights)

    return trial


def sums(samples, weights):
    return np.array([samples @ weights, weights.sum()])


@node.area(reach=1)
def right_by_default(element: Element, *, size: int = 3) -> Element:
    return ndimage.uniform_filter(element, size)


@node.area(reach=1)
def right_for_one_choice(element: Phi, *, kind: Literal["box", "gaussian"] = "box") -> Phi:
    return ndimage.uniform_filter(element, 3) if kind == "box" else ndimage.gaussian_filter(element, 1)


@node.composite
def hides_a_short_reach(element: Element) -> Element:
    return node.use(right_by_default, element, size=9)


@node.composite
def miswired(image: Image) -> Image:
    return node.use("from_e", image)


mixing = node.point(mixes_channels=True)
SOUND = {
    "maximum": statistic(lambda samples, _: samples.max(), max, float),
    "mean": statistic(sums),
    "colour only": on_images(mixing, lambda u: u[..., [2, 0, 1], :, :]),
    "cuts its margin": on_images(node.area(reach=1), lambda u: u[2:, 1:-1]),
    "constant": on_images(node.point, lambda u: 0.5),
}
UNSOUND = {
    "short reach": (on_images(node.area(reach=2), lambda u: np.roll(u, 3, 1)), "its reach is 2, and it needs 3"),
    "faint tail": (on_images(node.area(reach=6), lambda u: ndimage.gaussian_filter(u, 2)), "it needs 8"),
    "other size": (right_by_default, "with size=9: .* it needs 4"),
    "other choice": (right_for_one_choice, 'with kind="gaussian": .* it needs 4'),
    "inner reach": (hides_a_short_reach, r"pixel at y=\d+, x=\d+ .* an op breaks its footprint"),
    "area on the block": (on_images(node.area(reach=1), lambda u: u - u.mean()), "the whole block"),
    "area in place": (on_images(node.area(reach=0), lambda u: operator.imul(u, 2)), "must not write to its input"),
    "area of one type": (on_images(node.area(reach=1), lambda u: cv2.medianBlur(u, 3)), "error"),
    "area shape": (on_images(node.area(reach=1), lambda u: u[1:]), "returned shape"),
    "point on the block": (on_images(node.point, lambda u: u / u.max()), "in a pixel alone"),
    "point on neighbours": (on_images(node.point, lambda u: np.roll(u, 1, -1)), "in a pixel alone"),
    "mixes": (on_images(node.point, lambda u: u - u.mean(-3, keepdims=True)), "declare mixes_channels=True"),
    "joins": (on_images(node.point, lambda u: u.mean(-3, keepdims=True)), "declares mixes_channels=True"),
    "first axis": (on_images(mixing, lambda u: u.mean(0, keepdims=True)), "the channels are axis -3"),
    "point in place": (on_images(node.point, lambda u: operator.imul(u, 2)), "must not write to its input"),
    "zero by zero": (on_images(node.point, lambda u: u * np.log(u)), "NaN for an image that is all black"),
    "rare NaN": (on_images(node.point, lambda u: np.sqrt(np.abs(u - 0.97) - 0.01)), "op 'trial' gives NaN"),
    "no weights": (statistic(lambda samples, _: np.array([samples.sum(), samples.size])), "must heed `weights`"),
    "mean of means": (statistic(lambda s, w: s @ w / w.sum(), lambda a, b: (a + b) / 2, float), "when merged from"),
    "merge in place": (statistic(sums, operator.iadd), "merge must not change them"),
    "first sample": (statistic(lambda samples, _: samples[0], lambda a, b: a, float), "in reverse"),
    "types": (miswired, "from_e expects element"),
}


@pytest.mark.parametrize("function", SOUND.values(), ids=SOUND)
def test_sound_nodes_pass(function):
    check_node(function)


def test_infinity_earns_only_a_note():
    with pytest.warns(lipgraph.LipgraphWarning, match="gives infinity"):
        check_node(on_images(node.point, lambda u: 1 + 0.2 * np.log(u)))


@pytest.mark.parametrize(("function", "counter_example"), UNSOUND.values(), ids=UNSOUND)
def test_a_broken_footprint_comes_with_a_counter_example(function, counter_example):
    with pytest.raises(AssertionError, match=counter_example):
        check_node(function)


def test_given_parameters_are_used_and_not_varied():
    check_node(right_by_default, size=3, algebra="log_ratio")
    with pytest.raises(AssertionError, match=r"size=5: .* it needs 2"):
        check_node(right_by_default, size=5)
    with pytest.raises(AssertionError, match="did you mean 'size'"):
        check_node(right_by_default, sise=5)


def test_only_declared_functions_are_taken():
    with pytest.raises(lipgraph.UsageError, match="expected a function with a decorator"):
        check_node(sums)
