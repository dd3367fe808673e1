"""Pairs by their direction and their types: the theory of their summaries, and Fry's plot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.numerics.quadrature import panels
from gpudpp._core.types import Floats
from gpudpp._models.anisotropic import Anisotropic
from gpudpp._models.base import Isotropic, Model, SpectralModel
from gpudpp._models.multitype import Multitype
from gpudpp._patterns import plots
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.round import Sphere

Angles = Sequence[float] | None
_MOST_PAIRS = 6000


def checked_angles(angles: Angles, d: int) -> tuple[float, float] | None:
    if angles is None:
        return None
    if d != 2:
        raise InputError(f"angles= is for the plane, and the window has d={d}: leave it out.")
    ends = checks.finite("angles", angles)
    if ends.shape != (2,) or not 1e-4 < ends[1] - ends[0] <= math.pi * (1 + 1e-9):
        raise InputError(
            f"angles={angles!r} is not a sector: pass two in radians, the second greater by up to "
            "pi, since a pair has no front or back. For one across the x axis, start below 0."
        )
    return float(ends[0]), float(ends[1])


@dataclass(frozen=True, eq=False)
class PairLaw(Isotropic):
    """Stands for a model in the theory of K and g. Its kernel is a root mean square of the model's.

    That mean is over `lengths`, by which a step of 1 in each direction is undone, with `weights`.
    """

    model: Any
    lengths: Floats
    weights: Floats
    matrix = SpectralModel.matrix

    @staticmethod
    def of(model: Model, angles: Angles, types: tuple[str, str] | None) -> "PairLaw | None":
        if isinstance(model, Multitype):
            return PairLaw(model, np.ones(1), np.array([model._overlap(types)]))
        if types or not isinstance(model, Anisotropic):
            return None
        count = math.ceil(min(max(model.ratio, 1 / model.ratio), 40))
        if model.d == 2:
            low, high = angles or (0, math.pi)
            turns, weights = panels(np.linspace(low, high, 3 + count), 8)
            steps = np.column_stack([np.cos(turns), np.sin(turns)])
        else:
            steps, weights = Sphere()._quadrature(min(300 * count, 2000))
        lengths, weights = np.linalg.norm(model._undone(steps), axis=1), weights / weights.sum()
        # Lengths within 1% of each other count as their mean.
        groups = np.unique(np.floor(100 * np.log(lengths)), return_inverse=True)[1]
        totals = np.bincount(groups, weights).astype(np.float64)
        return PairLaw(model, np.bincount(groups, weights * lengths) / totals, totals)

    def __post_init__(self) -> None:
        vars(self).update(rho=self.model.rho, d=self.model.d)

    def kernel(self, r: ArrayLike) -> Floats:
        r, each = checks.distances("r", r), zip(self.lengths, self.weights, strict=True)
        squares = sum(weight * (1 - self.model._core.pcf(r * length)) for length, weight in each)
        return np.asarray(self.rho * np.sqrt(squares))


def close_steps(groups: Sequence[Patterns], reach: float) -> tuple[Floats, int]:
    """Return the steps within some thousands of close pairs, and the points that they are among."""
    steps, count = [np.zeros((0, 2))], 0
    for group, points in ((each, x) for each in groups for x in each):
        if sum(map(len, steps)) >= _MOST_PAIRS:
            break
        # Of a large pattern, the part round its first point will do.
        most = 100 + int(_MOST_PAIRS * group.window.volume / (1 + len(points)) / reach**2)
        points = points[np.argsort(np.linalg.norm(points - points[:1], axis=1))[:most]]
        first, second = KDTree(points).query_pairs(reach, output_type="ndarray").T
        steps.append(points[first] - points[second])
        count += len(points)
    return np.vstack(steps), count


def fry_plot(
    patterns: Patterns,
    r: float | None = None,
    *,
    model: Model | None = None,
    ax: "plots.Axes | None" = None,
    **style: Any,
) -> "plots.Axes":
    """Draw the steps between close points in the plane. Repulsion leaves a hole round the middle.

    The hole is drawn out along the direction of an anisotropy. `r` is the longest step, by default
    1.5 mean spacings. A `model` adds the curve on which its pair correlation is 1/2.
    """
    if not isinstance(patterns, Patterns) or patterns.window.d != 2 or not len(patterns.points):
        raise InputError(f"{patterns!r} has no points in the plane: pass Patterns with d=2.")
    patterns = patterns.to_host()
    spacing = math.sqrt(len(patterns) * patterns.window.volume / len(patterns.points))
    r = 1.5 * spacing if r is None else checks.positive("r", r)
    steps, _ = close_steps([patterns], r)
    curve = None
    if model is not None and not model._core.is_poisson:
        distances, turns = np.linspace(0, 4 * spacing, 4001), np.linspace(0, 2 * np.pi, 181)
        half = distances[np.argmax(model._core.pcf(distances) >= 0.5)]
        stretch = np.array(getattr(model.base, "stretch", np.eye(2)))
        curve = half * np.column_stack([np.cos(turns), np.sin(turns)]) @ stretch.T
    return plots.steps(np.vstack([steps, -steps]), r, curve, patterns.window, ax, style)
