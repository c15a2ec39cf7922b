"""The classical methods, against scikit-image, SciPy or their formulas, and on the faults that they are to mend."""

import warnings

import dask.array as da
import numpy as np
import pytest
from scenes import assert_accurate, formulas, fractions, levels_of, scene
from scipy import ndimage
from skimage import exposure, filters, morphology, restoration

from lipgraph import enhance, load

NAMES = (
    "flat_field white_balance retinex tophat sauvola wallis match destripe tone_map deconvolve normalized_difference"
)


@pytest.fixture(params=[("u1", 3), ("u2", 1)], ids=["rgb8", "grey16"])
def image(request):
    return scene(*request.param)


def blur(u, sigma, **options):
    return ndimage.gaussian_filter(u, (sigma, sigma, 0), **options)


def relit(u, brightness):
    value = u.max(axis=2, keepdims=True)
    return brightness.clip(0, 1) - (value - u) * (brightness.clip(0, 1) + 0.05) / (value + 0.05)


def test_flat_field_undoes_a_vignette_and_an_offset():
    truth = fractions(scene("u2", 3)) * 0.7
    y, x = np.ogrid[-1:1:97j, -1:1:131j]
    light = (0.9 - 0.25 * (x * x + y * y))[..., None] * [1, 0.9, 0.8]
    images = {name: np.rint(u * 65535 + 300).astype("u2") for name, u in (("image", truth * light), ("flat", light))}
    result = enhance(images, "flat_field", dark="300/65535", chunk=40)
    assert np.abs(fractions(result) - truth * light.mean(axis=(0, 1))).max() < 2 / 65535


def test_flat_field_by_subtraction(image):
    u = fractions(image)
    result = enhance({"image": image, "flat": image}, "flat_field", sigma=9, algebra="linear")
    assert_accurate(result, u - blur(u, 9) + blur(u, 9).mean(axis=(0, 1)))


@pytest.mark.parametrize("p", [1, 6, 32])
def test_white_balance(p):
    image = (scene("u2", 3) * [0.1, 0.08, 0.05]).astype("u2")
    light = np.linalg.norm(image.reshape(-1, 3), p, axis=0) / (97 * 131) ** (1 / p)
    expected = (image + 0.5) * (light.mean() + 0.5) / (light + 0.5) - 0.5
    assert_accurate(enhance(image, "white_balance", p=p), expected / 65535)


def test_retinex(image):
    u = fractions(image)
    value = u.max(axis=2, keepdims=True)
    value += 0.25 * value.mean()
    ratio = np.log(value / [blur(value, 3), blur(value, 9, truncate=8), blur(value, 20, truncate=8)]).mean(axis=0)
    low, high = np.percentile(ratio, [1, 99], method="inverted_cdf")
    assert_accurate(
        enhance(image, "retinex", fine=3, medium=9, coarse=20, chunk=50), relit(u, (ratio - low) / (high - low))
    )


def test_tophat(image):
    disc = morphology.disk(6).reshape(13, 13, *[1] * (image.ndim - 2))
    assert np.array_equal(enhance(image, "tophat", size=13, chunk=50), morphology.white_tophat(image, disc))
    assert np.array_equal(~enhance(image, "tophat", size=13, light=True), morphology.black_tophat(image, disc))


def test_the_logarithmic_tophat_divides_a_light_background_out(image):
    codes, levels = np.atleast_3d(image) + 0.5, levels_of(image)
    expected = (codes / ndimage.grey_closing(codes, (9, 9, 1)) * (levels - 0.5) - 0.5) / (levels - 1)
    assert_accurate(enhance(image, "tophat", size=9, shape="square", light=True, algebra="jourlin_pinoli"), expected)


def test_sauvola(image):
    grey, inner = fractions(image).mean(axis=2), np.s_[7:-7, 7:-7]
    expected = grey > filters.threshold_sauvola(grey, 15, k=0.1, r=0.5)
    assert np.array_equal(
        fractions(enhance(image, "sauvola", size=15, k=0.1, chunk=50))[..., 0][inner], expected[inner]
    )


def wallis(z, mean, deviation):
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(z[..., 0], 5, "symmetric"), (11, 11))
    m, s = windows.mean(axis=(2, 3))[..., None], windows.std(axis=(2, 3))[..., None]
    return (z - m) * deviation / (5 / 6 * s + deviation / 6) + 0.8 * mean + 0.2 * m


def test_wallis(image):
    u = fractions(image)
    expected = wallis(u.max(axis=2, keepdims=True), 0.4, 0.2)
    assert_accurate(enhance(image, "wallis", size=11, mean=0.4, chunk=50), relit(u, expected))


def test_wallis_in_a_logarithmic_algebra():
    image = scene()
    z = wallis(np.arctanh((image[..., None] - 127.5) / 128), 0, np.arctanh(0.4 * 255 / 256))
    assert_accurate(enhance(image, "wallis", size=11, algebra="patrascu"), (np.tanh(z) * 128 + 127.5) / 255)


def test_match(image):
    reference = ~scene(image.dtype, fractions(image).shape[2], seed=1)
    expected = exposure.match_histograms(fractions(image), fractions(reference), channel_axis=-1)
    result = enhance({"image": image, "reference": reference}, "match", amount=0.75)
    assert_accurate(result, 0.75 * expected + 0.25 * fractions(image))


@pytest.mark.parametrize("angle", [0, 90])
def test_destripe(image, angle):
    u, along = fractions(image), angle // 90
    long = ndimage.gaussian_filter1d(u, 30, along, truncate=8)
    expected = u - long + ndimage.gaussian_filter1d(long, 4, 1 - along, truncate=8)
    assert_accurate(enhance(image, "destripe", angle=angle, length=30, width=4), expected)


def test_destripe_of_gains_and_of_slanted_stripes():
    y, x = np.mgrid[:160, :160]
    clean = 0.1 + 0.5 * np.exp(-((x - 70) ** 2 + (y - 90) ** 2) / 6000)
    gains = clean * np.random.default_rng(0).lognormal(0, 0.1, 160)
    assert (enhance(gains, "destripe", algebra="homomorphic") - clean).std() < 0.3 * (gains - clean).std()
    # Leaning 30 degrees to the left at the top.
    slanted = clean + 0.05 * np.sin(x * np.cos(np.pi / 6) - y * np.sin(np.pi / 6))
    assert (enhance(slanted, "destripe", angle=30, length=15, width=4) - clean)[40:-40, 40:-40].std() < 0.002


@pytest.mark.parametrize("unit", [1e-6, 1, 1e4])
def test_tone_map_whatever_the_unit(unit):
    light = np.exp(12 * scene("f8", 3)) - 1
    world = light.mean(axis=2, keepdims=True)
    scaled = 0.18 * world / np.exp(np.log(world[world > 0]).mean())
    white = np.percentile(scaled, 99, method="inverted_cdf")
    linear = light / np.where(world > 0, world, 1) * scaled * (1 + scaled / white**2) / (1 + scaled)
    expected = np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)
    assert_accurate(enhance(light * unit, "tone_map", burn=1), expected)


def test_a_range_is_noted_only_where_it_matters(cli, tmp_path):
    light = 1 + scene("f4", 3)
    light[0, 0, 0] = 1e6
    np.save(path := tmp_path / "light.npy", light)
    for graph, fit, noted in [("tone_map", "plane", False), ("tone_map", "all", False), ("gamma", "plane", True)]:
        status, _, err = cli("run", graph, path, tmp_path / "out.npy", "--fit", fit, "--overwrite")
        assert (status, "--range" in err) == (0, noted)
    assert cli("fit", "tone_map", path, tmp_path / "fitted.json").err.count("--range") == 0
    with warnings.catch_warnings(action="error"):
        eager, lazy = enhance(light, "tone_map"), enhance(da.from_array(light, (20, 30, 3)), "tone_map").compute()
    np.testing.assert_allclose(lazy, eager, atol=1e-4)


def test_deconvolve():
    blurred, taps = ndimage.gaussian_filter(scene("u2"), 1), np.exp(-0.5 * np.arange(-4, 5) ** 2)
    expected = restoration.richardson_lucy(blurred / 65535, np.outer(taps, taps) / taps.sum() ** 2, 4)
    inner = np.s_[32:-32, 32:-32]  # scikit-image pads with zeros
    assert_accurate(enhance(blurred, "deconvolve", sigma=1, iterations=4, chunk=60)[inner], expected[inner])


def test_normalized_difference():
    image = (scene("u2", 4) // 8).astype("i2") * np.array([1, 1, 1, 3], "i2")
    red, infrared = image[..., 2].astype(float), image[..., 3].astype(float)
    result = enhance(image, "normalized_difference", a=4, b=3)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result[..., 0], (infrared - red) / (infrared + red).clip(1), atol=1e-6)


def run(name, image):
    params = {"a": 1, "b": 1} if name == "normalized_difference" else {}
    return enhance(dict.fromkeys(load(name).inputs, image), name, params=params)


@pytest.mark.parametrize("name", NAMES.split())
def test_flat_images_stay_flat(name):
    for shape, code in [((1, 1), 90), ((20, 30, 3), 0), ((20, 30, 3), 255), ((20, 30), 90)]:
        assert np.ptp(run(name, np.full(shape, code, "u1"))) == 0


@pytest.mark.parametrize("name", NAMES.split())
def test_invalid_pixels_stay_and_move_no_neighbour(name):
    image = np.full((30, 40), 0.4)
    expected = run(name, image)
    image[10:20, :15] = np.nan
    np.testing.assert_allclose(run(name, image), np.where(np.isnan(image), np.nan, expected), atol=1e-6)
    assert np.isnan(run(name, image * np.nan)).all()


@pytest.mark.parametrize(("algebra", "on_grey_tones"), [("homomorphic", True), ("jourlin_pinoli", False)])
def test_the_classical_lip_formulas(algebra, on_grey_tones):
    images = {"image": scene(), "other": scene(seed=1)}
    graph = formulas(images, out=f"from_e(0.4 * (to_e(image, algebra='{algebra}') + to_e(other, algebra='{algebra}')))")
    g, h = (256 - (f + 0.5) if on_grey_tones else f + 0.5 for f in images.values())
    result = 256 - 256 * (1 - (g + h - g * h / 256) / 256) ** 0.4
    assert_accurate(enhance(images, graph), ((256 - result if on_grey_tones else result) - 0.5) / 255)
