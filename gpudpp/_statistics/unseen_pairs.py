"""The distance past which a polygon hides pairs that an edge correction cannot make up for.

A correction weighs each pair that is seen by the chance of seeing it. Where that chance is 0 the
pairs are simply missing, and the estimate is too low.
"""

import math
from functools import lru_cache

import numpy as np
import shapely

from gpudpp._core.types import Floats
from gpudpp._spaces.box import Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._statistics.edges import (
    geometry,
    grid_in,
    largest_ball,
    longest_in_a_plot,
    overlap_shares,
)

# The share of the pairs at one distance that may be missing, and so the largest bias.
MOST_MISSING = 1e-3
_DIRECTIONS, _STEPS, _STEPS_PER_OCTAVE, _LOCATIONS = 256, 128, 16, 4096


@lru_cache(maxsize=64)
def longest_shown(window: Space, correction: str, reach: float) -> float:
    """Return the distance up to which the correction is unbiased, or infinity if past `reach`."""
    if not isinstance(window, Polygon) or correction not in ("translation", "isotropic"):
        return math.inf
    search = _by_translation if correction == "translation" else _by_circles
    longest = search(window, reach) * (1 + 1e-9)
    return longest if longest < reach else math.inf


def _by_translation(window: Polygon, reach: float) -> float:
    """A pair is missing if no shift of it lies in the window, as across the corner of an L."""
    if reach <= 2 * largest_ball(window):
        return math.inf  # a disc inside shows them all
    angles = np.pi / _DIRECTIONS * np.arange(0.5, _DIRECTIONS)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    searched, end = 0.0, longest_in_a_plot(window, "translation")
    while searched < reach:
        lengths = np.linspace(0, end, _STEPS + 1)
        is_missing = (overlap_shares(window, directions, lengths) < 1e-9).any(axis=0)
        if is_missing.any():
            return max(searched, float(lengths[max(int(is_missing.argmax()) - 1, 0)]))
        searched, end = end, 2 * end
    return math.inf


def _by_circles(window: Polygon, reach: float) -> float:
    """A point's pairs are missing if its circle lies wholly outside, as round a small island."""
    parts = shapely.get_parts(window.geometry)
    radii, areas = shapely.minimum_bounding_radius(parts), shapely.area(parts) / window.volume
    is_small = radii < reach
    if areas[is_small].sum() <= MOST_MISSING:
        return math.inf
    steps = math.ceil(_STEPS_PER_OCTAVE * math.log2(reach / radii.min()))
    lengths = radii.min() * 2 ** (np.arange(steps + 1) / _STEPS_PER_OCTAVE)
    outline, missing = geometry(window), np.zeros(len(lengths))
    for part, area in zip(parts[is_small], areas[is_small], strict=True):
        locations = _spread_over(part, _LOCATIONS * area) - window.bounds.lower
        for location in locations:
            missing += area / len(locations) * (outline.sphere_shares(location, lengths) < 1e-9)
    is_biased = missing > MOST_MISSING
    return float(lengths[max(is_biased.argmax() - 1, 0)]) if is_biased.any() else math.inf


def _spread_over(part: shapely.Polygon, count: float) -> Floats:
    """Return about `count` points in the polygon, and at least one."""
    if count > 4 and len(locations := grid_in(Polygon(part), count)):
        return np.asarray(locations + part.bounds[:2])
    return shapely.get_coordinates(part.point_on_surface())
