"""Ginibre's seeds on any processor.

SciPy's Gamma functions round differently on aarch64, which moves a point by 1e-16. A thinning reads
a point's last bits, so its seeds carry over only with the modes that they were pinned with.
"""

import hashlib

import numpy as np
from helpers import DATA, digest_of

import gpudpp as dpp
from gpudpp._spectra.disc import DiscBasis


def test_ginibre_keeps_its_seeds():
    patterns = dpp.sample(dpp.Ginibre(30), 20, method="spectral", rng=1)
    assert digest_of(patterns) == "78cb84596b848b59"


def test_with_the_recorded_modes_a_thinned_one_keeps_its_seeds(monkeypatch):
    recorded = np.loadtxt(DATA / "ginibre_disc.csv", delimiter=",")

    def modes(basis):
        np.testing.assert_allclose(vars(basis)["listed"], recorded, rtol=1e-12, atol=1e-15)
        return recorded

    swapped = property(modes, lambda basis, computed: vars(basis).update(listed=computed))
    monkeypatch.setattr(DiscBasis, "listed", swapped, raising=False)
    patterns = dpp.sample(dpp.Thinned(dpp.Ginibre(20), 0.5), 20, method="spectral", rng=1)
    digest = hashlib.sha256(patterns.points.astype("<f4").tobytes()).hexdigest()
    assert digest[:12] == "21ff85b2d5e9"  # as in test_stream.py
