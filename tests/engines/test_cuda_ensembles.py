"""A GPU gives the CPU's points of the ensembles, and of a torus of many dimensions."""

import numpy as np
import pytest
from gpu_helpers import assert_as_on_cpu
from helpers import assert_same

import gpudpp as dpp
from gpudpp.ensembles import CUE, GUE, Airy, Fourier, Ginibre, Harmonic, Jacobi, Laguerre, Spherical

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")
CASES = [
    (GUE(12), {}),
    (Laguerre(9, -0.8), {"window": dpp.Box(0, 9)}),
    (Jacobi(9, -0.9, 4), {}),
    (GUE(9), {"given": [0.3]}),
    (Jacobi(14, -0.5, 1, 5), {}),
    (CUE(8), {}),
    (Ginibre(8), {"given": [[0.3, 1]]}),
    (Spherical(9), {}),
    (Harmonic(2), {"given": [0, 0, 1]}),
    (Fourier(10, 16), {}),
    (Airy(), {"window": dpp.Box(-7, 2)}),
    (dpp.Matern.with_repulsion(1, rho=8, nu=2, d=6), {"periodic": True, "method": "spectral"}),
]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "options"), CASES, ids=str)
def test_the_cpus_points(devices, model, options):
    assert_as_on_cpu(model, 5, rng=1, first=2**35, **options)


@pytest.mark.slow
def test_a_study_and_points_that_stay_on_the_gpu_in_many_dimensions(devices):
    model = dpp.Thinned(Fourier(9, 7), 0.5)
    on_cpu = dpp.sample(model, 6, rng=1, backend="cpu")
    assert_same(dpp.sample(model, 6, rng=1, on_device=True).to_host(), on_cpu)
    histogram = dpp.study(model.base, 6, rng=1, backend="cuda").count_histogram
    np.testing.assert_array_equal(histogram, [0] * 9 + [6])


@pytest.mark.gpu
@pytest.mark.usefixtures("real_devices")
@pytest.mark.parametrize(
    ("model", "replicates", "method"),
    [
        (GUE(1000), 300, "matrix"),
        (Jacobi(30, -0.99, -0.99), 30_000, "matrix"),
        (GUE(800), 4, "spectral"),
        (Jacobi(400, 0, -0.5, 2), 100, "spectral"),
        (Spherical(500), 20, "spectral"),
        (Harmonic(20), 50, "spectral"),
    ],
    ids=str,
)
def test_large_ensembles(model, replicates, method):
    assert_as_on_cpu(model, replicates, rng=1, method=method)
