"""The exact density at any size: the tile sampler's elimination, with the points given."""

import itertools
import math
from contextlib import suppress
from functools import lru_cache

import numpy as np

from gpudpp._core import threads
from gpudpp._core.errors import InputError
from gpudpp._core.numerics.quadrature import gauss, product
from gpudpp._core.types import Floats, Ints
from gpudpp._engines.cpu.tiles import scoring
from gpudpp._inference.likelihoods.density import Density
from gpudpp._inference.likelihoods.retention import Retention
from gpudpp._models.base import Model, is_isotropic
from gpudpp._models.setting import Setting
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._plan import tiles
from gpudpp._plan.tiles import TilePlan
from gpudpp._spaces.box import Box
from gpudpp._spaces.moments import as_polynomial, has_moments, weights_within
from gpudpp._spectra.basis import Features

_STEP = 100  # between two tolerances that are compared
_FINEST = 0.9e-12
_MOST_DOUBT = 0.5  # past which two results are too far apart for their gap to bound the error


class TileDensity(Density):
    """The exact likelihood by tiles. Raises `InputError` for a model that tiles cannot serve."""

    def __init__(self, setting: Setting, tolerance: float) -> None:
        model, window = setting.base, setting.window
        if not (is_isotropic(model) and tiles.takes(model) and has_moments(window)):
            raise InputError(
                "method='tiles' gives the likelihood of Ginibre and the models with a spectral "
                f"density, in a box, disc or polygon; not of {model} in {window}. Leave it out."
            )
        self.model, self.setting = model, setting
        self.plan = tiles.plan_tiles(model, window, setting.periodic, tolerance)

    def evaluated(self, patterns: Patterns) -> tuple[Floats, None]:
        """A value is -inf if the points are too unlikely for this tolerance."""
        return np.array([self._at(self.plan.tolerance, x) for x in patterns], np.float64), None

    def with_error(self, points: Floats) -> tuple[float, float]:
        """The error is taken from the gap to a rougher result, whose own is far larger.

        Unlikely points have small pivots, which magnify it. For those the tolerance is lowered.
        """
        tolerance = self.plan.tolerance
        scale = 1 + max(len(points), self.model.rho * self.setting.window.volume)
        rougher, value = self._at(_STEP * tolerance, points), self._at(tolerance, points)
        # No tolerance mends the quadrature of a retention that is rough.
        wanted = _MOST_DOUBT if self.setting.model.thinnings else 3 * tolerance * scale
        wanted = min(wanted, _MOST_DOUBT)
        while not abs(value - rougher) <= wanted and tolerance / _STEP > _FINEST:
            try:
                rougher, value = value, self._at(tolerance / _STEP, points)
            except InputError:
                break
            tolerance /= _STEP
        if not (gap := abs(value - rougher)) <= _MOST_DOUBT:
            raise InputError(
                f"a pattern is too unlikely under {self.model} for its likelihood to be found: "
                f"even at tolerance={tolerance:g}, a gap or a clump in it has a chance that is "
                "lost in the kernel's error. Use a less repulsive model, or leave that part out of "
                "the window."
            )
        return value, 2 * gap + tolerance * scale

    def _at(self, tolerance: float, points: Floats) -> float:
        model, window = self.setting.model, self.setting.window
        plan = tiles.plan_tiles(self.model, window, self.setting.periodic, tolerance)
        with np.errstate(divide="ignore"):
            kept = float(np.log(model.chances(points, window.bounds)).sum())
        return kept + _log_density(_Known(plan, points, model if model.thinnings else None))


def _log_density(known: "_Known") -> float:
    plan = known.plan
    if known.capacity > len(plan.basis.kernel):
        return -math.inf

    def total(_: None, stop: Stop) -> float:
        sums = [-len(known.points) * math.log(math.prod(plan.sides))]
        with scoring(plan, known, threads.worker_count(None) if plan.size > 16 else 1) as rounds:
            for drawn in rounds.run(0, range(1), stop):
                if drawn.found["skipped"].any():
                    return -math.inf
                sums += drawn.found["log_density"].tolist()
        return math.fsum(sums)

    (value,) = threads.in_order(total, [None], 1)
    return value


class _Known:
    def __init__(self, plan: TilePlan, points: Floats, thinned: Model | None) -> None:
        self.plan, self.thinned, lower = plan, thinned, plan.window.bounds.lower
        scaled, corners = (points - lower) / plan.sides, lower + plan.cells * plan.sides
        owners = _owners(plan, scaled)
        order = np.argsort(owners, kind="stable")
        self.points = (scaled - plan.cells[owners])[order]
        self.starts = np.searchsorted(owners[order], np.arange(plan.size + 1))
        self.capacity = int(np.diff(self.starts).max())
        self.is_cut = ~(plan.periodic | plan.window._covers(corners, corners + plan.sides))

    def points_in(self, tile: int) -> Floats:
        return self.points[self.starts[tile] : self.starts[tile + 1]]

    def cut_of(self, tile: int) -> Features | None:
        cell = self.plan.cells[tile]
        if self.thinned:
            return _root_of_gram(self.plan, cell, self.thinned)
        if not self.is_cut[tile]:
            return None
        if isinstance(self.plan.window, Box):  # whose tiles along one side are all cut alike
            cell = cell * (cell == np.subtract(self.plan.counts, 1))
        return _cut(self.plan, tuple(cell.tolist()))


def _owners(plan: TilePlan, scaled: Floats) -> Ints:
    """A point on the window's edge may lie just outside its tiles."""
    owners = np.full(len(scaled), -1)
    for nudge in itertools.product((0, -1e-3, 1e-3), repeat=scaled.shape[1]):
        cells = np.floor(scaled[owners < 0] + nudge).astype(np.int64)
        owners[owners < 0] = plan.tiles_at(np.clip(cells, 0, np.subtract(plan.counts, 1)))
    return owners


@lru_cache(maxsize=128)
def _cut(plan: TilePlan, cell: tuple[int, ...]) -> Features:
    return _root_of_gram(plan, np.array(cell), None)


def _root_of_gram(plan: TilePlan, cell: Ints, thinned: Model | None) -> Features:
    """Factor the modes' inner products over the tile's part of the window, with the retention."""
    box, orders = plan.window.bounds, [2 * p - 1 for p in plan.basis.degrees]
    lower = np.asarray(box.lower + cell * np.array(plan.sides))
    shares = np.clip((box.upper - lower) / plan.sides, 1e-12, 1)
    sides, axes = shares * plan.sides, [gauss(n)[0] for n in orders]
    weights = shares.prod() * weights_within(plan.window, lower, sides, orders)
    if thinned and len(thinned.thinnings) == 1 and not callable(raster := thinned.thinnings[0]):
        weights *= as_polynomial(raster, box, lower, sides, orders)
    elif thinned:
        retention = Retention.of(Setting(thinned, plan.window, False))
        level = min(max(0, round(math.log(1e-3 / plan.tolerance, 30))), 3)
        by_pixels = retention.on_cells(lower[None], sides, orders, level).ravel()
        at_nodes = retention.at(lower + sides * product(axes))  # exact, unless it jumps
        is_smooth = np.abs(by_pixels - at_nodes).max() <= 0.02 * by_pixels.max()
        weights *= at_nodes if is_smooth else by_pixels
    modes = plan.basis.on_grid([share * x for share, x in zip(shares, axes, strict=True)])
    gram = modes.conj().T * weights @ modes
    with suppress(np.linalg.LinAlgError):
        return np.linalg.cholesky(gram).conj().T
    values, vectors = np.linalg.eigh(gram)
    return np.asarray(np.sqrt(np.maximum(values, 0))[:, None] * vectors.conj().T)
