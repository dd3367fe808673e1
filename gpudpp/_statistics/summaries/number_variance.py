"""The variance of the number of points in a ball, from balls round centres spread over a window."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic, sphere_area
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._statistics.edges import locations_of, probes, scattered_probes
from gpudpp._statistics.summaries.summary import Design, Known, Summary

_PAIRS_AT_ONCE = 2**20
# The share of a Poisson process's variance that the estimated mean may take, in a window and on a
# torus. Making up for more would put a hyperuniform process's over an eighth too high.
_MOST_LOST = {False: 0.5, True: 0.2}
_LOCATIONS = 512  # over which the overlaps of the balls are averaged


def usual_radius(design: Design) -> float:
    """Return the radius up to which a mean estimated from one pattern biases by at most 2%."""
    return min(design.pair_range, design.width / (32 if design.window.d == 1 else 8))


class NumberVariance(Summary):
    """With no intensity the counts vary about their own mean, which takes some of their variance.

    How much depends on how the process fluctuates over the whole window. The slope of the counts
    across the window shows that, so a multiple of its square is added. The multiple makes the
    estimate unbiased wherever the structure factor is flat at the window's lowest frequencies.
    """

    label = "variance of the count in a ball"
    axis = "radius r"
    fewest = 0

    def __init__(
        self,
        design: Design,
        r: ArrayLike | None = None,
        correction: str | None = None,
        grid: int | None = None,
    ) -> None:
        window, self.design = design.window, design
        self.periodic = design.correction(correction, ["border"]) == "periodic"
        usual = round(np.clip(16 * design.rho * window.volume, 2**10, 2**14))
        count = usual if grid is None else checks.whole("grid", grid, 1, 2**24)
        self.centres, borders = scattered_probes(window, count)
        longest = design.longest("periodic") if self.periodic else float(borders.max())
        usual_r = np.linspace(0, min(usual_radius(design), longest), 33)
        self.r = usual_r if r is None else design.radii(r, 0)
        if self.r.max() > longest + window._slack:
            raise InputError(
                f"no ball of radius {self.r.max():g} round a centre of the grid fits in {window}: "
                f"pass r up to {checks.rounded_down(longest, 4)}."
            )
        self.borders = np.full_like(borders, np.inf) if self.periodic else borders + window._slack
        self.edges, self.columns = np.unique(self.r, return_inverse=True)
        self.volumes = sphere_area(window.d) / window.d * self.edges**window.d

    def parts(self, patterns: Patterns, intensity: Known, stop: Stop) -> list[Floats]:
        """Return five sums over the balls that fit, whose counts are taken less their usual size.

        They are of the squares; of the counts; an estimate of the variance of that sum; the square
        of the fewest balls whose mean could be trusted; and the number of balls.
        """
        if isinstance(intensity, np.ndarray):
            raise InputError("the number variance needs a constant intensity: pass a number.")
        usual, bins = (intensity or self.design.rho) * self.volumes, len(self.edges) + 1
        shapes, locations = self._shapes, locations_of(patterns)
        squares = np.zeros((len(patterns), bins - 1))
        sums = np.zeros((len(patterns), len(shapes), bins - 1))
        for some, grid in self._blocks(usual[-1] + bins):
            fits = self.borders[some, None] >= self.edges
            for row in range(len(patterns)):
                stop.check()
                points = locations[slice(*patterns.offsets[row : row + 2])]
                centre, _, first = self._pairs(grid, points)
                counts = np.bincount(centre * bins + first, minlength=grid.n * bins)
                excess = (np.cumsum(counts.reshape(-1, bins)[:, :-1], axis=1) - usual) * fits
                squares[row] += np.einsum("cr,cr->r", excess, excess)
                if intensity is None:  # unlike BLAS, einsum rounds alike on every machine
                    sums[row] += np.einsum("sc,cr->sr", shapes[:, some], excess)
        multiple, overlaps = self._overlaps if intensity is None else (0.0, 0.0)
        parts = squares, sums[:, 0], multiple * self._slopes(sums), overlaps, self._totals[0]
        return [part[:, self.columns] for part in np.broadcast_arrays(*parts)]

    def weights(self, intensity: Known) -> list[float]:
        each = self.design.window.volume / len(self.centres)
        return [each, each, each**2, each**2, each]

    def combine(self, *parts: NDArray[Any]) -> NDArray[Any]:
        squares, counts, spread, overlaps, balls = parts
        variance = squares / balls - (counts**2 - spread) / balls**2
        return np.asarray(np.where(overlaps.real > balls.real**2, np.nan * variance, variance))

    def poisson(self) -> Floats:
        return self.design.rho * self.volumes[self.columns]

    def theory(self, model: Isotropic) -> dict[str, Floats]:
        return {"theory": self.design.law(model).number_variance(self.r)}

    @cached_property
    def _shapes(self) -> Floats:
        """The values at each centre of 1, and of the slowest functions across the window."""
        sides = self.design.window.bounds.sides
        angles = 2 * np.pi * self.centres / sides
        # Whole numbers are the same on every machine, where a sine's last bit is not.
        waves = [np.rint(2**20 * sides / sides.max() * f(angles)) for f in (np.cos, np.sin)]
        slopes = np.hstack(waves) if self.periodic else self.centres / sides.max()
        return np.vstack([np.ones(len(slopes)), slopes.T])

    @cached_property
    def _totals(self) -> Floats:
        """The sum of each shape over the balls that fit at each radius."""
        past = np.searchsorted(self.edges, self.borders, side="right")
        bins = np.array([np.bincount(past, shape, len(self.edges) + 1) for shape in self._shapes])
        return np.asarray(np.cumsum(bins[:, :0:-1], axis=1)[:, ::-1])

    def _slopes(self, sums: Floats) -> Floats:
        """Return the square of what a constant does not explain in sums by row, shape and r."""
        means = self._totals[1:] / np.maximum(self._totals[0], 1)
        return np.asarray(((sums[:, 1:] - means * sums[:, :1]) ** 2).sum(axis=1))

    @cached_property
    def _overlaps(self) -> tuple[Floats, Floats]:
        """For a Poisson process, the variance of the counts' sum over that of the slopes.

        And the same over the most that a ball may lose. Each is an integral over a point's place.
        """
        locations, bins = probes(self.design.window, _LOCATIONS)[0], len(self.edges) + 1
        steps = np.zeros((len(self._shapes), len(locations) * bins))
        for some, grid in self._blocks(_LOCATIONS * self.volumes[-1] / self.design.window.volume):
            centre, location, first = self._pairs(grid, locations)
            past = np.searchsorted(self.edges, self.borders[some], side="right")[centre]
            for row, shape in zip(steps, self._shapes[:, some][:, centre], strict=True):
                row += np.bincount(location * bins + first, shape, len(row))
                row -= np.bincount(location * bins + np.maximum(first, past), shape, len(row))
        sums = np.cumsum(steps.reshape(len(steps), -1, bins), axis=2)[..., :-1].transpose(1, 0, 2)
        squares, slopes = (sums[:, 0] ** 2).sum(axis=0), self._slopes(sums).sum(axis=0)
        each = np.maximum(squares / np.maximum(sums[:, 0].sum(axis=0), 1), 1)
        multiple = squares / np.where(slopes > 1e-18, slopes, np.inf)
        return multiple, each * self._totals[0] / _MOST_LOST[self.periodic]

    def _blocks(self, each: float) -> Iterator[tuple[slice, KDTree]]:
        """Yield the centres in blocks that fit in memory, if a centre takes `each` numbers."""
        step = 1 + int(_PAIRS_AT_ONCE / (1 + each))
        for start in range(0, len(self.centres), step):
            yield slice(start, start + step), self._tree(self.centres[start : start + step])

    def _pairs(self, grid: KDTree, points: Floats) -> tuple[NDArray[Any], ...]:
        """Return the indices of the centre, the point and the least radius for each close pair."""
        tree = self._tree(points)
        found = grid.sparse_distance_matrix(tree, self.edges[-1], output_type="ndarray")
        return found["i"], found["j"], np.searchsorted(self.edges, found["v"], side="right")

    def _tree(self, locations: Floats) -> KDTree:
        if not self.periodic:
            return KDTree(locations)
        sides = self.design.window.bounds.sides
        return KDTree(locations % sides % sides, boxsize=sides)
