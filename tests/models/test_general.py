"""Any Hermitian kernel on any space, by both methods."""

import itertools

import numpy as np
import pytest
from helpers import (
    assert_frequencies,
    assert_has_law,
    assert_mean,
    assert_same,
    assert_variance,
    cube,
    harmonics,
)

import gpudpp as dpp
from gpudpp._spectra.numerical import nystrom

BOTH = [("spectral", 10_000), ("sweep", 3000)]
_RNG = np.random.default_rng(1)
VECTORS = np.linalg.qr(_RNG.normal(size=(6, 6)) + 1j * _RNG.normal(size=(6, 6)))[0]
VALUES = np.array([0.6, 0.5, 0.45, 0.35, 0.25, 0.15])
MATRIX = VECTORS * VALUES @ VECTORS.conj().T
SIX = dpp.Expansion(VALUES, lambda x: VECTORS[x[:, 0].astype(int)], range(6))
SUBSETS = np.array(list(itertools.product([0, 1], repeat=6)))[:, ::-1]


def codes(patterns):
    return np.array([int(np.sum(2 ** pattern[:, 0])) for pattern in patterns])


def chances(matrix):
    return np.array([abs(np.linalg.det(matrix - np.diag(1 - subset))) for subset in SUBSETS])


def assert_subsets(patterns, expected):
    found = codes(patterns)
    assert expected[found].min() > 1e-12
    rank = np.argsort(np.argsort(-expected))
    assert_frequencies(rank[found], np.sort(expected)[::-1] / expected.sum())


@pytest.mark.slow
@pytest.mark.parametrize(("method", "replicates"), [("spectral", 20_000), ("sweep", 6000)])
def test_all_64_subsets_match_the_determinants(method, replicates):
    patterns = dpp.sample(SIX, replicates, method=method, rng=1)
    assert_subsets(patterns, chances(MATRIX))


def test_dropping_the_imaginary_part_fails_that_check():
    values = np.array([0.95, 0.9, 0.85, 0.15, 0.1, 0.05])
    patterns = dpp.sample(dpp.Expansion(values, SIX.eigenfunctions, range(6)), 5000, rng=1)
    matrix = VECTORS * values @ VECTORS.conj().T
    assert_subsets(patterns, chances(matrix))
    with pytest.raises(AssertionError):
        assert_subsets(patterns, chances(matrix.real))


@pytest.mark.slow
def test_a_kernel_on_a_finite_set():
    model = dpp.Kernel(lambda x, y: MATRIX[np.ix_(x[:, 0].astype(int), y[:, 0].astype(int))], d=1)
    options = {"window": dpp.FiniteSet(range(6)), "rng": 2}
    assert_subsets(dpp.sample(model, 10_000, method="spectral", **options), chances(MATRIX))
    # A sweep sees only J, so it draws the patterns of the expansion, whose law is checked above.
    assert_same(*(dpp.sample(each, 200, method="sweep", **options) for each in (model, SIX)))


@pytest.mark.slow
@pytest.mark.parametrize(("given", "count"), [([], 2), ([1, 4], None), ([3], 3), ([], 6), ([], 0)])
def test_conditions_on_a_finite_set(given, count):
    holds = SUBSETS[:, given].all(axis=1) & (
        count is None or SUBSETS.sum(axis=1) == count + len(given)
    )
    expected = np.zeros(64)
    expected[np.flatnonzero(holds) - sum(2**i for i in given)] = chances(MATRIX)[holds]
    patterns = dpp.sample(SIX, 5000 if holds.sum() > 1 else 20, given=given, count=count, rng=3)
    if holds.sum() > 1:
        assert_subsets(patterns, expected)
    else:
        assert set(codes(patterns)) == {expected.argmax()}


@pytest.mark.slow
@pytest.mark.parametrize(("method", "replicates"), BOTH)
def test_an_inhomogeneous_kernel_has_its_known_spectrum_and_intensity(method, replicates):
    a, b, sizes = 0.5, 2.0, []

    def kernel(x, y):
        sizes.append(len(x) * len(y))
        return 0.7 * np.exp(-a * x**2 - b * (x - y.T) ** 2 - a * y.T**2)

    model, window = dpp.Kernel(kernel, d=1), dpp.Box(-6, 6)
    big = a + b + np.sqrt(a**2 + 2 * a * b)
    values = 0.7 * np.sqrt(np.pi / big) * (b / big) ** np.arange(80)
    law = dpp.count_law(model, window)
    assert (law.mean(), law.pmf(0)) == pytest.approx((values.sum(), np.prod(1 - values)), rel=1e-7)
    patterns = dpp.sample(model, replicates, window=window, method=method, rng=4)
    assert_has_law(patterns.counts, law)
    assert_mean([np.sum(pattern**2) for pattern in patterns], values.sum() / (4 * a))
    assert len(sizes) < replicates / 4, "the kernel is to be called on whole batches"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "method", "replicates"),
    [("expansion", "spectral", 10_000), ("kernel", "spectral", 10_000), ("kernel", "sweep", 3000)],
)
def test_the_sphere(form, method, replicates):
    values = np.array([0.6, 0.5, 0.5, 0.5])
    model = dpp.Expansion(values, harmonics, dpp.Sphere())
    if form == "kernel":
        model = dpp.Kernel(lambda x, y: (0.6 + 1.5 * x @ y.T) / (4 * np.pi), d=3)
    patterns = dpp.sample(model, replicates, window=dpp.Sphere(), method=method, rng=5)
    np.testing.assert_allclose(np.linalg.norm(patterns.points, axis=1), 1)
    assert_has_law(patterns.counts, dpp.count_law(model, dpp.Sphere()))
    # The variance of the sum of f is tr(f^2 K) - tr(f K f K).
    heights = np.array([pattern[:, 2].sum() for pattern in patterns])
    assert_variance(heights, values.sum() / 3 - 2 * 0.6 * 0.5 / 3)


def flat(x):
    return np.ones((len(x), 1))


def spiky(x):
    return 1 + 3 * (np.abs(x - 0.2813) < 1e-4)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (dpp.Kernel(lambda x, y: np.exp(x - y.T) / 9, 1), {}, r"not Hermitian: K\(x, y\) = 0\.\d+"),
        (dpp.Kernel(lambda x, y: 1.25 + 0 * (x - y.T), 1), {}, r"eigenvalue 1\.25 in this window"),
        (dpp.Kernel(lambda x, y: (x - y.T) ** 2 / 4 + 0.1, 1), {}, "negative eigenvalue.* is -"),
        (dpp.Kernel(lambda x, y: x[:, 0], 1), {}, r"returned float64 of shape \(\d+,\)"),
        (dpp.Kernel(lambda x, y: np.nan * (x - y.T), 1), {}, "the kernel is nan at"),
        (
            dpp.Kernel(lambda x, y: np.exp(-abs(x - y.T)), 1),
            {},
            r"1e-06 is out of reach.* error of 0\.0",
        ),
        (dpp.Expansion([0.5], lambda x: 2 * flat(x), cube(1, 1)), {}, "not orthonormal.* off by 3"),
        (dpp.Expansion([0.5], flat, cube(1, 1), bound=0.9), {}, r"reaches 1, above bound=0\.9"),
        (
            dpp.Expansion([1], spiky, cube(1, 1)),
            {"replicates": 30_000},
            "16 at .* estimated bound of 1.5",
        ),
        (SIX, {"count": 7}, "7 points in all is impossible: 0 eigenvalues are 1, and 6"),
        (dpp.Expansion([1], flat, cube(1, 1)), {"count": 0}, "impossible: 1 eigenvalues are 1"),
        (SIX, {"given": [2.5]}, r"\[2\.5\] is outside"),
        (SIX, {"given": [2, 2]}, "nearly impossible"),
        (SIX, {"given": [2], "method": "sweep"}, "use method='spectral'"),
        (dpp.Gaussian(5, 0.1), {"count": 3}, "needs a periodic box"),
        (dpp.Gaussian(5, 0.1, 3), {"window": dpp.Sphere()}, "use Kernel or Expansion"),
    ],
)
def test_bad_input_is_named_with_its_figure(monkeypatch, model, options, words):
    monkeypatch.setattr(nystrom.solve, "__defaults__", (512,))
    with pytest.raises(dpp.InputError, match=words):
        dpp.sample(model, rng=1, **options)


def test_an_eigenvalue_outside_the_unit_interval_is_named():
    with pytest.raises(dpp.InputError, match=r"the eigenvalue is 1\.01 at 1"):
        dpp.Expansion([0.5, 1.01], flat, cube(1, 1))


def test_eigenfunctions_that_are_slightly_too_long_are_refused_and_those_with_jumps_are_not():
    def steps(x):
        return np.hstack([x < 0.3, x >= 0.3]) / np.sqrt([0.3, 0.7])

    assert dpp.sample(dpp.Expansion([1, 1], steps, dpp.Box(0, 1)), rng=1).counts.tolist() == [2]
    with pytest.raises(dpp.InputError, match=r"not orthonormal.* off by 0\.02"):
        dpp.sample(dpp.Expansion([1], lambda x: 1.01 + 0 * x, dpp.Box(0, 1)))


def test_a_given_point_is_refused_where_the_intensity_is_below_the_kernels_error():
    bump = dpp.Kernel(lambda x, y: np.exp(-(x**2) - 4 * (x - y.T) ** 2 - y.T**2), d=1)
    assert len(dpp.sample(bump, window=dpp.Box(-4, 4), given=[1.5], rng=1)) == 1
    with pytest.raises(dpp.InputError, match=r"given point \[3\.5\] has an intensity of 2\.29e-11"):
        dpp.sample(bump, window=dpp.Box(-4, 4), given=[3.5])
