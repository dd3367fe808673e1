"""What the summary functions should come to under a model."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline

from gpudpp._core.quadrature import graded, panels
from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic, SpectralModel, has_spectrum, sphere_area
from gpudpp._models.family import has_mixture, mixture_of
from gpudpp._spaces.box import Box
from gpudpp._spaces.round import Ball
from gpudpp._spectra.fourier import FourierBasis
from gpudpp._statistics.estimator import Estimator


def expected_pcf(model: Isotropic, estimator: Estimator) -> Floats:
    """The model's g, smoothed as the estimator smooths it, with rho as the intensity."""
    expected = smoothed(model.pcf, estimator)
    if estimator.periodic and has_spectrum(model):
        sides = estimator.window.bounds.sides
        expected += smoothed(partial(_images_effect, model, sides), estimator)
    return expected


def smoothed(g: Callable[[Floats], Floats], estimator: Estimator) -> Floats:
    r, width = estimator.r[:, None], estimator.bandwidth
    nodes, weights = panels(np.append(graded(10)[:-1], (0.75, 1)), order=10)
    low = np.maximum(r - width, 0)
    s, lengths = low + (r + width - low) * nodes, (r + width - low) * weights
    smoother = 0.75 / width * (1 - ((s - r) / width) ** 2)
    if estimator.divisor == "r":
        smoother *= estimator.area_ratio(s.T).T
    return np.asarray((smoother * g(s) * lengths).sum(axis=1))


def void_probability(model: Isotropic, r: Floats, round_a_point: bool) -> Floats:
    """det(I - K) on balls of radius r, with the reduced Palm kernel if round a point.

    Quadrature leaves an error of about 1e-3 for rough kernels, and far less for smooth ones.
    """
    if model.is_poisson:
        return np.asarray(np.exp(-model.rho * sphere_area(model.d) / model.d * r**model.d))
    knots = np.linspace(0, min(r.max(), 3 * model.rho ** (-1 / model.d)), 49)
    if knots[-1] == 0:
        return np.ones(len(r))
    nodes, weights = Ball([0] * model.d, 1)._quadrature((40, 150, 400)[model.d - 1])
    values = []
    for radius in knots:
        x, roots = radius * nodes, np.sqrt(weights * radius**model.d)
        matrix = model.matrix(x, x)
        if round_a_point:
            column = model.matrix(x, np.zeros((1, model.d)))
            matrix = matrix - column @ column.conj().T / model.rho
        values.append(abs(np.linalg.det(np.eye(len(x)) - roots[:, None] * matrix * roots)))
    return np.asarray(np.clip(CubicSpline(knots, values)(np.minimum(r, knots[-1])), 1e-300, 1))


def _images_effect(model: SpectralModel, sides: Floats, distances: Floats) -> Floats:
    """What the periodic images of K add to g, averaged over directions. It is smooth in r."""
    directions, weights = _directions(model.d)
    knots = distances.max() * np.linspace(0, 1, 49) ** 2
    on_torus = _on_torus(model, sides, knots[:, None, None] * directions) / model.rho
    effect = (on_torus[0] ** 2 - on_torus**2) @ weights - model.pcf(knots)
    return np.asarray(CubicSpline(knots, effect)(distances))


def _on_torus(model: SpectralModel, sides: Floats, x: Floats) -> Floats:
    if has_mixture(model):
        return mixture_of(model).on_torus(x, sides)
    modes, values = FourierBasis(model.spectral_density, Box(0 * sides, sides)).leading()
    matters = values > 1e-9 * values.max()
    waves = 2 * np.pi * (modes[matters] / sides).T
    return np.array([np.cos(rows @ waves) @ values[matters] / np.prod(sides) for rows in x])


def _directions(d: int) -> tuple[Floats, Floats]:
    """A rule for the mean, over the unit sphere, of a function that is even along each axis."""
    if d == 1:
        return np.ones((1, 1)), np.ones(1)
    angle = np.pi / 16 * (np.arange(8) + 0.5)
    circle = np.column_stack([np.cos(angle), np.sin(angle)])
    if d == 2:
        return circle, np.full(8, 1 / 8)
    height, weights = panels(np.array([0.0, 1.0]), order=8)
    rings = np.sqrt(1 - height**2)[:, None, None] * circle
    return np.column_stack([rings.reshape(-1, 2), np.repeat(height, 8)]), np.repeat(weights / 8, 8)
