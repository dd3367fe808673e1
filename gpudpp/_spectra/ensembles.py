"""The bases of the ensembles."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from gpudpp._core.types import Bools, Floats
from gpudpp._models.ensembles import flat
from gpudpp._models.ensembles.ensemble import Ensemble
from gpudpp._models.ensembles.on_sphere import Harmonic, Spherical
from gpudpp._models.ensembles.polynomial import PolynomialEnsemble
from gpudpp._models.families.bessel import Sine
from gpudpp._models.families.ginibre import Ginibre
from gpudpp._native import tabled_points
from gpudpp._spectra.basis import Basis, FiniteBasis, Modes, check_size
from gpudpp._spectra.disc import DiscBasis
from gpudpp._spectra.fourier import FourierBasis
from gpudpp._spectra.polynomials import tabled_polynomials
from gpudpp._spectra.tabled import Tabled


def basis_of(model: Ensemble) -> Basis:
    """Two ensembles are parts of stationary processes, whose bases they take."""
    check_size(model.n)
    space: Any = model.space
    basis: Basis
    if isinstance(model, flat.CUE):
        basis = FourierBasis(Sine(model.rho).spectral_density, space, True)
    elif isinstance(model, flat.Ginibre):
        basis = DiscBasis(Ginibre(1 / math.pi), space, model.n)
    else:
        basis = EnsembleBasis(model)
    basis.is_projection = True
    return basis


class EnsembleBasis(FiniteBasis):
    """A proposal follows the squared modulus of one of the modes, or is uniform if all's do."""

    is_relative = True

    def __init__(self, model: Ensemble) -> None:
        assert model.space is not None
        self.model, probe = model, model.space._propose(np.full((1, 4), 0.25))[0]
        super().__init__(model.eigenvalues, model.functions, model.space, probe, 1e-15)

    def sites(self, picked: Modes, uniforms: Floats) -> tuple[Floats, Bools]:
        points, draws = np.empty((len(picked), self.space.d)), uniforms[:, :4].copy()
        tabled_points(self.tabled.on_host().tobytes(), 1.0 * picked, draws, points)
        return points, np.ones(len(picked), bool)

    @cached_property
    def tabled(self) -> Tabled:
        if isinstance(model := self.model, PolynomialEnsemble):
            return tabled_polynomials(model)
        if isinstance(model, Spherical):
            return Tabled.of("powers", 3, {"table": model._log_roots})
        if isinstance(model, Harmonic):
            return Tabled.of("harmonics", 3, {"table": _factors(model)}, rows=model.degree + 1)
        assert isinstance(model, flat.Fourier)
        return Tabled.of("waves", model.d, {"indices": model._waves}, upper=[1.0] * model.d)


def _factors(model: Harmonic) -> Floats:
    """Return the table of `harmonics` in kernels/spectral/tabled.hpp."""
    degrees, orders = model._orders
    first = np.where(degrees > 1, 1 + 0.5 / np.maximum(degrees, 1), 1 + 2 * degrees)
    later = (4 * degrees**2 - 1) / np.maximum(degrees**2 - orders**2, 1)
    return np.asarray(np.where(degrees == np.abs(orders), first, later) ** (0.5 - (orders < 0)))
