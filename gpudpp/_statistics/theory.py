"""What a kernel estimate of the pair correlation should come to, on average."""

import numpy as np
from scipy.interpolate import CubicSpline

from gpudpp._bases.fourier import FourierBasis
from gpudpp._models.base import Isotropic, SpectralModel
from gpudpp._models.family import MixtureFamily
from gpudpp._quadrature import graded, panels
from gpudpp._spaces.box import Box
from gpudpp._statistics.estimator import Estimator
from gpudpp._types import Floats


def expected_pcf(model: Isotropic, estimator: Estimator) -> Floats:
    """The model's g, smoothed as the estimator smooths it, with rho as the intensity."""
    r, width = estimator.r[:, None], estimator.bandwidth
    nodes, weights = panels(np.append(graded(10)[:-1], (0.75, 1)), order=10)
    low = np.maximum(r - width, 0)
    s, lengths = low + (r + width - low) * nodes, (r + width - low) * weights
    smoother = 0.75 / width * (1 - ((s - r) / width) ** 2)
    if estimator.divisor == "r":
        smoother *= estimator.area_ratio(s.T).T
    g = model.pcf(s)
    if estimator.periodic and isinstance(model, SpectralModel):
        g = g + _images_effect(model, estimator.window.sides, s)
    return np.asarray((smoother * g * lengths).sum(axis=1))


def _images_effect(model: SpectralModel, sides: Floats, distances: Floats) -> Floats:
    """What the periodic images of K add to g, averaged over directions. It is smooth in r."""
    directions, weights = _directions(model.d)
    knots = distances.max() * np.linspace(0, 1, 49) ** 2
    on_torus = _on_torus(model, sides, knots[:, None, None] * directions) / model.rho
    effect = (on_torus[0] ** 2 - on_torus**2) @ weights - model.pcf(knots)
    return np.asarray(CubicSpline(knots, effect)(distances))


def _on_torus(model: SpectralModel, sides: Floats, x: Floats) -> Floats:
    if isinstance(model, MixtureFamily):
        return model._mixture().on_torus(x, sides)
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
