"""The variance of the number of points in a ball, from balls round a grid of centres."""

from concurrent.futures import CancelledError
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
from gpudpp._statistics.edges import locations_of, probes
from gpudpp._statistics.summary import Design, Known, Summary

_PAIRS_AT_ONCE = 2**20


class NumberVariance(Summary):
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
        usual = int(np.clip(design.rho * window.volume, 16**2, 128**2))
        count = usual if grid is None else checks.whole("grid", grid, 1, 2**24)
        self.centres, borders = probes(window, count, design.version)
        longest = design.longest("periodic") if self.periodic else float(borders.max())
        self.r = (
            design.radii(r, 0)
            if r is not None
            else np.linspace(0, min(design.pair_range, longest), 33)
        )
        if self.r.max() > longest + window._slack:
            raise InputError(
                f"no ball of radius {self.r.max():g} round a centre of the grid fits in {window}: "
                f"pass r up to {checks.rounded_down(longest, 4)}."
            )
        self.borders = np.full_like(borders, np.inf) if self.periodic else borders + window._slack
        self.edges, self.columns = np.unique(self.r, return_inverse=True)
        self.volumes = sphere_area(window.d) / window.d * self.edges**window.d

    def parts(self, patterns: Patterns, intensity: Known, stop: Stop) -> list[Floats]:
        """The sums of the squares and of the counts, less their usual size, and the balls."""
        if isinstance(intensity, np.ndarray):
            raise InputError("the number variance needs a constant intensity: pass a number.")
        usual, bins = (intensity or self.design.rho) * self.volumes, len(self.edges) + 1
        sides = patterns.window.bounds.sides if self.periodic else None
        locations = (
            locations_of(patterns) if sides is None else locations_of(patterns) % sides % sides
        )
        step = 1 + int(_PAIRS_AT_ONCE / (usual[-1] + bins))
        starts, sums = range(0, len(self.centres), step), np.zeros((3, len(patterns), bins - 1))
        grids = [KDTree(self.centres[start : start + step], boxsize=sides) for start in starts]
        for row in range(len(patterns)):
            tree = KDTree(locations[slice(*patterns.offsets[row : row + 2])], boxsize=sides)
            for start, grid in zip(starts, grids, strict=True):
                if stop.requested:
                    raise CancelledError
                pairs = grid.sparse_distance_matrix(tree, self.edges[-1], output_type="ndarray")
                slots = pairs["i"] * bins + np.searchsorted(self.edges, pairs["v"], side="right")
                counts = np.bincount(slots, minlength=grid.n * bins).reshape(-1, bins)
                fits = self.borders[start : start + step, None] >= self.edges
                excess = (np.cumsum(counts[:, :-1], axis=1) - usual) * fits
                sums[:, row] += [(excess**2).sum(axis=0), excess.sum(axis=0), fits.sum(axis=0)]
        sums[1] *= intensity is None
        return list(sums[:, :, self.columns])

    def weights(self, intensity: Known) -> list[float]:
        return [self.design.window.volume / len(self.centres)] * 3

    def combine(self, *parts: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(parts[0] / parts[2] - (parts[1] / parts[2]) ** 2)

    def poisson(self) -> Floats:
        return self.design.rho * self.volumes[self.columns]

    def theory(self, model: Isotropic) -> dict[str, Floats]:
        return {"theory": model.number_variance(self.r)}
