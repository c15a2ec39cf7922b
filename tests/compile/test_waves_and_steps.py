"""sin, cos, floor and round: plain, interpreted and compiled, against NumPy and whole-number arithmetic."""

import numpy as np
import pytest
from scenes import assert_accurate, formulas, fractions, levels_of, scene
from scipy import ndimage

import lipgraph
from lipgraph.graph import resolve


def box_sums(codes):
    return ndimage.correlate(codes.astype(int), np.ones((3, 3), int))


def blur(codes):
    return ndimage.gaussian_filter(fractions(codes), (1, 1, 0))


# `sums` is whole, but for its rounding, so these land on a step in many pixels.
STEPS = {
    "floor(sums) - 2 * floor(sums / 2)": lambda sums: sums % 2,
    "floor(-sums / 3) + sums / 3 + 1": lambda sums: -sums // 3 + sums / 3 + 1,
    "round(sums / 2) - sums / 2 + 0.5": lambda sums: np.rint(sums / 2) - sums / 2 + 0.5,
    "round(-sums / 4) + sums / 4 + 0.5": lambda sums: np.rint(-sums / 4) + sums / 4 + 0.5,
}
WAVES = {
    "0.5 - 0.5 * cos(3 * image)": lambda codes: 0.5 - 0.5 * np.cos(3 * fractions(codes)),
    "0.5 + 0.5 * sin(40 * lpf(image, sigma=1))": lambda codes: 0.5 + 0.5 * np.sin(40 * blur(codes)),
    "0.5 + 0.5 * cos(1e7 + lpf(image, sigma=1))": lambda codes: 0.5 + 0.5 * np.cos(1e7 + blur(codes)),
    "0.5 + 0.5 * sin(exp(12 * lpf(image, sigma=1)))": lambda codes: 0.5 + 0.5 * np.sin(np.exp(12 * blur(codes))),
    "abs(sin(1e30 * (1 + lpf(image, sigma=1))))": lambda codes: 0 * blur(codes) + abs(np.sin(1e12)),
}


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("text", STEPS)
def test_rounding_noise_decides_no_step(three_ways, text, dtype):
    image = scene(dtype, shape=(30, 40))
    graph = formulas(sums=f"lpf(image, kind='box', size=3) * {9 * (levels_of(image) - 1)}", out=text)
    three_ways(graph, image)
    assert_accurate(lipgraph.enhance(image, graph), STEPS[text](box_sums(image))[..., None])


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("text", WAVES)
def test_waves_of_any_angle(three_ways, text, dtype):
    image = scene(dtype, shape=(30, 40))
    three_ways(formulas(out=text), image)
    assert_accurate(lipgraph.enhance(image, formulas(out=text)), WAVES[text](image))


def test_every_code_survives_a_floor():
    codes = np.arange(65536, dtype="u2").reshape(256, 256)
    np.testing.assert_array_equal(lipgraph.enhance(codes, formulas(out="floor(65535 * image) / 65535")), codes)


@pytest.mark.parametrize("number", [-2.5, -0.5, 0.5, 1.5, 2.4999, 2.0**24 - 1, 1e12 + 0.75, 2.0**52 + 1, 1e30])
def test_on_numbers_they_are_pythons(number):
    for name, expected in (("floor", number // 1), ("round", round(number))):
        assert resolve(formulas(out=f"{name}({number!r})")).outputs["result"].params["value"] == expected
