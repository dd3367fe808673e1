"""Which expansion serves a model in a window."""

from functools import lru_cache
from typing import cast

import numpy as np
import shapely

from gpudpp._core.errors import InputError
from gpudpp._models.base import Model, SpectralModel, has_spectrum, sphere_area
from gpudpp._models.family import has_mixture, mixture_of
from gpudpp._models.general import Expansion
from gpudpp._models.ginibre import Ginibre
from gpudpp._plan.version_1 import MOST_SPECTRAL_POINTS, image_error, padding, tries_nystrom
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball
from gpudpp._spectra import nystrom
from gpudpp._spectra.basis import Basis, check_size
from gpudpp._spectra.disc import DiscBasis
from gpudpp._spectra.fourier import FourierBasis


@lru_cache(maxsize=8)
def basis_for(model: Model, window: Space, periodic: bool, tolerance: float, finite: bool) -> Basis:
    """An expansion on a space that holds the window, with finitely many terms if `finite`."""
    if model.eigenfunctions_on == "space":
        return nystrom.of_expansion(cast(Expansion, model))
    if model.eigenfunctions_on == "discs":
        ginibre, disc = cast(Ginibre, model), disc_round(window)
        check_size(
            points := ginibre.rho * disc.volume, is_complex=True, modes=points / ginibre.beta
        )
        return DiscBasis(ginibre, disc)
    if not has_spectrum(model) or (finite and not periodic):
        return nystrom.within_tolerance(model.matrix, window, tolerance)

    torus, error = (
        (window.bounds, 0.0) if periodic else padded_torus(model, window.bounds, tolerance)
    )
    points = np.inf if torus is None else model.rho * torus.volume
    if not periodic and tries_nystrom(points, model.rho * window.volume):
        try:
            _check_reachable(model, window, tolerance)
            return nystrom.within_tolerance(model.matrix, window, tolerance)
        except InputError:
            if points > MOST_SPECTRAL_POINTS:
                raise
    assert torus is not None
    check_size(points)
    basis = FourierBasis(model.spectral_density, torus)
    if basis.error > tolerance:
        raise InputError(
            f"tolerance={tolerance:g} is out of reach for the spectral sampler: {model} has a "
            f"share of {basis.error:.2g} of its points in waves too short for float64. Raise the "
            "tolerance."
        )
    basis.error += error
    return basis.truncated(tolerance) if finite else basis


def _check_reachable(model: SpectralModel, window: Space, tolerance: float) -> None:
    """Refuse at once if the waves that Nystrom's method can hold leave out far too much."""
    ball = sphere_area(model.d) / model.d
    highest = (nystrom.MOST_NODES / 2 / window.volume / ball) ** (1 / model.d)
    left_out = model.intensity_beyond(highest) / model.rho
    if left_out > 10 * tolerance and model.rho * window.volume < nystrom.MOST_MEAN:
        raise InputError(
            f"tolerance={tolerance:g} is out of reach for {model} in this window: the kernel falls "
            f"too slowly to pad, and its eigenfunctions would leave an error of {left_out:.2g} or "
            "more. Raise the tolerance, or use a smaller window or a periodic box."
        )


def padded_torus(model: SpectralModel, box: Box, tolerance: float) -> tuple[Box | None, float]:
    """A torus on which the box sees K within the tolerance, if one is near, and its error."""
    if has_mixture(model):
        sides = box.sides + padding(model, box.sides, tolerance)
        return Box(box.lower, box.lower + sides), image_error(
            mixture_of(model), box.sides, sides
        ) / model.rho

    r = np.linspace(0, 60 * model.rho ** (-1 / model.d), 1201)
    envelope = np.maximum.accumulate(np.abs(model.kernel(r))[::-1])[::-1] / model.rho
    if envelope[len(r) // 2] < tolerance / 1000:
        shells = np.arange(1, 100)
        images = (2 * shells + 1) ** model.d - (2 * shells - 1) ** model.d
        for pad in r[1 : len(r) // 2]:
            nearest = pad + (shells - 1) * (pad + box.sides.min())
            if (error := float(images @ np.interp(nearest, r, envelope, right=0))) <= tolerance:
                return Box(box.lower, np.add(box.upper, pad)), error
    return None, np.inf


def disc_round(window: Space) -> Ball:
    if isinstance(window, Ball):
        return window
    center = np.add(window.bounds.lower, window.bounds.upper) / 2
    corners = (
        shapely.get_coordinates(window.geometry)
        if isinstance(window, Polygon)
        else [window.bounds.lower]
    )
    return Ball(center, float(np.linalg.norm(corners - center, axis=1).max()))
