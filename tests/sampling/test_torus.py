"""The laws on a periodic box that its lattice of waves makes special."""

import numpy as np
import pytest
from helpers import assert_mean, assert_same

import gpudpp as dpp


@pytest.mark.parametrize("n", [2, 50, 51])
def test_the_sine_process_is_the_circular_unitary_ensemble(n):
    """The trace of a random unitary matrix's power j has the mean square min(j, n)."""
    box, powers = dpp.Box(1000.1, 1003.1), np.array([1, 2, n - 1, n, n + 1])
    patterns = dpp.sample(model := dpp.Sine(n / 3), 1500, window=box, periodic=True, rng=1)
    assert (patterns.counts == n).all()
    assert dpp.count_law(model, box, periodic=True).pmf(n) == pytest.approx(1)
    traces = np.exp(2j * np.pi / 3 * patterns.points.reshape(-1, n, 1) * powers).sum(axis=1)
    assert_mean(np.abs(traces) ** 2, np.minimum(powers, n))
    reference = dpp.sample(model, 3, window=box, periodic=True, backend="numpy", rng=1)
    assert_same(reference, patterns[:3])


def test_an_even_sine_process_keeps_its_count_in_a_list_and_with_given_points():
    listed = dpp.sample([dpp.Sine(50), dpp.Sine(51), dpp.Sine(6)], 5, periodic=True, rng=1)
    assert listed.counts.tolist() == [50] * 5 + [51] * 5 + [6] * 5
    assert listed.info["sampler_revision"] == 2
    assert "sampler_revision" not in dpp.sample(dpp.Sine(51), periodic=True).info
    assert (dpp.sample(dpp.Sine(50), 9, periodic=True, given=[0.2, 0.7], rng=1).counts == 48).all()


def test_the_mean_count_holds_where_the_spectrum_jumps_far_out():
    assert dpp.count_law(dpp.Bessel(100, 1e-4, 0), periodic=True).mean() == pytest.approx(100, 1e-5)


def test_a_thin_box_says_which_mean_it_gives():
    model, strip = dpp.Gaussian(50, 0.07), dpp.Box([0, 0], [1, 0.05])
    with pytest.warns(dpp.ThinBoxWarning, match=r"before any thinning.* mean count is 6\.2036"):
        dpp.sample(dpp.Thinned(model, 0.5), window=strip, periodic=True)
