"""Windows for points that came without one (Ripley and Rasson, 1977), and their checks."""

import math

import numpy as np
import shapely

from gpudpp._core.errors import DataWarning, InputError, warn
from gpudpp._core.types import Floats, Ints
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.polygon import Polygon

_LARGE = 0.1  # the share of a box that may be empty beyond chance
_CELLS = 4  # along the side of the least void that counts
_MOST_TESTED = 2**16  # points, which are enough to find a void of that share


def guessed_box(points: Floats, offsets: Ints, source: str) -> Box:
    """Return the widened bounding box, if every pattern fills it."""
    box = _widened_box(points, source)
    if not share_ground(points, offsets):
        raise InputError(
            f"no window was given for {source}, and its replicates cover different ground: pass "
            "the area that was observed as window= (--window), or 'hull' for a window for each."
        )
    if (share := _empty_share(points)) > _LARGE:
        raise InputError(
            f"no window was given for {source}, and its points leave {share:.0%} of their box "
            "empty: pass the area that was observed as window= (--window), or 'hull' if it is "
            "convex."
        )
    corners = ",".join(f"{value:.7g}" for value in box.lower + box.upper)
    warn(
        f"no window was given for {source}, so the box {corners} was guessed from its points, "
        "which fill it. If the area that was observed is another, pass it as window= (--window).",
        DataWarning,
    )
    return box


def share_ground(points: Floats, offsets: Ints) -> bool:
    """Tell whether each pattern reaches as far as the others do, along the axes and diagonals.

    If n points come from the same law as all, and a share u of all lies beyond them in some
    direction, then -n log(1 - u) is exponential with mean 1. Trends do not change that.
    """
    filled = np.diff(offsets) > 0
    if filled.sum() < 2 or not (spread := np.ptp(points, axis=0)).all():
        return True
    starts, counts = offsets[:-1][filled], np.diff(offsets)[filled]
    axes = list(((points - points.min(axis=0)) / spread).T)
    axes += [axes[0] + axes[1], axes[0] - axes[1]] if len(axes) == 2 else []
    beyond = []
    for along in axes:
        ordered = np.sort(along)
        beyond.append(np.searchsorted(ordered, np.minimum.reduceat(along, starts)))
        ends = np.searchsorted(ordered, np.maximum.reduceat(along, starts), "right")
        beyond.append(len(points) - ends)
    shares = np.array(beyond) / len(points)
    surprises = -counts * np.log1p(-shares)
    # Each test errs about once in 10^4 tables. The directions are worth half as many free ones.
    is_short = (surprises > math.log(1e4 * surprises.size)) & (shares > _LARGE / 4)
    excess = surprises.mean() - 1 - 5 * math.sqrt(2 / surprises.size)
    return not (is_short.any() or (excess > 0 and (shares - 1 / counts).mean() > _LARGE / 16))


def check_plots_are_shared(window: Space, points: Floats, offsets: Ints, source: str) -> None:
    """Refuse replicates that each keep to one plot of a window, which would count them all."""
    if not isinstance(window, Polygon) or len(plots := shapely.get_parts(window.geometry)) < 2:
        return
    if share_ground(points, offsets):
        return
    rows, places = shapely.STRtree(plots).query(shapely.points(points), "intersects")
    owners = np.searchsorted(offsets, rows, "right")
    if len(np.unique(owners * len(plots) + places)) == len(np.unique(owners)):
        raise InputError(
            f"each replicate of {source} lies in one of the window's {len(plots):,} parts, and "
            "would count as observed in all: take the points as one pattern, with no column of "
            "replicates, or read each with its own window and pass a list of them."
        )


def widened_hull(points: Floats, source: str) -> Space:
    """Return the convex hull, widened by the share m / (n + 1) that one of m corners misses."""
    if points.shape[1] == 1:
        return _widened_box(points, source)
    if points.shape[1] == 3:
        raise InputError(f"window='hull' takes d=1 or 2, and {source} has d=3: pass a box.")
    hull = shapely.convex_hull(shapely.linestrings(points)) if len(points) > 2 else None
    if not isinstance(hull, shapely.Polygon):
        raise InputError(f"the points of {source} span no area, so they have no hull: pass a box.")
    corners, middle = shapely.get_coordinates(hull)[:-1], shapely.get_coordinates(hull.centroid)
    return Polygon(middle + (corners - middle) / np.sqrt(1 - len(corners) / (len(points) + 1)))


def _widened_box(points: Floats, source: str) -> Box:
    """Return the bounding box, widened by one mean gap at each end."""
    if len(points) < 2 or not (spread := np.ptp(points, axis=0)).all():
        raise InputError(f"{source} has too few distinct points to guess a window: pass one.")
    gap = spread / (len(points) - 1)
    return Box(points.min(axis=0) - gap, points.max(axis=0) + gap)


def _empty_share(points: Floats) -> float:
    """Return the share of the points' box that is empty beyond chance, in its corners or inside."""
    if len(points) > _MOST_TESTED:
        ends = [pick(axis) for axis in points.T for pick in (np.argmin, np.argmax)]
        points = points[[*ends, *np.random.default_rng(0).choice(len(points), _MOST_TESTED, False)]]
    scaled = np.unique((points - points.min(axis=0)) / np.ptp(points, axis=0), axis=0)
    return max(_outside_hull(scaled), _in_voids(scaled))


def _outside_hull(points: Floats) -> float:
    """Return the share of the widened box that the widened hull lacks, if that is beyond chance."""
    from scipy.spatial import ConvexHull

    n, d = points.shape
    if d == 1 or n <= d + 1:
        return 0.0
    hull = ConvexHull(points, qhull_options="QJ")  # joggled, since the points may lie on a line
    corners = len(hull.vertices)
    share = float(1 - hull.volume / (1 - corners / (n + 1)) / ((n + 1) / (n - 1)) ** d)
    # The gap, counted in points, has a variance of about the number of corners.
    return share if share * n > (2 + d / 2) * math.sqrt(corners) else 0.0


def _in_voids(points: Floats) -> float:
    """Return the share of the unit cube under empty cubes that should hold log(n) + 6 points."""
    from scipy.ndimage import binary_opening

    n, d = points.shape
    side = max(((math.log(n) + 6) / n) ** (1 / d), 1 / 16)
    if side >= 1:
        return 0.0
    counts, _ = np.histogramdd(points, int(_CELLS / side), [(0, 1)] * d)
    return float(binary_opening(counts == 0, np.ones((_CELLS,) * d, bool)).mean())
