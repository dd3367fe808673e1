"""The bases that are found numerically for a stationary model in a window, and what each costs.

They need no padding, and so serve kernels that fall slowly.
"""

import math
from functools import partial

import numpy as np

from gpudpp._core.errors import LimitError
from gpudpp._models.base import SpectralModel, sphere_area
from gpudpp._plan.methods.offer import Offer, basis_offer
from gpudpp._spaces.box import Space
from gpudpp._spaces.round import disc_round
from gpudpp._spectra.basis import MOST_POINTS, FiniteBasis
from gpudpp._spectra.numerical import mirrored, nystrom
from gpudpp._spectra.numerical.bands import band_of, terms_for
from gpudpp._spectra.numerical.landmarks import LandmarkBasis
from gpudpp._spectra.numerical.polar import PolarBasis

_MOST_CORNER_NODES = (2400, 2400, 1800)  # by dimension
_MOST_PHASE = 500  # of the highest wave, across a disc's radius
# What is tried in turn: a band over the one that should do, and a rule's error over the tolerance.
# The highest waves carry so little that a far rougher rule mostly serves.
_ATTEMPTS = ((1.0, 1000), (1.1, 10))


def numerical_offers(model: SpectralModel, window: Space, tolerance: float) -> list[Offer]:
    """Return those that are within their limits. This is quick, since none is built yet."""
    offers = (offer(model, window, tolerance) for offer in (_polar, _mirrored, _on_landmarks))
    if not (found := list(filter(None, offers))):
        raise LimitError(
            f"tolerance={tolerance:g} is out of reach for {model} in this window: the kernel "
            "falls too slowly to pad, and has too many eigenfunctions to find. Use a smaller "
            "window."
        )
    return found


def _polar(model: SpectralModel, window: Space, tolerance: float) -> Offer | None:
    if model.d != 2:
        return None
    disc, band = disc_round(window), band_of(model, tolerance / 4)
    phase, points = 2 * math.pi * band * disc.radius, model.rho * disc.volume
    if phase > _MOST_PHASE or points > MOST_POINTS:
        return None
    radii, orders = terms_for(phase / 2, tolerance), terms_for(phase, tolerance)
    tries = [partial(PolarBasis, model, disc, wider * band, tolerance) for wider, _ in _ATTEMPTS]
    times = 0.01 + 1.5e-7 * orders * radii**2, _pattern_seconds(points, radii, 6e-8)
    return basis_offer("polar", partial(nystrom.first_within, tolerance, tries), *times)


def _mirrored(model: SpectralModel, window: Space, tolerance: float) -> Offer | None:
    box, band = window.bounds, band_of(model, tolerance / 4)
    counts = [
        mirrored.nodes_for(box, wider * band, min(1, rougher * tolerance))
        for wider, rougher in _ATTEMPTS
    ]
    nodes, points, copies = math.prod(counts[0]), model.rho * box.volume, 2**model.d
    if nodes > _MOST_CORNER_NODES[model.d - 1] or points > MOST_POINTS:
        return None
    tries = [partial(mirrored.basis_in, model, box, along, tolerance) for along in counts]
    if model.d == 3:
        # Weak modes peak in a cube's corners, so a miss may want more of them and not more nodes.
        tries.insert(1, partial(mirrored.basis_in, model, box, counts[0], tolerance / 100))
    planning = 0.005 + copies * nodes**2 * (1.2e-7 + 2.5e-10 * nodes)
    each = _pattern_seconds(points, copies * nodes, 4e-8)
    return basis_offer("mirrored", partial(nystrom.first_within, tolerance, tries), planning, each)


def _on_landmarks(model: SpectralModel, window: Space, tolerance: float) -> Offer | None:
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
    return basis_offer("landmarks", build, planning, each)


def _pattern_seconds(points: float, terms: float, for_a_term: float) -> float:
    """Each proposal evaluates so many terms, and combines them into each of the pattern's modes."""
    proposals = 2 * (1 + points) * (1 + math.log1p(points))
    each = terms * (for_a_term + 1e-10 * points) + 1e-8 * points
    return 4e-4 + proposals * each + 1e-10 * points**3
