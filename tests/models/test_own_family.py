"""A user's family, written with public names only, goes through every kind of call."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers import (
    SIGMAS,
    assert_has_law,
    assert_mean,
    assert_same,
    assert_variance,
    cube,
)

import gpudpp as dpp
from gpudpp._models.parameters import DEFINED


@dataclass(frozen=True)
class Blend(dpp.Family):
    """Two Gaussian spectra, the second half as wide."""

    rho: float
    alpha: float
    share: float = dpp.parameter(0, 1)
    d: int = 2

    def spectral_shape(self, y):
        return self.share * np.exp(-(y**2) / 4) + (1 - self.share) * np.exp(-(y**2))


class Labelled(dpp.Gaussian):
    pass


MODEL = Blend(40, 0.06, 0.5)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_its_bound_and_kernel_follow_from_its_spectrum(d):
    bound = Blend.alpha_max(40, 1, d)
    assert bound == pytest.approx(dpp.Gaussian.alpha_max(40, d), rel=1e-9)
    r = np.linspace(0, 3 * bound, 20)
    expected = dpp.Gaussian(40, bound / 2, d).kernel(r)
    np.testing.assert_allclose(Blend(40, bound / 2, 1, d).kernel(r), expected, atol=1e-7)


def test_its_parameters_are_checked():
    with pytest.raises(dpp.InputError, match=r"share=2 .* from 0 to 1"):
        Blend(40, 0.06, 2)
    with pytest.raises(dpp.InputError, match="a Blend DPP needs alpha <="):
        Blend(40, 0.6, 0.5)


def test_it_is_sampled_and_studied(tmp_path):
    assert_mean(dpp.sample(MODEL, 600, rng=1).counts, MODEL.rho)
    counts = dpp.sample(MODEL, 600, periodic=True, rng=1).counts
    assert_has_law(counts, dpp.count_law(MODEL, periodic=True))
    result = dpp.study(MODEL, 400, periodic=True, rng=1, out=tmp_path)
    pcf = result.pcf
    assert (np.abs(pcf.mean - pcf.theory) < SIGMAS * pcf.stderr)[10:].all()
    assert dpp.read_study(tmp_path).info["model"] == MODEL


@pytest.mark.filterwarnings("ignore:share=. is at the limit")
def test_it_is_fitted():
    patterns = dpp.sample(MODEL, 400, rng=2)
    fits = [dpp.fit(patterns[i::10], Blend, method="palm", share=0.5) for i in range(10)]
    assert_mean([each.model.alpha for each in fits], MODEL.alpha)
    low, high = fits[0].interval(0.8, replicates=9)["alpha"]
    assert low < fits[0].model.alpha < high < 1.5 * low
    for method, periodic in (("likelihood", False), ("palm", True)):
        data = dpp.sample(MODEL, 40, periodic=periodic, rng=2)
        result = dpp.fit(data, Blend, method=method, share=0.5)
        assert result.model.alpha == pytest.approx(MODEL.alpha, rel=0.25)
    free = dpp.fit(patterns[:5], Blend, method="contrast_k")
    assert list(free.parameters) == ["rho", "alpha", "share"]


@pytest.mark.parametrize("name", ["p.parquet", "p.npz", "p.csv"])
@pytest.mark.parametrize("model", [MODEL, Labelled(50, 0.04), dpp.Thinned(MODEL, 0.5)], ids=repr)
def test_it_is_saved_and_read(tmp_path, model, name):
    patterns = dpp.sample(model, 3, rng=1)
    patterns.save(tmp_path / name)
    again = dpp.read(tmp_path / name)
    assert_same(again, patterns)
    assert again.info["model"].base == model.base


def test_its_file_opens_where_the_class_is_unknown(tmp_path, monkeypatch):
    dpp.sample(MODEL, 2, rng=1).save(tmp_path / "p.npz")
    monkeypatch.delitem(DEFINED, "Blend")
    found = dpp.read(tmp_path / "p.npz")
    assert (len(found), found.info["model"]) == (2, repr(MODEL))


def test_a_grid_takes_a_shape_that_is_named_q():
    @dataclass(frozen=True)
    class Powered(dpp.Family):
        rho: float
        alpha: float
        q: float = dpp.parameter(1, 2)
        d: int = 2

        def spectral_shape(self, y):
            return np.exp(-self.q * y**2)

    assert [model.q for model in dpp.grid(Powered, rho=1, alpha=0.01, q=[1, 2])] == [1, 2]


def test_a_subclass_with_another_spectrum_does_not_draw_its_parents_patterns():
    class Narrower(dpp.Gaussian):
        def spectral_shape(self, y):
            return np.exp(-(y**2))

    model = Narrower(50, 0.03)
    np.testing.assert_allclose(model.pcf([0.03, 0.1]), dpp.Gaussian(50, 0.06).pcf([0.03, 0.1]))
    counts = dpp.sample(model, 3000, window=cube(2, 0.5), rng=1).counts
    assert_variance(counts, dpp.count_law(dpp.Gaussian(50, 0.06), cube(2, 0.5)).var())


@pytest.mark.parametrize("periodic", [False, True])
def test_a_shape_that_reads_a_variable_is_followed_when_that_changes(periodic):
    @dataclass(frozen=True)
    class Reading(dpp.Family):
        rho: float
        alpha: float
        d: int = 2

        def spectral_shape(self, y):
            return np.exp(-(y**2) / width)

    for width in (4, 1):
        twin = dpp.Gaussian(30, 0.05 * (4 / width) ** 0.5)
        assert Reading.alpha_max(30) == pytest.approx(twin.alpha_max(30) * (width / 4) ** 0.5)
        counts = dpp.sample(Reading(30, 0.05), 2000, periodic=periodic, rng=1).counts
        assert_has_law(counts, dpp.count_law(twin, periodic=periodic))
