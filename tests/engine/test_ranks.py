"""percentile against NumPy, match_histogram against scikit-image, and references of any size."""

import numpy as np
import pytest
import tifffile
from scenes import assert_accurate, formulas, fractions, scene
from skimage.exposure import match_histograms

import lipgraph

RNG = np.random.default_rng(0)
MATCH = formulas(["image", "reference"], out="match_histogram(image, reference)")


def statistic(image, formula, **options):
    with lipgraph.Picture(image, **options) as picture:
        return picture.statistics(formulas(found=formula, out="image + 0"))["found"]


def inverted_cdf(values, q):
    return np.percentile(values, q, axis=(0, 1), method="inverted_cdf")


@pytest.mark.parametrize("q", [0, 0.01, 7, 50, 99, 100])
@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_percentiles_of_codes_are_exact(dtype, q):
    image = scene(dtype, 3, (50, 60))
    assert np.array_equal(statistic(image, f"percentile(image, q={q})"), inverted_cdf(fractions(image), q))


HARD = {
    "one huge outlier": np.append(RNG.random(2999), 1e30),
    "outliers at all scales": np.append(RNG.normal(size=2940), 10.0 ** np.arange(-30, 30) * RNG.choice([-1, 1], 60)),
    "far from zero": np.append(1e9 + RNG.random(2999), -1e12),
    "tiny": 1e-60 * RNG.normal(size=3000),
    "flat": np.full(3000, -3.5),
}


@pytest.mark.parametrize("q", [3, 50, 97])
@pytest.mark.parametrize("values", HARD.values(), ids=HARD)
def test_outliers_do_not_blunt_a_percentile(values, q):
    image = values.reshape(50, 60)
    (found,) = statistic(image, f"percentile(physical(image), q={q})", range=(0, 1))
    assert found in values
    assert abs(found - inverted_cdf(image, q)) <= np.ptp(inverted_cdf(image, [2, 98])) / 65536


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_percentiles_in_windows(dtype):
    image = scene(dtype, 3, (60, 90))
    found = statistic(image, "percentile(fuzzy_split(image, m=2, n=1, partition='crisp'), q=30)")
    tiles = fractions(image).reshape(2, 30, 3, 30, 3).transpose(1, 3, 0, 2, 4)
    np.testing.assert_allclose(found, inverted_cdf(tiles, 30), atol=1e-6)


def test_a_percentile_heeds_weights_and_invalid_pixels():
    image = scene("f4")
    image[:30] = np.nan
    (found,) = statistic(image, "percentile(image, as_real(image), q=40)")
    u = image[30:].astype(float)
    assert found == pytest.approx(np.percentile(u.ravel(), 40, method="inverted_cdf", weights=u.ravel()), abs=1e-6)


def test_the_percentile_of_elements_is_by_brightness():
    image = scene()
    found = statistic(image, "from_e(percentile(to_e(image, algebra='log_ratio'), q=10))")
    assert found * 255 == pytest.approx(inverted_cdf(image, 10))


def matched(image, reference):
    u, wanted = fractions(image), fractions(reference)
    return match_histograms(u, np.broadcast_to(wanted, (*wanted.shape[:2], u.shape[2])), channel_axis=-1)


@pytest.mark.parametrize("shape", [(97, 131), (30, 41), (300, 200)])
@pytest.mark.parametrize(("dtype", "channels"), [("u1", 3), ("u2", 1)])
def test_match_histogram(dtype, channels, shape):
    images = {"image": scene(dtype, 3), "reference": scene(dtype, channels, shape, seed=3)}
    assert_accurate(lipgraph.enhance(images, MATCH, chunk=40), matched(*images.values()))


@pytest.mark.parametrize("rows", [97, 60])
def test_a_reference_keeps_its_invalid_pixels_to_itself(tmp_path, rows):
    image, reference = scene(), scene(shape=(rows, 131), seed=3)
    alpha = np.broadcast_to(np.arange(131) < 70, reference.shape).astype("u1") * 255
    paths = {"image": tmp_path / "in.tif", "reference": tmp_path / "reference.tif"}
    tifffile.imwrite(paths["image"], image)
    tifffile.imwrite(paths["reference"], np.dstack([reference, alpha]), extrasamples=["unassalpha"])
    lipgraph.run(MATCH, paths, tmp_path / "out.tif")
    assert_accurate(tifffile.imread(tmp_path / "out.tif"), matched(image, reference[:, :70]))


def test_any_statistic_of_any_work_may_come_from_another_size():
    reference = scene("u2", shape=(40, 60), seed=2)
    graph = formulas(
        ["image", "reference"],
        tiles="mean(fuzzy_split(notch(reference, at=[[0.5, 0.5]], width=1e-6), m=1, n=0, partition='crisp'))",
        out="fuzzy_merge(tiles) + 0 * image",
    )
    with lipgraph.Picture({"image": scene("u2", shape=(10, 2)), "reference": reference}) as picture:
        halves = fractions(reference).reshape(40, 2, 30).mean(axis=(0, 2))
        assert_accurate(picture.region(graph), np.tile(halves, (10, 1)))
        with pytest.raises(lipgraph.UsageError, match="'reference' is of another size"):
            picture.region(graph, node="reference")


def test_inputs_whose_pixels_meet_in_a_statistic_must_be_alike():
    images = {"image": scene(), "other": scene(shape=(30, 40))}
    with pytest.raises(lipgraph.UsageError, match="found 40 x 30 pixels, expected 131 x 97"):
        lipgraph.enhance(images, formulas(images, out="image + mean(image - other)"))


@pytest.mark.parametrize("percentiles", [[0, 100], [5, 95]])
def test_however_faint_an_input_is_stretched(percentiles):
    u = scene("f8")
    low, high = np.percentile(u, percentiles)
    assert_accurate(lipgraph.enhance(u * 1e-20, "stretch", percentiles=percentiles), (u - low) / (high - low))


def test_the_percentile_of_a_field_that_is_flat_but_for_rounding():
    found = statistic(scene("f4", 3, (30, 40), 12), "percentile(guided(-0.7, luminosity(image)), q=90)")
    assert found == pytest.approx([-0.7])


def test_an_input_that_no_node_reads_marks_invalid_pixels():
    images = {"image": np.arange(6).reshape(2, 3) / 5, "area": np.array([[1, 1, np.nan]] * 2)}
    result = lipgraph.enhance(images, formulas(images, out="equalize(image)"))
    np.testing.assert_allclose(result, [[0.25, 0.5, np.nan], [0.75, 1, np.nan]])
