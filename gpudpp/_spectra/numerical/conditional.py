"""The process in a gap, given exactly the points X of an observed part B of the plane.

With b some modes round the gap, K = b A b* + R, and G the modes' inner products over B, it has

    R - [R(., X), b A] T^-1 [R(X, .); b*]        T = [R(X, X), b(X) A; b(X)*, G A - I]

The remainder R has small eigenvalues, and is kept to first order. More modes, from further round
the gap, are taken until the kernel settles.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import cast

import numpy as np

from gpudpp._core.errors import LimitError
from gpudpp._core.numerics.quadrature import gauss, product
from gpudpp._core.types import Floats
from gpudpp._models.anisotropic import straightened
from gpudpp._models.base import Model, has_spectrum
from gpudpp._models.setting import Setting
from gpudpp._models.thinned import Thinned
from gpudpp._spaces import cubature
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.moments import weights_within
from gpudpp._spaces.outlines import outline_of, window_of
from gpudpp._spaces.polygon import Polygon
from gpudpp._spectra.basis import Features, FiniteBasis
from gpudpp._spectra.numerical import block_modes, nystrom
from gpudpp._spectra.numerical.interpolation import InterpolatedBasis, Interpolation
from gpudpp._spectra.numerical.landmarks import LandmarkBasis, tabulated_matrix

MOST_MODES, _MOST_DEGREE = 4500, 160
_MOST_NODES = 2000  # of the polynomials on a gap
_WIDENING, _LEVELS = 1.3, 16


@dataclass(frozen=True, eq=False, repr=False)
class Conditional(Model):
    """An isotropic `model`, perhaps thinned by functions, given that `seen` holds just `points`."""

    model: Model
    gap: Space
    seen: Space
    points: Floats
    tolerance: float
    allowed: float  # the error that will do, if the tolerance is out of reach
    d = 2
    eigenfunctions_on = "gap"

    @property
    def rho(self) -> float:
        return float(self.model._core.rho)

    @property
    def top_eigenvalue(self) -> float:
        """That of the model, which tells the planner how hard it is to couple."""
        return float(self.model._core.top_eigenvalue)

    @property
    def _sought(self) -> float:
        return min(self.allowed, max(self.tolerance, 1e-3))

    def planning_seconds(self) -> float:
        """Return about the time that `basis` takes, which a rough kernel makes long."""
        cut = self._sought * self.top_eigenvalue / 16
        modes = block_modes.count_of(self.model._core, self.gap.bounds.sides.tolist(), cut)
        return 0.5 + (modes / 300) ** 3

    def near(self, reach: float) -> tuple[Box, Space | None, Floats]:
        """Return the box within this reach of the gap's, and what was observed in it."""
        return (box := surroundings(self.gap, self.seen, reach)), *self.within(box)

    def within(self, box: Box) -> tuple[Space | None, Floats]:
        part = window_of(outline_of(self.seen).intersection(outline_of(box)), 0)
        return part, self.points[box.contains(self.points)]

    @cached_property
    def solved(self) -> "Solved":
        """The kernel at the first level that agrees with the one before, or else at the last."""
        core, probes = self.model._core, self._probes()
        top, found = core.top_eigenvalue, None
        values: Features | None = None
        for level in range(_LEVELS):
            reach = (top / core.rho) ** 0.5 * (top - 0.2 * math.log(self._sought))
            cut = min(0.3 * math.sqrt(self._sought * top), 0.5 * top) / 1.5**level
            box, part, points = self.near(reach * _WIDENING**level)
            degrees = [block_modes.degree_of(block_modes.band_of(core, cut), s) for s in box.sides]
            size = block_modes.count_of(core, box.sides.tolist(), cut) + len(points)
            if size > MOST_MODES or max(degrees) > _MOST_DEGREE:
                break
            found, before = Solved(self.model, self.gap.bounds, box, part, points, cut), values
            values = found.matrix(probes, probes)
            if before is not None:
                found.error = 1.5 * float(np.abs(values - before).max()) / core.rho
                if found.error <= self._sought:
                    break
        # With no modes at all, the error is what the repulsion of the void would add.
        if top < 0.5 and not (found and found.error < 2 * top):
            box, _, points = self.near(8 * (top / core.rho) ** 0.5)
            if len(points) <= MOST_MODES:
                found = Solved(self.model, self.gap.bounds, box, None, points, 0)
                found.error = 2 * top
        if found is None or found.error == math.inf:
            raise self.out_of_reach("")
        return found

    def matrix(self, x: Floats, y: Floats) -> Features:
        return self.solved.matrix(x, y)

    def basis(self) -> FiniteBasis:
        """Return its eigenfunctions in the gap, as sums of the kernel's own few functions."""
        if (solved := self.solved).error > self.allowed:
            raise self.out_of_reach(f"the error stays at {solved.error:.2g}, since ")
        # Its own error may carry an eigenvalue of 1 past that.
        factor, tolerance = 1 - solved.error / 4, max(self._sought, solved.error)

        def within(tolerance: float, most: float) -> FiniteBasis:
            nodes = int(min(most, nystrom.MOST_NODES))
            return nystrom.solve(
                lambda x, y: factor * solved.matrix(x, y), self.gap, tolerance, nodes
            ).basis

        quickly = partial(within, tolerance, max(512, 32 * self.rho * self.gap.volume))
        basis = nystrom.first_within(
            self.allowed, [quickly, partial(within, self.allowed, math.inf)]
        )
        if not isinstance(basis, LandmarkBasis):
            return basis
        landmarks, error = basis.landmarks, max(basis.error, solved.error)
        turn = factor * np.vstack([basis.turn, -solved.columns(landmarks) @ basis.turn])

        def primitives(x: Floats) -> Features:
            return np.hstack([solved.plain(x, landmarks), solved.rows(x)])

        rest = self.gap, basis.probes
        # Those of a smooth kernel are far quicker as polynomials.
        if (grid := solved.grid) is not None:
            values, probes = primitives(grid.nodes) @ turn, self._probes()
            misses = (grid(probes) @ values - primitives(probes) @ turn) * basis.eigenvalues**0.5
            miss = 2 * float(np.linalg.norm(misses, axis=1).max()) / math.sqrt(self.rho)
            if miss < self.allowed - error:
                return InterpolatedBasis(basis.eigenvalues, grid, values, *rest, error + miss)
        return LandmarkBasis(
            basis.eigenvalues, lambda x, _: primitives(x), turn, turn, *rest, error
        )

    def out_of_reach(self, cause: str) -> LimitError:
        return LimitError(
            f"an error of {self.allowed:g} is out of reach for {self.model} in this gap: {cause}"
            f"the gap and the surroundings that it feels need over {MOST_MODES:,} modes. Use a "
            "smaller gap, or fewer of the observed points round it."
        )

    def _probes(self) -> Floats:
        """Return points all over the gap, and along its edge, where the surroundings tell most."""
        inner, edge = self.gap._quadrature(128)[0], self.gap._edge(1024)
        return np.vstack([each[:: 1 + len(each) // 150] for each in (inner, edge)])

    def __repr__(self) -> str:
        return f"{self.model} given {len(self.points):,} observed points"


class Solved:
    """The kernel before any thinning of the gap: `plain`, less `rows` times `columns`.

    Over a small gap, a `grid` of fewer polynomials stands for the modes.
    """

    error = math.inf

    def __init__(
        self, model: Model, gap: Box, box: Box, seen: Space | None, points: Floats, cut: float
    ):
        core, self.centre, self.points = model._core, box.lower + box.sides / 2, points
        self.rho, self.size, count = core.rho, 0, len(points)
        self.kernel = tabulated_matrix(core, box.sides) if has_spectrum(core) else core.matrix
        self.grid: Interpolation | None = None
        self.at: Callable[[Floats], Features] = lambda x: np.zeros((len(x), 0))
        operator = gram = np.zeros((0, 0))
        if seen is not None:
            modes = block_modes.modes_for(core, tuple(box.sides.tolist()), (False,) * 2, cut)
            band = block_modes.band_of(core, cut)
            operator = modes.operator
            self.size = len(modes.operator)
            gram = self._gram(model, modes, seen, band)
            self.at = lambda x: modes.at(x - self.centre)
            orders = [block_modes.degree_of(band, side) + 9 for side in gap.sides]
            self.grid = Interpolation(gap, orders) if math.prod(orders) <= _MOST_NODES else None
        at = self.at(points)
        walked, identity = at @ operator, np.eye(self.size)
        top = [self.plain(points, points) - walked @ at.conj().T, walked]
        whole = np.block([top, [at.conj().T, gram @ operator - identity]])
        to_modes = identity
        if self.grid is not None and len(self.grid.nodes) < self.size:
            to_modes, self.at = self.at(self.grid.nodes), self.grid
        back = to_modes.conj().T
        right = np.block([[np.eye(count), -walked @ back], [np.zeros((self.size, count)), back]])
        first, second = np.vsplit(np.linalg.solve(whole, right), [count])
        second[:, count:] += back
        self.mixing = np.vstack([first, to_modes @ (operator @ second - walked.conj().T @ first)])

    def _gram(
        self, model: Model, modes: block_modes.BlockModes, seen: Space, band: float
    ) -> Features:
        within = seen.bounds
        orders = [2 * block_modes.degree_of(band, side) + 4 for side in within.sides]
        lower, sides = np.array(within.lower), within.sides
        axes = [a + s * gauss(n)[0] for a, s, n in zip(lower, sides, orders, strict=True)]
        weights = weights_within(seen, lower, sides, orders) * model.chances(product(axes), within)
        axes = [x - middle for x, middle in zip(axes, self.centre, strict=True)]
        return np.asarray(modes.gram(axes, within.volume * weights.reshape(1, *orders))[0])

    def plain(self, x: Floats, y: Floats) -> Features:
        return np.asarray(self.kernel(x - self.centre, y - self.centre))

    def rows(self, x: Floats) -> Features:
        return np.hstack([self.plain(x, self.points), self.at(x)])

    def columns(self, y: Floats) -> Features:
        return np.asarray(self.mixing @ self.rows(y).conj().T)

    def diagonal(self, x: Floats) -> Floats:
        parts = np.array_split(x, 1 + len(x) // 2048)
        taken = [np.einsum("ij,ji->i", self.rows(part), self.columns(part)).real for part in parts]
        return np.asarray(np.maximum(self.rho - np.concatenate(taken), 0))

    def matrix(self, x: Floats, y: Floats) -> Features:
        if len(x) < len(y):
            return self.matrix(y, x).conj().T
        return np.asarray(self.plain(x, y) - self.rows(x) @ self.columns(y))


class _Intricate(Polygon):
    """A gap whose rules have few nodes however many its corners, as where a disc bounds it."""

    def _quadrature(self, size: int) -> tuple[Floats, Floats]:
        return cubature.compact(self.geometry, 2 * size)

    def _edge(self, size: int) -> Floats:
        points = super()._edge(size)
        return points[:: 1 + len(points) // (8 * math.isqrt(size))]


def surroundings(gap: Space, seen: Space, reach: float) -> Box:
    """Return the box within this reach of the gap's, as far as the observed part goes."""
    gap, seen = gap.bounds, seen.bounds
    lower = np.maximum(np.subtract(gap.lower, reach), np.minimum(gap.lower, seen.lower))
    return Box(lower, np.minimum(np.add(gap.upper, reach), np.maximum(gap.upper, seen.upper)))


def conditional_of(
    setting: Setting, seen: Space, points: Floats, tolerance: float, allowed: float
) -> Conditional:
    """Return the process in the setting's window, which is the gap, in an isotropic frame."""
    straight, frame = straightened(setting)
    if frame is not None:
        seen, points = cast(Space, frame.preimage(seen)), frame.back(points)
    model = straight.base
    if setting.model.thinnings:
        box = setting.window.bounds  # which only a constant retention is given
        moved = frame.forward if frame else np.asarray
        model = Thinned(model, lambda x: setting.model.chances(moved(x), box))
    gap = straight.window
    gap = _Intricate(gap.geometry) if isinstance(gap, Polygon) and gap._corners > 64 else gap
    return Conditional(model, gap, seen, points, tolerance, max(tolerance, allowed))
