"""J = K (I - K)^-1 on a torus, as a sum of Gaussians.

J has the spectrum phi / (1 - phi) = phi + phi^2 / (1 - phi). The first part is K, whose sum of
Gaussians is known and holds all the roughness at 0. The second is fitted by least squares on
widths spaced evenly in their logarithm. The widths are nearly dependent, so the weights mean
little one by one, but the residual is at rounding level and it alone bounds the error in J.
"""

import math

import numpy as np
import scipy.linalg

from gpudpp._core import blas
from gpudpp._core.types import Floats
from gpudpp._models.families.family import MixtureFamily, mixture_of
from gpudpp._models.families.mixture import Mixture, decay

# Widths this far apart reproduce any width between them to exp(-pi^2 / (2 * step)).
_LOG_STEP = 0.125
_NEGLIGIBLE = 1e-17


def resolvent(model: MixtureFamily, sides: Floats, top: float) -> tuple[Mixture, float]:
    """Return J for the model thinned to top eigenvalue `top`, and its error on the torus."""
    return resolvents(model, sides, np.array([top]))[0]


def resolvents(model: MixtureFamily, sides: Floats, tops: Floats) -> list[tuple[Mixture, float]]:
    """Return `resolvent` for several top eigenvalues, with terms of the same widths."""
    thinnings, top = tops / model.top_eigenvalue, tops.max()
    k_terms = mixture_of(model)

    def rest(k: Floats) -> Floats:
        phi = thinnings[:, None] * model.spectral_density(k)
        return phi**2 / (1 - phi)

    def weight(k: Floats) -> Floats:
        """Return the density of modes up to k, by which a residual there counts in J."""
        return np.asarray(np.prod(1 / sides + model.rho ** (1 / model.d) + 2 * k[:, None], axis=1))

    octaves = 2.0 ** np.arange(-8, 60, 0.25) / model.alpha
    size = rest(octaves)[tops.argmax()] * weight(octaves)
    k_max = 1.2 * octaves[size > _NEGLIGIBLE * size.max()][-1]
    narrowest = 4 / (np.pi * k_max) ** 2
    # Terms wider than the torus feed its constant mode alone, so one of them stands for all.
    widest = min(k_terms.scales.max() * (4 + 80 / -math.log(top)), 5 * sides.max() ** 2)
    scales = np.exp(
        np.arange(math.log(narrowest), math.log(max(widest, 200 * narrowest)), _LOG_STEP)
    )

    k_min = min(max(1 / sides.max(), 1e-3 / math.sqrt(scales[-1])), k_max)
    dense = np.exp(np.arange(math.log(k_min), math.log(4 * k_max), _LOG_STEP / 8))
    fitted = np.concatenate([[0.0], dense[::2]])
    design = decay((np.pi * fitted[:, None]) ** 2 * scales) * weight(fitted)[:, None]
    masses = _least_squares(design, rest(fitted) * weight(fitted))

    checked = np.concatenate([[0.0], dense])
    residuals = np.abs(masses @ decay((np.pi * checked) ** 2 * scales[:, None]) - rest(checked))
    fits = masses / (np.pi * scales) ** (model.d / 2)
    heights = np.hstack([thinnings[:, None] * k_terms.heights, fits])
    widths = np.concatenate([k_terms.scales, scales])
    return [
        (Mixture(row, widths, model.d), _summed_over_modes(residual, checked, sides))
        for row, residual in zip(heights, residuals, strict=True)
    ]


def _least_squares(design: Floats, targets: Floats) -> Floats:
    """Solve for each row with small weights, since large ones of both signs cancel badly."""
    norms = design.max(axis=0) + 1e-300
    columns = design.shape[1]
    ridge = np.vstack([design / norms, 2e-15 * np.eye(columns)])
    # More threads only slow so small a matrix down, and badly so on a busy machine.
    with blas.limited(1):
        q, r = scipy.linalg.qr(ridge, mode="economic")
    return np.asarray(scipy.linalg.solve_triangular(r, q[: len(design)].T @ targets.T).T / norms)


def _summed_over_modes(residual: Floats, k: Floats, sides: Floats) -> float:
    """Return the sum of a radial residual over the torus's frequencies, per unit volume."""
    modes = np.prod(1 + 2 * np.floor(k[:, None] * sides * (1 + 1e-9)), axis=1)
    between = np.maximum(residual[1:], residual[:-1]) @ np.diff(modes)
    return float((residual[0] + between) / np.prod(sides))
