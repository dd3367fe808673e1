"""K, g, G and the number variance on a sphere, by distances along it. It has no edge to correct.

A cap whose rim lies at a chord c from its centre has the area pi c^2, as a disc in the plane has.
"""

import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.numerics.quadrature import gauss, panels, product
from gpudpp._core.types import Floats
from gpudpp._models.base import Model
from gpudpp._models.ensembles.on_sphere import OnSphere
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.round import Sphere, on_sphere
from gpudpp._spectra.numerical.eigenproblem import Rule
from gpudpp._statistics.estimator import Estimator
from gpudpp._statistics.summaries.distance_summaries import NearestG
from gpudpp._statistics.summaries.number_variance import NumberVariance
from gpudpp._statistics.summaries.pair_summaries import BesagL, Pcf, RipleyK, _PairSummary
from gpudpp._statistics.summaries.summary import Design, Known, Summary

_PAIRS_AT_ONCE = 2**21
_MOST_IN_A_CAP = 16  # points on average; a larger cap is as good as never empty


class _OnSphere(Summary):
    """Its theory is that of an ensemble on the unit sphere."""

    axis = "distance r along the sphere"

    def _set_distances(self, design: Design, r: ArrayLike | None, spacings: float) -> None:
        self.design, self.sphere = design, cast(Sphere, design.window)
        half = math.pi * self.sphere.radius
        self.r = design.radii(r, min(half, spacings * design.spacing))
        if self.r.max() > half * (1 + 1e-12):
            raise InputError(
                f"r={self.r.max():g} is past the far side of {self.sphere}: pass distances up to "
                f"{checks.rounded_down(half, 4)}, in the unit of its radius and not in degrees."
            )
        self.chords = 2 * self.sphere.radius * np.sin(self.r / (2 * self.sphere.radius))

    def stationary_part(self, model: Model | None) -> Any:
        return model if isinstance(model, OnSphere) and model.space == self.sphere else None


@dataclass(frozen=True)
class _ByChords(Estimator):
    def kernel_rule(self) -> tuple[Floats, Floats]:
        """Return chords round each of `r`, and their weights in the kernel's sum over pairs."""
        r, width, (t, shares) = self.r[:, None], self.bandwidth, gauss(32)
        low, high = np.maximum(r - width, 0), np.minimum(r + width, self.window.bounds.sides[0])
        chords = low + (high - low) * t
        kernel = 0.75 / width * (1 - ((chords - r) / width) ** 2)
        return chords, kernel * chords * (high - low) * shares

    def area_ratio(self, distance: Floats | float) -> Floats:
        return np.asarray(2 * distance**2 / self.kernel_rule()[1].sum(axis=1))


class _Pairs(_OnSphere, _PairSummary):
    def _sums(
        self, patterns: Patterns, squared: Floats, stop: Stop, each: Floats | None = None
    ) -> Floats:
        return self.estimator.of_patterns(patterns, squared, stop, each)


class SphereK(_Pairs):
    label = RipleyK.label

    def __init__(self, design: Design, r: ArrayLike | None = None) -> None:
        self._set_distances(design, r, 6)
        self.estimator = Estimator(design.window, "none", self.chords, 0.0)

    def poisson(self) -> Floats:
        return np.pi * self.chords**2

    def theory(self, model: Any) -> dict[str, Floats]:
        t, shares = panels(np.linspace(0, 1, 9 + math.isqrt(model.n)), 8)
        angles = self.r[:, None] * t
        return {"theory": 2 * np.pi * self.r * (model.pcf(angles) * np.sin(angles) @ shares)}


class SphereL(SphereK):
    """The radius of the cap whose area is K, so that it is r for Poisson, as in the plane."""

    label = BesagL.label

    def combine(self, *parts: NDArray[Any]) -> NDArray[Any]:
        return self._radius(super().combine(*parts))

    def poisson(self) -> Floats:
        return self.r

    def theory(self, model: Any) -> dict[str, Floats]:
        return {name: self._radius(k) for name, k in super().theory(model).items()}

    def _radius(self, area: NDArray[Any]) -> NDArray[Any]:
        share = area / self.sphere.volume
        return np.asarray(
            2 * self.sphere.radius * np.arcsin(np.where(share.real > 1, 1, share) ** 0.5)
        )


class SpherePcf(_Pairs):
    """The kernel smooths over chords, and its sum is divided by what uniform points would give."""

    label = Pcf.label
    estimator: _ByChords

    def __init__(
        self, design: Design, r: ArrayLike | None = None, bandwidth: float | None = None
    ) -> None:
        self._set_distances(design, r, 4)
        usual = 0.15 * design.spacing * design.replicates**-0.25
        self.smoothing = usual if bandwidth is None else checks.positive("bandwidth", bandwidth)
        how = self.smoothing, "r", False, design.rounding
        self.estimator = _ByChords(design.window, "none", self.chords, *how)

    def poisson(self) -> Floats:
        return np.ones(len(self.r))

    def theory(self, model: Any) -> dict[str, Floats]:
        chords, weights = self.estimator.kernel_rule()
        smoothed = np.average(model.pcf(2 * np.arcsin(chords / 2)), axis=1, weights=weights)
        return {"theory, smoothed": smoothed, "theory": model.pcf(self.r)}


class SphereG(_OnSphere):
    label = NearestG.label

    def __init__(self, design: Design, r: ArrayLike | None = None) -> None:
        self._set_distances(design, r, 1.2)

    def parts(self, patterns: Patterns, intensity: Known, stop: Stop) -> list[Floats]:
        counts = np.zeros((len(patterns), len(self.r)))
        for row, points in zip(counts, patterns, strict=True):
            nearest = np.sort(np.ravel(KDTree(points).query(points, [2])[0]))
            row[:] = np.searchsorted(nearest, self.chords + self.sphere._slack, side="right")
        return [counts, patterns.counts[:, None].astype(np.float64)]

    def poisson(self) -> Floats:
        return np.asarray(-np.expm1(-self.design.rho * np.pi * self.chords**2))

    def theory(self, model: Any) -> dict[str, Floats]:
        """Return 1 less det(I - K) in a cap, with the kernel given a point at its centre."""

        def void(chord: float) -> float:
            (heights, weights), turns = gauss(14, 1 - chord**2 / 2, 1), 28
            x = on_sphere(*product([heights, np.linspace(0, 2 * np.pi, turns + 1)[1:]]).T)
            return Rule(x, np.repeat(weights * 2 * np.pi / turns, turns)).void(model, np.eye(3)[2:])

        knots = np.linspace(0, min(self.chords.max(), math.sqrt(4 * _MOST_IN_A_CAP / model.n)), 48)
        knots = knots if knots[-1] else np.linspace(0, 1e-9, 4)
        voids = CubicSpline(knots, list(map(void, knots)))(np.minimum(self.chords, knots[-1]))
        return {"theory": np.clip(1 - voids, 0, 1)}


class SphereVariance(_OnSphere):
    """With no intensity the counts vary about their own mean, as suits a design of fixed size."""

    label, fewest = "variance of the count in a cap", 0

    def __init__(self, design: Design, r: ArrayLike | None = None, grid: int | None = None) -> None:
        self._set_distances(design, r, 8)
        if r is None:
            self.r, self.chords = self.r[::4], self.chords[::4]
        usual = round(np.clip(16 * design.rho * self.sphere.volume, 2**10, 2**13))
        steps = np.arange(0.5, usual if grid is None else checks.whole("grid", grid, 1, 2**24))
        spiral = on_sphere(2 * steps / len(steps) - 1, np.pi * (1 + math.sqrt(5)) * steps)
        self.centres = self.sphere.center + self.sphere.radius * spiral

    def parts(self, patterns: Patterns, intensity: Known, stop: Stop) -> list[Floats]:
        if isinstance(intensity, np.ndarray):
            raise InputError("the number variance needs a constant intensity: pass a number.")
        edges, columns = np.unique(self.chords, return_inverse=True)
        usual, bins = (intensity or self.design.rho) * np.pi * edges**2, len(edges) + 1
        sums = np.zeros((2, len(patterns), len(edges)))
        blocks = 1 + int(len(self.centres) * (usual[-1] + bins) / _PAIRS_AT_ONCE)
        for grid in map(KDTree, np.array_split(self.centres, blocks)):
            for row, points in enumerate(patterns):
                stop.check()
                near = grid.sparse_distance_matrix(KDTree(points), edges[-1], output_type="ndarray")
                places = near["i"] * bins + np.searchsorted(edges, near["v"])
                counts = np.bincount(places, minlength=grid.n * bins).reshape(-1, bins)
                excess = np.cumsum(counts[:, :-1], axis=1) - usual
                sums[:, row] += (excess**2).sum(axis=0), excess.sum(axis=0) * (intensity is None)
        return [*sums[..., columns], np.full((len(patterns), 1), float(len(self.centres)))]

    def weights(self, intensity: Known) -> list[float]:
        return [1 / len(self.centres)] * 3

    def combine(self, *parts: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(parts[0] / parts[2] - (parts[1] / parts[2]) ** 2)

    def poisson(self) -> Floats:
        return self.design.rho * np.pi * self.chords**2

    def theory(self, model: Any) -> dict[str, Floats]:
        """The variance is the repulsion between a cap and the rest, which the smaller one gives."""
        r = np.maximum(np.minimum(self.r, np.pi - self.r), 1e-9)[:, None]
        t, shares = panels(np.linspace(0, 1, 33 + 2 * math.isqrt(model.n)), 8)
        angles = 2 * r * t
        lens = np.arccos(np.minimum(np.tan(angles / 2) / np.tan(r), 1))
        overlaps = 4 * (np.arccos(np.minimum(np.sin(angles / 2) / np.sin(r), 1)) - np.cos(r) * lens)
        pairs = (1 - model.pcf(angles)) * overlaps * np.sin(angles) @ shares * 4 * np.pi * r[:, 0]
        return {"theory": model.rho * 2 * np.pi * (1 - np.cos(r[:, 0])) - model.rho**2 * pairs}


_KINDS: dict[Any, Any] = {
    RipleyK: SphereK,
    BesagL: SphereL,
    Pcf: SpherePcf,
    NearestG: SphereG,
    NumberVariance: SphereVariance,
}


def summary_in(kind: Any, design: Design, options: dict[str, Any]) -> Summary:
    """Return the summary of this kind that suits the design's window."""
    if not isinstance(design.window, Sphere):
        return cast(Summary, kind(design, **options))
    if kind not in _KINDS:
        raise InputError("a sphere has only K, L, the pair correlation, G and the number variance.")
    options = {name: value for name, value in options.items() if value is not None}
    for name in options.keys() - {"r", "bandwidth", "grid"}:
        if (name, options.pop(name)) != ("divisor", "d"):
            raise InputError(f"a sphere has no edge, and takes no {name}=: leave it out.")
    return cast(Summary, _KINDS[kind](design, **options))
