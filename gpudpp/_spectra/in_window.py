"""The bases that are found numerically for a stationary model in a window, and what each costs.

They need no padding, and so serve kernels that fall slowly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpudpp._models.base import SpectralModel, sphere_area
from gpudpp._spaces.box import Space
from gpudpp._spaces.round import disc_round
from gpudpp._spectra import mirrored, nystrom
from gpudpp._spectra.bands import band_of, terms_for
from gpudpp._spectra.basis import MOST_POINTS, FiniteBasis
from gpudpp._spectra.landmarks import LandmarkBasis
from gpudpp._spectra.polar import PolarBasis

_MOST_CORNER_NODES = (2400, 2400, 1800)  # by dimension
_MOST_PHASE = 500  # of the highest wave, across a disc's radius
# What is tried in turn: a band over the one that should do, and a rule's error over the tolerance.
# The highest waves carry so little that a far rougher rule mostly serves.
_ATTEMPTS = ((1.0, 1000), (1.1, 10))


@dataclass(frozen=True)
class NumericalBasis:
    """A basis that has not been built yet. Its seconds are those of one thread, roughly."""

    name: str
    points: float  # the mean count on its space, which holds the window
    planning_seconds: float
    pattern_seconds: float
    build: Callable[[], FiniteBasis]  # raises LimitError if the tolerance is missed


def numerical_bases(model: SpectralModel, window: Space, tolerance: float) -> list[NumericalBasis]:
    """Return those that are within their limits. This is quick."""
    offers = (offer(model, window, tolerance) for offer in (_polar, _mirrored, _on_landmarks))
    return [basis for basis in offers if basis and basis.points <= MOST_POINTS]


def _polar(model: SpectralModel, window: Space, tolerance: float) -> NumericalBasis | None:
    if model.d != 2:
        return None
    disc, band = disc_round(window), band_of(model, tolerance / 4)
    if (phase := 2 * math.pi * band * disc.radius) > _MOST_PHASE:
        return None
    radii, orders = terms_for(phase / 2, tolerance), terms_for(phase, tolerance)
    points = model.rho * disc.volume
    tries = [partial(PolarBasis, model, disc, wider * band, tolerance) for wider, _ in _ATTEMPTS]
    return NumericalBasis(
        "polar",
        points,
        0.01 + 1.5e-7 * orders * radii**2,
        _pattern_seconds(points, radii, 6e-8),
        partial(nystrom.first_within, tolerance, tries),
    )


def _mirrored(model: SpectralModel, window: Space, tolerance: float) -> NumericalBasis | None:
    box, band = window.bounds, band_of(model, tolerance / 4)
    counts = [
        mirrored.nodes_for(box, wider * band, min(1, rougher * tolerance))
        for wider, rougher in _ATTEMPTS
    ]
    if (nodes := math.prod(counts[0])) > _MOST_CORNER_NODES[model.d - 1]:
        return None
    points, copies = model.rho * box.volume, 2**model.d
    tries = [partial(mirrored.basis_in, model, box, along, tolerance) for along in counts]
    if model.d == 3:
        # Weak modes peak in a cube's corners, so a miss may want more of them and not more nodes.
        tries.insert(1, partial(mirrored.basis_in, model, box, counts[0], tolerance / 100))
    return NumericalBasis(
        "mirrored",
        points,
        0.005 + copies * nodes**2 * (1.2e-7 + 2.5e-10 * nodes),
        _pattern_seconds(points, copies * nodes, 4e-8),
        partial(nystrom.first_within, tolerance, tries),
    )


def _on_landmarks(model: SpectralModel, window: Space, tolerance: float) -> NumericalBasis | None:
    """This needs no symmetry, and so suits a window that fills little of its box."""
    sides, filled = window.bounds.sides, window.volume / window.bounds.volume
    ball, points = sphere_area(model.d) / model.d, model.rho * window.volume
    highest = (nystrom.MOST_NODES / 2 / window.volume / ball) ** (1 / model.d)
    # The finest rule must have half the nodes that a far larger tolerance would need.
    fewest = filled * np.prod(np.pi * band_of(model, min(100 * tolerance, 0.5)) * sides + 3)
    is_too_rough = model.intensity_beyond(highest) > 10 * tolerance * model.rho
    if points > nystrom.MOST_MEAN or fewest > 2**14 or is_too_rough:
        return None
    # A window that fills little of its box is thin, and so has more modes than its volume suggests.
    waves = filled**0.6 * ball * float(np.prod(band_of(model, tolerance) * sides + 1.5))
    nodes = min((1.3, 2.2, 8)[model.d - 1] * waves, nystrom.MOST_NODES)

    def build() -> FiniteBasis:
        basis = nystrom.within_tolerance(model.matrix, window, tolerance)
        assert isinstance(basis, LandmarkBasis)
        basis.radial = model
        return basis

    planning = 0.01 + nodes**2 * (1e-6 + 3e-10 * nodes)
    each = _pattern_seconds(points, nodes, (3e-8, 1e-7, 4e-7)[model.d - 1])
    return NumericalBasis("landmarks", points, planning, each, build)


def _pattern_seconds(points: float, terms: float, for_a_term: float) -> float:
    """Each proposal evaluates so many terms, and combines them into each of the pattern's modes."""
    proposals = 2 * (1 + points) * (1 + math.log1p(points))
    each = terms * (for_a_term + 1e-10 * points) + 1e-8 * points
    return 4e-4 + proposals * each + 1e-10 * points**3
