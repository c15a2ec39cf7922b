"""What `auto` does to real pictures, and the ops that it is made of."""

import os
import runpy
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from scenes import assert_accurate, fractions, graph, scene
from scipy import ndimage
from skimage import color, data
from skimage.metrics import peak_signal_noise_ratio as psnr
from skimage.metrics import structural_similarity as ssim

from lipgraph import enhance, load

CORPUS = os.environ.get("LIPGRAPH_CORPUS")
ROOT = Path(__file__).parents[2]
each_good_photo = pytest.mark.parametrize("name", ["astronaut", "coffee", "chelsea"])


def photograph(name):
    return getattr(data, name)()[::2, ::2]


def chroma(picture):
    return color.rgb2lab(picture)[..., 1:] @ [1, 1j]


def white_noise(deviation, shape):
    return np.random.default_rng(0).normal(0, deviation, shape)


def underexposed(photo):
    return np.rint(0.15 * photo + white_noise(1.2, photo.shape)).clip(0, 255).astype("u1")


@each_good_photo
def test_a_good_photo_barely_changes(name):
    assert ssim(photograph(name), enhance(photograph(name)), channel_axis=2) > 0.97


@each_good_photo
def test_an_underexposed_noisy_photo_comes_back(name):
    photo = getattr(data, name)()
    restored = enhance(underexposed(photo))
    assert psnr(photo, restored) > 22
    assert ssim(photo, restored, channel_axis=2) > 0.77


def test_a_very_dark_grey_scene_loses_most_of_its_cast_and_its_coloured_speckle():
    grey = photograph("camera")[..., None]
    dim = np.rint(0.08 * grey + [0, 1.5, 0] + white_noise(1, (*grey.shape[:2], 3))).clip(0, 255).astype("u1")
    result, amplified = chroma(enhance(dim)), chroma((dim / 0.08 / 255).clip(0, 1))
    assert abs(result.mean()) < 0.5 * abs(amplified.mean())
    assert result.std() < 0.35 * amplified.std()


@each_good_photo
def test_an_overexposed_photo_comes_down(name):
    photo = photograph(name)
    blown = np.rint(255 * (1 - (1 - photo / 255) ** 3.5)).astype("u1")
    assert psnr(photo, enhance(blown)) > psnr(photo, blown) + 4


@pytest.mark.parametrize(("level", "noise"), [(245, 0), (250, 3), (255, 0)])
def test_a_white_background_is_not_taken_for_overexposure(level, noise):
    tissue = photograph("immunohistochemistry")
    slide = np.pad(tissue, ((100, 100), (100, 100), (0, 0)), constant_values=level)
    result = enhance((slide + white_noise(noise, slide.shape)).clip(0, 255).astype("u1"))
    assert result[:90].mean() > level - 8
    assert result[100:-100, 100:-100].mean() > 0.85 * tissue.mean()


def test_one_bright_patch_does_not_keep_a_picture_dark():
    photo = photograph("coffee")
    dim = photo // 10
    dim[20:70, 20:90] = 240
    assert enhance(dim)[80:].mean() > 0.6 * photo[80:].mean()


@pytest.mark.parametrize("lamp", [(255, 240, 200), (200, 220, 255), (120, 110, 100)])
def test_a_lamp_in_a_dark_scene_gains_no_colour(lamp):
    dark = underexposed(data.coffee())
    dark[50:70, 50:70] = lamp
    assert abs(chroma(enhance(dark)[55:65, 55:65])).max() <= abs(chroma(dark[55:65, 55:65])).max()


def test_one_saturated_channel_is_not_taken_for_overexposure():
    fundus = data.retina()[::4, ::4]
    assert abs(chroma(enhance(fundus))).mean() < 1.15 * abs(chroma(fundus)).mean()


def test_backlight_is_evened_out():
    backlit = photograph("gravel").copy()
    backlit[:100], backlit[100:] = 150 + backlit[:100] // 3, backlit[100:] // 6
    result = enhance(backlit)
    assert result[140:].mean() > 2.5 * backlit[140:].mean()
    assert result[:60].mean() < 235


def test_white_balance_removes_as_much_of_a_cast_as_it_is_told():
    tinted = (photograph("camera")[..., None] * [0.4, 0.8, 0.65] + [5, 40, 30]).astype("u1")
    kept, halved, removed = (abs(chroma(enhance(tinted, white_balance=share))).mean() for share in (0, 0.5, 1))
    assert kept > 20 and 0.3 * kept < halved < 0.7 * kept and removed < 2


def test_white_balance_fills_in_a_channel_that_the_water_took():
    tinted = (photograph("camera")[..., None] * [0, 0.7, 0.8] + [2, 40, 50]).astype("u1")
    assert abs(chroma(enhance(tinted, white_balance=1))).mean() < 3


@pytest.mark.parametrize("picture", [scene(), np.pad(np.full((4, 4), 30, "u1"), 40, constant_values=200)])
def test_white_balance_leaves_grey_pictures_alone(picture):
    assert np.array_equal(enhance(picture, white_balance=1), enhance(picture))


def test_removing_a_cast_does_not_tint_the_blacks():
    dim = np.rint(photograph("camera")[..., None] * [0.1, 0.06, 0.06] + white_noise(1, (256, 256, 3))).clip(0, 255)
    dim[:60] = 1
    assert abs(chroma(enhance(dim.astype("u1"))[:50])).max() < 1


def test_a_black_surround_stays_black_beside_a_noisy_picture():
    framed = np.pad(underexposed(photograph("coffee")), ((40, 40), (40, 40), (0, 0)))
    assert enhance(framed)[:30].max() <= 2


def test_auto_v1_is_the_auto_of_release_1():
    stored = load(ROOT / "tests" / "compatibility" / "format_1" / "auto.json")
    assert np.array_equal(enhance(scene("u2", 3), "auto_v1"), enhance(scene("u2", 3), stored))


def test_a_clipped_sky_gains_no_colour():
    photo = data.astronaut()
    photo[:200] = (249, 255, 255)
    sky = color.rgb2lab(enhance(photo)[:190])
    assert np.hypot(sky[..., 1], sky[..., 2]).max() < 4


@pytest.mark.parametrize("surround", [0, 255])
def test_an_empty_surround_stays_and_is_ignored(surround):
    framed = enhance(np.pad(data.moon(), 100, constant_values=surround))
    assert np.abs(framed[:90].astype(int) - surround).max() <= 2
    assert framed[120:-120, 120:-120].std() > 1.5 * data.moon()[20:-20, 20:-20].std()


def test_a_narrow_range_of_16_bit_codes_is_spread():
    low, high = np.percentile(enhance(data.camera().astype("u2") + 900), [1, 99]) / 65535
    assert low < 0.2 and high > 0.8


def test_the_bit_depth_does_not_change_the_look():
    dim = underexposed(data.chelsea())
    assert np.abs(fractions(enhance(dim)) - fractions(enhance(dim.astype("u2") * 257))).mean() < 0.01


def test_no_strength_returns_the_input():
    assert np.array_equal(enhance(scene("u2", 3), strength=0), scene("u2", 3))


@pytest.mark.parametrize(
    ("control", "values", "measure"),
    [
        ("strength", (0.3, 0.6, 1), np.mean),
        ("brightness", (0.3, 0.5, 0.9), np.mean),
        ("evenness", (1, 0.5, 0), lambda u: ndimage.uniform_filter(u, 60).std()),
        ("local_contrast", (0, 1, 2), np.std),
        ("saturation", (0, 1, 1.5), lambda u: np.ptp(u, axis=2).mean()),
        ("denoise", (3, 1, 0), lambda u: np.diff(u, axis=0).std()),
    ],
)
def test_each_control_does_what_it_says(control, values, measure):
    dim = underexposed(data.coffee()[::2, ::2])
    least, middle, most = (measure(fractions(enhance(dim, **{control: value}))) for value in values)
    assert least < middle < most


def test_the_used_range_ignores_clipped_samples():
    image = np.pad(np.arange(50, 151, dtype="u1")[None], ((0, 0), (200, 200)), constant_values=(0, 255))
    exact = {"tail": 10, "room": [0, 0.25]}
    levels = graph(
        black=("black_point", "image", exact),
        gain=("range_gain", "image", exact),
        above=("sub", ["image", "black"]),
        out=("scale", ["above", "gain"]),
    )
    assert_accurate(enhance(image, levels), (image - 60.0) / 100)


def test_noise_is_measured_whatever_the_ramp_beneath():
    image = np.linspace(0.3, 0.7, 300) + white_noise(0.02, (200, 300))
    shown = graph(noise=("noise_level", "image"), e=("phi_inv", "noise", {"algebra": "linear"}), out=("from_e", "e"))
    assert enhance(image, shown)[0, 0] == pytest.approx(0.02, rel=0.03)


def test_denoising_smooths_the_flats_and_keeps_the_edge():
    step = np.where(np.arange(120) < 60, 0.25, 0.75) * np.ones((100, 1))
    smoothing = graph(noise=("noise_level", "image"), out=("denoise", ["image", "noise"]))
    error = enhance(step + white_noise(0.02, step.shape), smoothing) - step
    assert error.std() < 0.006
    assert np.abs(error.mean(axis=0)).max() < 0.01


def test_relighting_keeps_the_hue_and_sets_the_brightest_channel():
    photo = scene("f8", 3)
    relit = graph(
        value=("max_channel", "image"), lifted=("gamma", "value", {"gamma": 0.5}), out=("relight", ["image", "lifted"])
    )
    before, after = color.rgb2hsv(photo), color.rgb2hsv(enhance(photo, relit))
    assert after[..., 2] == pytest.approx(np.sqrt(before[..., 2]), abs=1e-5)
    assert after[..., 0] == pytest.approx(before[..., 0], abs=1e-3)


@pytest.fixture(scope="module")
def benchmark_script():
    return runpy.run_path(str(ROOT / "benchmarks" / "quality.py"))


def test_cross_validation_fits_the_constants_to_a_reference(benchmark_script, tmp_path):
    constants, varied = benchmark_script["CONSTANTS"], benchmark_script["varied"]
    dim, steps = photograph("chelsea")[::2, ::2] // 2, benchmark_script["STEP"] * np.eye(len(constants) + 1)[:, 1:]
    assert np.array_equal(enhance(dim, varied(steps[0])), enhance(dim))
    wanted = enhance(dim, varied(3 * steps[1 + constants.index((["lift"], "1.5"))]))
    pair = benchmark_script["Pair"]("under", 0, tmp_path / "a_low.png", tmp_path / "a_ref.png")
    iio.imwrite(pair.source, dim)
    iio.imwrite(pair.reference, wanted)
    changes = benchmark_script["fit"]({pair: benchmark_script["error_form"](pair, [*map(varied, steps)])})
    assert psnr(wanted, enhance(dim, varied(changes))) > psnr(wanted, enhance(dim)) + 8


@pytest.mark.skipif(not CORPUS, reason="LIPGRAPH_CORPUS is not set")
@pytest.mark.parametrize(
    ("folder", "name", "decibels", "similarity"),
    [
        ("photos/pairs", "auto", 20.5, 0.8),
        ("photos/pairs", "auto_v1", 20, 0.8),
        ("pairs/over", "auto", 19, 0.85),
        ("pairs/backlit", "auto", 22, 0.88),
        ("pairs/haze", "dehaze", 17.5, 0.76),
    ],
)
def test_real_pairs(benchmark_script, folder, name, decibels, similarity):
    pairs = benchmark_script["find_pairs"](Path(CORPUS, folder))
    scores = np.mean([benchmark_script["score"](name, low, ref) for _, low, ref in pairs], axis=0)
    assert scores[0] > decibels and scores[1] > similarity
