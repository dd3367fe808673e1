"""A class that lies on a threshold stays there, in whatever precision it was kept."""

import numpy as np
import pytest
from hypothesis import given, strategies

import gpudpp as dpp
from gpudpp._core.numerics import decimals

BOX = dpp.Box([0, 0], [4, 1])
COUNTS = np.array([10, 20, 40, 80])
TENTHS = np.array([[0.1], [0.2], [0.3], [0.4]])
SINGLE = TENTHS.astype(np.float32)
POINTS = np.random.default_rng(1).random((150, 2)) + np.repeat(np.arange(4), COUNTS)[:, None] * [
    1,
    0,
]
DATA = dpp.Patterns.from_arrays([POINTS], BOX)


def assert_selects(condition, covariate, pixels):
    fit = dpp.fit(DATA, dpp.Poisson, trend=f"I({condition})", covariates={"h": covariate})
    expected = np.log(COUNTS[pixels].mean() / np.delete(COUNTS, pixels).mean())
    assert list(fit.coefficients.values())[1] == pytest.approx(expected, abs=1e-6)


def tiff(folder, values, scale=1, offset=0):
    rasterio = pytest.importorskip("rasterio")
    grid = rasterio.Affine(1, 0, 0, 0, -1, 1)
    with rasterio.open(folder / "h.tif", "w", "GTiff", 4, 1, 1, None, grid, values.dtype) as file:
        file.scales, file.offsets = [scale], [offset]
        file.write(values.reshape(1, 4), 1)
    return dpp.read_raster(folder / "h.tif")


def text_grid(folder, digits):
    values = " ".join(f"{value:.{digits}g}" for value in SINGLE.ravel().tolist())
    (folder / "h.asc").write_text(
        f"ncols 4\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n{values}"
    )
    return dpp.read_raster(folder / "h.asc")


KINDS = {
    "array": lambda _: SINGLE,
    "half precision": lambda _: TENTHS.astype(np.float16),
    "function": lambda _: lambda p: SINGLE[np.clip(p[:, 0].astype(int), 0, 3), 0],
    "tiff": lambda folder: tiff(folder, SINGLE),
    "padded tiff": lambda folder: tiff(folder, SINGLE.astype(float)),
    "scale": lambda folder: tiff(folder, np.int16([1, 2, 3, 4]), 0.1),
    "single scale": lambda folder: tiff(folder, np.int16([1, 2, 3, 4]), float(np.float32(0.1))),
    "offset": lambda folder: tiff(folder, np.int16([27325, 27335, 27345, 27355]), 0.01, -273.15),
    "GDAL's text": lambda folder: text_grid(folder, 20),
    "R's text": lambda folder: text_grid(folder, 15),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_class_on_a_threshold_is_on_the_right_side(tmp_path, kind):
    covariate = KINDS[kind](tmp_path)
    assert_selects("h > 0.3", covariate, [3])
    assert_selects("h == 0.2", covariate, [1])


def test_a_threshold_may_have_many_digits():
    thirds = np.float32([[0], [1 / 3], [2 / 3], [1]])
    assert_selects("h > 1/3", thirds, [2, 3])
    assert_selects("2/3 < h", thirds, [3])
    assert_selects(f"h >= {float(SINGLE[2, 0])}", SINGLE, [2, 3])
    assert_selects("h < 0.30000001", TENTHS, [0, 1, 2])
    assert_selects("h < 2 + 1e-14", np.arange(4)[:, None], [0, 1, 2])


@pytest.mark.parametrize("code", [-999.9, np.float32(-999.9), -3.4028235e38])
def test_a_code_for_no_value_is_found_in_single_precision(code):
    raster = dpp.Raster(np.float32([[0.3], [code]]), BOX, nodata=code)
    np.testing.assert_array_equal(raster.values, [[0.3], [np.nan]])


@given(strategies.integers(-999_999, 999_999), strategies.integers(0, 22))
def test_a_decimal_of_six_digits_comes_back(digits, places):
    number = float(f"{digits}e-{places}")
    assert decimals.widened(np.float32([number])) == number
    assert decimals.scaled(np.array([digits], float), float(f"1e-{places}"), 0) == number


def test_a_large_array_is_mended_in_any_layout():
    whole = np.random.default_rng(1).integers(0, 999, (200, 300)).T[::-1, ::2]
    single = (whole / 10).astype(np.float32).T[::-1]
    np.testing.assert_array_equal(decimals.widened(single), whole.T[::-1] / 10)
    np.testing.assert_array_equal(
        decimals.scaled(whole.astype(float)[::-1], 0.1, 0), whole[::-1] / 10
    )


@given(strategies.floats(width=32))
def test_widening_loses_nothing(number):
    single = np.float32([number])
    np.testing.assert_array_equal(decimals.widened(single).astype(np.float32), single)
