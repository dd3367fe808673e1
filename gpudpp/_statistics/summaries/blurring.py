"""The structure factor of a model as a window shows it.

The estimate's expectation at k is 1 less the transform of |K(v)|^2 / rho times the share of the
window that a shift by v leaves inside it. Near the origin that is integrated in polar coordinates.
Farther out, where little of the kernel is left, the share is replaced by its mean over directions.
"""

import math

import numpy as np
from scipy.special import hyp0f1

from gpudpp._core.numerics.quadrature import graded, panels
from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic, sphere_area
from gpudpp._spaces.box import Space
from gpudpp._spaces.transforms import mean_waves
from gpudpp._statistics.edges import geometry, overlap_shares, scattered_probes
from gpudpp._statistics.summaries import tapers

_NEGLIGIBLE = 1e-7  # of the structure factor
# By dimension: the turns of a half circle, and the waves along a radius that they resolve.
_TURNS, _NEAR_WAVES = (1, 512, 64), (2**15, 150, 16)
_FAR_WAVES, _FAR_KNOTS = 1500, 512
_LOCATIONS = 2048  # from which the edge is seen, and the wave vectors that it bends


def blurred_structure_factor(
    model: Isotropic, window: Space, k: Floats, is_tapered: bool = False
) -> Floats:
    """Return the expectation of the estimate at the wave vectors `k`, with the intensity known."""
    lengths, found = np.linalg.norm(k, axis=1), np.ones(len(k))
    if model.is_poisson or not len(k):
        return found
    middle, reach = _ranges(model)
    # Waves far shorter than the kernel are not blurred, and would only take more nodes.
    is_blurred = lengths * middle < 8
    found[~is_blurred] = model.structure_factor(lengths[~is_blurred])
    if not is_blurred.any():
        return found
    k, lengths = k[is_blurred], lengths[is_blurred]
    wave = 1 / (lengths.max() + 0.5 / middle)
    reach = min(reach, float(np.linalg.norm(window.bounds.sides)))
    near = min(reach, _NEAR_WAVES[model.d - 1] * wave)

    def taper(r: Floats) -> Floats:
        return np.asarray(np.sin(np.pi * np.clip(r / near, 0.5, 1)) ** 2 if near < reach else 1.0)

    r, directions, masses = _masses(model, window, 0, near, wave, is_tapered)
    found[is_blurred] -= _cosine_sums(r[:, None, None] * directions, (masses * taper(r)).T, k)
    if near < reach:
        r, _, masses = _masses(
            model, window, near / 2, min(reach, _FAR_WAVES * wave), wave, is_tapered
        )
        shells, knots = masses.sum(axis=0) * (1 - taper(r)), _knots_among(lengths)
        far = hyp0f1(model.d / 2, -((np.pi * np.outer(knots, r)) ** 2)) @ shells
        found[is_blurred] -= np.interp(lengths, knots, far)
    return found


def with_estimated_intensity(
    model: Isotropic, window: Space, k: Floats, blurred: Floats, is_tapered: bool = False
) -> Floats:
    """Turn the mean power with a known intensity into that with each pattern's count for it.

    The count is correlated with the waves that the window's edge bends, since points there have
    fewer neighbours inside to repel.
    """
    sides = window.bounds.sides
    waves = tapers.mean_waves(k * sides) if is_tapered else mean_waves(window, k)
    left, lowest = 1 - np.abs(waves) ** 2, np.argsort(-np.abs(waves))[:_LOCATIONS]
    count_variance = blurred_structure_factor(model, window, np.zeros((1, model.d)))
    found = blurred - (1 - left) * count_variance
    if not model.is_poisson:
        middle, reach = _ranges(model)
        end = min(reach, float(np.linalg.norm(window.bounds.sides)))
        r, weights = panels(np.append(0, np.geomspace(min(middle, end) / 2, end, 24)), order=3)
        locations, outline = scattered_probes(window, _LOCATIONS)[0], geometry(window)
        shares = np.array([outline.sphere_shares(location, r) for location in locations])
        repelled = (shares - shares.mean(axis=0)) @ _shells(model, r, weights) / len(locations)
        repelled *= tapers.heights(locations / sides) if is_tapered else 1
        bent = np.exp(2j * np.pi * k[lowest] @ locations.T) @ repelled
        found[lowest] += 2 * (waves[lowest].conj() * bent).real
    return np.asarray(found)


def _ranges(model: Isotropic) -> tuple[float, float]:
    """Return the radii that hold half of |K|^2, and all but a negligible part."""
    r, weights = panels(model.rho ** (-1 / model.d) * 2.0 ** np.arange(-40, 16, 0.25), order=4)
    beyond = np.cumsum(_shells(model, r, weights)[::-1])[::-1]
    middle = r[np.count_nonzero(beyond > beyond[0] / 2)]
    return float(middle), float(max(r[: np.count_nonzero(beyond > _NEGLIGIBLE) + 1][-1], middle))


def _shells(model: Isotropic, r: Floats, weights: Floats) -> Floats:
    squares = model.kernel(r) ** 2 / model.rho
    return np.asarray(sphere_area(model.d) * r ** (model.d - 1) * weights * squares)


def _masses(
    model: Isotropic, window: Space, start: float, end: float, wave: float, is_tapered: bool
) -> tuple[Floats, Floats, Floats]:
    """Return radii in this range, directions, and the integrand's mass by direction and radius."""
    even = np.linspace(start, end, 5 + math.ceil((end - start) / wave / 1.25))
    r, weights = panels(np.union1d(even, even[1] * graded(6) if start == 0 else []), order=8)
    directions, shares = _half_sphere(model.d)
    overlaps = (tapers.overlap_shares if is_tapered else overlap_shares)(window, directions, r)
    return r, directions, overlaps * shares[:, None] * _shells(model, r, weights)


def _half_sphere(d: int) -> tuple[Floats, Floats]:
    """Return a rule for the mean over directions of a function that is even."""
    if d == 1:
        return np.ones((1, 1)), np.ones(1)
    turns = _TURNS[d - 1]
    angles = np.pi / turns * np.arange(0.5, turns)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    if d == 2:
        return circle, np.full(turns, 1 / turns)
    slopes, weights = panels(np.array([-np.pi / 2, 0, np.pi / 2]), order=3 * turns // 4)
    rings = (np.cos(slopes)[:, None, None] * circle).reshape(-1, 2)
    shares = np.repeat(weights * np.cos(slopes) / 2 / turns, turns)
    return np.column_stack([rings, np.repeat(np.sin(slopes), turns)]), shares


def _cosine_sums(nodes: Floats, masses: Floats, k: Floats) -> Floats:
    """Return the sum of the masses times cos(2 pi k.node), for each wave vector."""
    import finufft

    d = k.shape[1]
    plan = finufft.Plan(3, d, eps=_NEGLIGIBLE, nthreads=1, upsampfac=1.25 if d == 3 else 2.0)
    waves = dict(zip("stu", 2 * np.pi * k.T.copy(), strict=False))
    plan.setpts(*nodes.reshape(-1, d).T.copy(), **waves)
    return np.asarray(plan.execute(masses.ravel().astype(complex)).real)


def _knots_among(lengths: Floats) -> Floats:
    """Return each of the lowest lengths, where the far part counts, and some of the others."""
    rising = np.unique(lengths)
    spread = np.geomspace(1, len(rising), _FAR_KNOTS).round().astype(np.int64) - 1
    return np.union1d(rising[:_FAR_KNOTS], rising[spread])
