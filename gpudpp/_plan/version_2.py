"""Stream version 2: where it leaves version 1, and for what. This file is frozen.

It does so only where version 1 refuses, or takes ten times as long. Its seeds also depend on the
grids of _spectra/bands.py, polar.py and mirrored.py, on the power exponential's mixture, and on
tiles.py, here and in _spectra.
"""

import math
from collections.abc import Sequence

import numpy as np

from gpudpp._models.base import Isotropic, SpectralModel, has_spectrum, sphere_area
from gpudpp._plan.torus_layout import MOST_SPECTRAL_POINTS, spectral_microseconds, tries_nystrom
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.round import disc_round
from gpudpp._spectra.bands import band_of
from gpudpp._spectra.mirrored import nodes_for

STREAM_VERSION = 2

_GAIN = 10
# By dimension: the waves in a window from which Nystrom's method is slow, and the most nodes in a
# box's corner.
_SLOW_WAVES = (1500, 700, 700)
_MOST_CORNER_NODES = (2400, 2400, 1800)
_MOST_PHASE = 500  # of the highest wave, across a disc's radius
# What is tried in turn: a band over the one that should do, and a rule's error over the tolerance.
# The highest waves carry so little that a far rougher rule mostly serves.
_ATTEMPTS = ((1.0, 1000), (1.1, 10))


def resolutions(model: SpectralModel, box: Box, tolerance: float) -> list[tuple[float, list[int]]]:
    """For each attempt, the highest frequency, and the nodes along half of each side of the box."""
    band = band_of(model, tolerance / 4)
    return [
        (wider * band, nodes_for(box, wider * band, min(1, rougher * tolerance)))
        for wider, rougher in _ATTEMPTS
    ]


def nystrom_is_slow(model: SpectralModel, window: Space, tolerance: float) -> bool:
    along = 2 * band_of(model, tolerance) * window.bounds.sides + 3
    share = sphere_area(model.d) / model.d / 2**model.d * window.volume / window.bounds.volume
    return bool(share * np.prod(along) >= _SLOW_WAVES[model.d - 1])


def nystrom_is_hopeless(model: SpectralModel, window: Space, tolerance: float) -> bool:
    """Whether its finest rule has under half the nodes that a far larger tolerance would need."""
    along = np.pi * band_of(model, min(100 * tolerance, 0.5)) * window.bounds.sides + 3
    return bool(np.prod(along) * window.volume / window.bounds.volume > 2**14)


def symmetry(model: SpectralModel, window: Space, tolerance: float) -> str | None:
    """Whether the eigenfunctions are those of the "disc" round the window, or of its "box"."""
    (highest, nodes), _ = resolutions(model, window.bounds, tolerance)
    in_box, in_disc = model.rho * window.bounds.volume, math.inf
    if model.d == 2 and 2 * math.pi * highest * (disc := disc_round(window)).radius <= _MOST_PHASE:
        in_disc = model.rho * disc.volume
    if in_disc <= min(max(300, 3 * in_box), MOST_SPECTRAL_POINTS):
        return "disc"
    if math.prod(nodes) <= _MOST_CORNER_NODES[model.d - 1]:
        return "box"
    return "disc" if in_disc <= MOST_SPECTRAL_POINTS / 4 else None


def draws_apart(whole_points: float, plots_points: Sequence[float], window_points: float) -> bool:
    """For far plots, from the points of the padded torus or disc round all, and round each."""
    apart = sum(map(spectral_microseconds, np.minimum(plots_points, MOST_SPECTRAL_POINTS)))
    is_too_many = tries_nystrom(whole_points, window_points) or whole_points > MOST_SPECTRAL_POINTS
    return is_too_many or spectral_microseconds(whole_points) >= _GAIN * apart


def couples(
    model: SpectralModel, window: Space, tolerance: float, torus_points: float, lazy: float
) -> bool:
    """Whether "auto" couples a model that version 1 could not, given the microseconds for that."""
    if tries_nystrom(torus_points, model.rho * window.volume):
        # Near the coupling's limit, the eigenfunctions of a disc or box are the quicker.
        is_mild = model.top_eigenvalue <= 0.25 or symmetry(model, window, tolerance) is None
        return is_mild and nystrom_is_slow(model, window, tolerance)
    return (
        torus_points > MOST_SPECTRAL_POINTS or spectral_microseconds(torus_points) >= _GAIN * lazy
    )


def spectral_rival(model: Isotropic, window: Space, tolerance: float, points: float) -> float:
    """The microseconds of version 1, if its torus or disc has so many points; or inf if refused."""
    is_mostly_padding = tries_nystrom(points, model.rho * window.volume)
    if is_mostly_padding and has_spectrum(model) and not nystrom_is_slow(model, window, tolerance):
        return 0.0
    if points > MOST_SPECTRAL_POINTS:
        return math.inf
    return spectral_microseconds(points) * (3 if model._field else 1)


def prefers_tiles(rival: float, tiles: float = 0) -> bool:
    """From each one's microseconds. Small patterns would not repay the finding of the modes."""
    return rival >= _GAIN * (tiles + 20_000)


def couples_given(top: float, torus_points: float, lazy: float) -> bool:
    """Whether "auto" couples with given points, from version 1's microseconds for that.

    Both methods have become quicker than it counts, and the coupling more so the higher `top` is.
    """
    spectral = spectral_microseconds(torus_points) - spectral_microseconds(0)
    return spectral >= _GAIN * lazy * max(1 - top, 0.5)
