"""A covariate as one window sees it, and the quadrature that follows its pixels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import shapely
from numpy.typing import NDArray

from gpudpp._core.errors import InputError
from gpudpp._core.numerics.decimals import widened
from gpudpp._core.numerics.quadrature import product
from gpudpp._core.types import Floats
from gpudpp._models.trends.raster import Raster
from gpudpp._spaces import cells
from gpudpp._spaces.box import Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.systems import transformed

MOST_NODES = 2**22
MOST_FILLED = 0.01  # the share of a window that may take the nearest pixel's value

_PIECES = 4096  # of an outline, whose straight edges bend in another coordinate system


@dataclass(frozen=True, eq=False)
class Covariate:
    """A function or a raster, with the conversion from one window's system to the raster's."""

    name: str  # for messages
    source: Callable[[Floats], Any]
    transformer: Any = None  # pyproj's, from the window's system to a raster's
    turn: float = 0  # the longitudes in a full circle, if the raster's system is in degrees

    @property
    def raster(self) -> Raster | None:
        return self.source if isinstance(self.source, Raster) else None

    def at(self, points: Floats) -> NDArray[Any]:
        """Return numbers, which need not be finite, or truth values, or the names of classes."""
        if not len(points):
            return np.zeros(0)
        with np.errstate(all="ignore"):
            values = np.asarray(self.source(self.converted(points)))
        if self.raster and self.raster.levels:
            return np.asarray(np.array(self.raster.levels)[values.astype(np.intp)])
        if values.dtype.kind == "O" and all(isinstance(value, str) for value in values.flat):
            values = values.astype(str)
        if values.shape != (len(points),) or values.dtype.kind not in "biufU":
            raise InputError(
                f"{self.name} returned {values.dtype} of shape {values.shape} for points of shape "
                f"{points.shape}: return a real number for each, or the name of its class."
            )
        return values if values.dtype.kind in "bU" else widened(values)

    def converted(self, points: Floats) -> Floats:
        """Return a copy of the points, in the source's coordinates."""
        if self.transformer is None:
            return points.copy()
        x, y = transformed(self.transformer, points[:, :2]).T
        if self.turn and self.raster:
            middle = self.raster.box.lower[0] + self.raster.box.sides[0] / 2
            with np.errstate(invalid="ignore"):
                x = x - self.turn * np.rint((x - middle) / self.turn)
        return np.column_stack([x, y, points[:, 2:]])

    def pixel_sides(self, window: Space) -> Floats:
        """Return the lengths in the window of a raster's pixel, near the window's middle."""
        raster = cast(Raster, self.source)
        if self.transformer is None:
            return raster._step
        step = 1e-3 * window.bounds.sides.min()
        middle = window.bounds.lower + 0.47 * window.bounds.sides
        moved = self.converted(middle + step * np.eye(window.d + 1, window.d))
        with np.errstate(all="ignore"):
            sides = step * raster._step / np.linalg.norm(moved[:-1] - moved[-1], axis=0)
        return np.where(np.isfinite(sides), sides, window.bounds.sides)

    def check_covers(self, window: Space, nodes: Floats, weights: Floats) -> None:
        """Refuse a raster that is over a pixel from any value in too much of a window."""
        if self.raster:
            missed = ~self.raster._is_beside_value(self.converted(nodes), 1)
            if (share := weights[missed].sum() / window.volume) > MOST_FILLED:
                raise self.misses(nodes[missed][0], f"about {share:.0%} of it")

    def misses(self, place: Floats, how_much: str) -> InputError:
        """Return the error for a raster that lacks values in a window, as at this place."""
        raster, there = cast(Raster, self.source), self.converted(place[None])
        where = str(place.tolist())
        where += f", or {there[0].tolist()} to it" if self.transformer else ""
        if raster._is_within(there, 0)[0]:
            cause, advice = f"its pixel at {where} is empty", "Fill its gaps"
            if raster.nodata:
                cause += f" (no value is {' or '.join(f'{code:g}' for code in raster.nodata)})"
        else:
            cause = f"{where} is outside its {raster.box}"
            advice = "Pass a larger raster" + ("" if raster.crs else " or give this one its crs=")
        return InputError(
            f"{self.name} misses part of the window, {how_much}: {cause}. {advice}, or cut the "
            "window."
        )


class Rule(NamedTuple):
    nodes: Floats
    weights: Floats
    follows_pixels: bool  # whether each weight is an area over which every raster is constant


def on_pixels(
    window: Space, covariates: Sequence[Covariate], size: float, most: int, phase: float
) -> Rule:
    """Cut the window along the rasters' pixels, into `size` cells or more.

    Rasters in several coordinate systems have no common cells. The cells then follow the finest
    one, and where they would number over `most` they follow none.
    """
    rasters = [covariate for covariate in covariates if covariate.raster]
    lines = [np.zeros(0)] * window.d
    if rasters:
        pixels = [window.volume / covariate.pixel_sides(window).prod() for covariate in rasters]
        finest = rasters[int(np.argmax(pixels))]
        # One transformer serves all the rasters of one system.
        alike = [c.raster for c in rasters if c.raster and c.transformer is finest.transformer]
        if len(alike) < len(rasters):
            size = max(size, min(4 * max(pixels), MOST_NODES / 4))
        edges = [np.concatenate([grid._lines(axis) for grid in alike]) for axis in range(window.d)]
        outline = window if finest.transformer is None else _outline_for(finest, window)
        if outline and cells.count_of_cells(outline, edges) <= most:
            cut = cells.in_cells(outline, edges, size, phase)
            if rule := cut if outline is window else _converted_back(finest, *cut, window):
                is_cut_exactly = window.d < 3 or window == window.bounds
                return Rule(*rule, len(alike) == len(rasters) and is_cut_exactly)
        size = max(size, min(max(pixels), MOST_NODES / 4))
    return Rule(*cells.in_cells(window, lines, size, phase), False)


def _outline_for(covariate: Covariate, window: Space) -> Polygon | None:
    """Return the window in a raster's coordinates, unless it is torn there."""
    if window.d != 2:
        return None
    box = shapely.envelope(shapely.multipoints([window.bounds.lower, window.bounds.upper]))
    shape = getattr(cells.outline_of(window), "geometry", box)
    moved = shapely.transform(shape.segmentize(shape.length / _PIECES), covariate.converted)
    is_whole = np.isfinite(moved.bounds).all() and moved.is_valid
    return Polygon(moved) if is_whole else None


def _converted_back(
    covariate: Covariate, nodes: Floats, weights: Floats, window: Space
) -> tuple[Floats, Floats] | None:
    """Take a rule from a raster's coordinates to the window's, unless the areas disagree."""
    from scipy.interpolate import RectBivariateSpline

    def back(points: Floats) -> Floats:
        return transformed(covariate.transformer, points, "INVERSE")

    low, high, count = nodes.min(axis=0), nodes.max(axis=0), 17
    xs, ys = np.linspace(low, high, count).T
    step = (high - low) / 200
    (a, b), (c, d) = (
        (back(product([xs, ys]) + shift) - back(product([xs, ys]) - shift)).T
        for shift in np.diag(step / 2)
    )
    with np.errstate(all="ignore"):
        stretch = np.abs(a * d - b * c).reshape(count, count) / step.prod()
    if not np.isfinite(stretch).all():
        return None
    weights = weights * RectBivariateSpline(xs, ys, stretch).ev(*nodes.T)
    if not abs(weights.sum() / window.volume - 1) < 1e-4:
        return None
    return back(nodes), weights * (window.volume / weights.sum())
