"""The mean and variance of a stationary model's count, from tr K and tr K^2 with no eigenvalues."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np
from scipy.special import ndtri

from gpudpp._core.numerics.quadrature import panels, product
from gpudpp._core.numerics.ripples import followed
from gpudpp._core.types import Floats, Ints
from gpudpp._models.base import Isotropic, SpectralModel, sphere_area
from gpudpp._models.setting import Setting
from gpudpp._models.thinned import rule_for
from gpudpp._models.trends.trend import Trend
from gpudpp._spaces.box import Box, Space
from gpudpp._spectra.spectrum import Spectrum

_NODES, _CELLS = 2**20, 2**16  # on which a retention is seen, and by which places are drawn
_SHIFTS, _PAIR_BITS = 16, 15  # so many shifts of one Sobol set of pairs
_SIGMAS = 4  # the standard errors in a stated error


def exact_traces(setting: Setting) -> Spectrum:
    """The setting's model is isotropic, and its window is not periodic."""
    model, window = cast(Isotropic, setting.model), setting.window
    return Spectrum(np.zeros(1), model.rho * window.volume, model._square_in(window))


def sampled_traces(setting: Setting, on_torus: Spectrum | None) -> Spectrum:
    """Allow for a retention or a stretch, by quasi-random pairs of places.

    The first place follows the retention, and the step to the second follows K^2. A periodic
    setting needs the spectrum of its model before any thinning.
    """
    from scipy.stats.qmc import Sobol

    model, window, box = setting.model, setting.window, setting.window.bounds
    core, d = cast(Isotropic, setting.base._core), window.d
    is_polynomial = any(isinstance(p, Trend) and p.terms.is_polynomial for p in model.thinnings[:1])
    # Such a trend's own rule is Gauss's, whose nodes may leave a cell empty.
    rule = rule_for(model.base if is_polynomial else model, window, _NODES)
    masses = rule.weights * model.chances(rule.nodes, box)
    cells = _Cells(window, rule.nodes, masses)
    stretch = np.array(getattr(setting.base, "stretch", np.eye(d)))
    longest = np.linalg.norm(box.sides) * np.linalg.norm(np.linalg.inv(stretch), 2)
    lengths, within = _lengths(core, float(longest) * (20 if on_torus else 1))
    wrapped = _wrapped_steps(cast(SpectralModel, core), box) if on_torus else None

    def chances(x: Floats) -> Floats:
        values, inside = np.zeros(len(x)), window.contains(x)
        values[inside] = model.chances(x[inside], box)
        return values

    sums = np.zeros((_SHIFTS, 2))  # of the retention, and of its products in pairs
    uniforms = Sobol(2 * d + 2, scramble=False).random_base2(_PAIR_BITS)
    for row, shift in zip(sums, np.random.default_rng(0).random((_SHIFTS, 2 * d + 2)), strict=True):
        u = (uniforms + shift) % 1
        x, volumes = cells.drawn(u[:, 0], u[:, -d:])
        normal, r = ndtri(u[:, 2:-d]), np.interp(u[:, 1] * within[-1], within, lengths)
        steps = (normal * (r / np.linalg.norm(normal, axis=1))[:, None]) @ stretch.T
        y = x + (wrapped(u[:, 1], u[:, 2:-d]) if wrapped else steps)
        y = box.lower + (y - box.lower) % box.sides if setting.periodic else y
        first = volumes * chances(x)
        row[:] = first.mean(), np.mean(first * chances(y))

    kept, doubt = float(masses.sum()), 0.0
    if not rule.follows_pixels:
        kept, doubt = _judged(setting, kept, *_estimate(sums[:, 0]))
    in_pairs, spread = _estimate(sums[:, 1] / np.maximum(sums[:, 0], 1e-300))
    spread += 1 / (_SHIFTS << _PAIR_BITS)
    rho, squares = core.rho, float(within[-1])
    if on_torus:
        rho, squares = on_torus.trace / window.volume, on_torus.trace_of_square / window.volume
        # Steps that are drawn as in all space miss what the kernel's images add to each other.
        spread += 0 if wrapped else abs(1 - within[-1] / squares)
    found = Spectrum(np.zeros(1), rho * kept, squares * kept * in_pairs)
    gap = squares * (kept * spread + doubt * in_pairs)
    return found.beside(
        replace(found, trace=found.trace + rho * doubt, trace_of_square=found.trace_of_square + gap)
    )


def _estimate(values: Floats) -> tuple[float, float]:
    return float(values.mean()), _SIGMAS * float(values.std(ddof=1)) / math.sqrt(_SHIFTS)


def _judged(setting: Setting, by_rule: float, sampled: float, doubt: float) -> tuple[float, float]:
    """Return the retention's integral and its error: the rule's, unless the places deny it."""
    model, window = setting.model, setting.window
    if abs(by_rule - sampled) >= doubt:
        return sampled, doubt if sampled else window.volume / _NODES
    nodes, weights = window._quadrature_within(_CELLS, _NODES)
    gap = abs(by_rule - model.chances(nodes, window.bounds) @ weights)
    return by_rule, float(np.clip(_SIGMAS * gap, doubt / 10, doubt))


def _lengths(model: Isotropic, longest: float) -> tuple[Floats, Floats]:
    """Return close distances, and the integral of K^2 over the ball of each radius."""
    near = model._range * np.geomspace(1e-3, 16, 1024)
    edges = [*followed(model._range), *near, *longest * np.geomspace(1e-12, 1, 320)]
    r, weights = panels(lengths := np.unique(np.minimum(edges, longest)), 8)
    shells = sphere_area(model.d) * model._calm_square(r) * r ** (model.d - 1) * weights
    return lengths, np.append(0, np.cumsum(shells.reshape(-1, 8).sum(axis=1)))


def _wrapped_steps(model: SpectralModel, box: Box) -> Callable[[Floats, Floats], Floats] | None:
    """Return the map from uniform numbers to steps that follow a small torus's own K^2."""
    for in_a_range in (256, 64, 16):
        if (counts := np.ceil(box.sides / model._range * in_a_range)).prod() <= _NODES:
            break
    else:
        return None
    shape, cell = tuple(counts.astype(np.int64)), box.sides / counts
    axes = [np.asarray(np.fft.fftfreq(n), np.float64) for n in shape]
    waves = np.linalg.norm(product(axes) / cell, axis=1)
    sums = np.cumsum(np.fft.ifftn(model.spectral_density(waves).reshape(shape)).real ** 2)

    def steps(picks: Floats, offsets: Floats) -> Floats:
        rows = np.unravel_index(np.searchsorted(sums, picks * sums[-1]), shape)
        return np.asarray((np.column_stack(rows) + offsets - 0.5) * cell)

    return steps


class _Cells:
    """Draws places by the cells of a grid, about as often as the retention there keeps points."""

    def __init__(self, window: Space, nodes: Floats, masses: Floats) -> None:
        box, d = window.bounds, window.d
        sides, left = box.sides.copy(), window.volume / _CELLS
        for done, axis in enumerate(np.argsort(box.sides)):
            sides[axis] = min(sides[axis], left ** (1 / (d - done)))
            left /= sides[axis]
        self._shape = np.minimum(np.ceil(box.sides / sides), 2 ** (60 // d)).astype(np.int64)
        self._lower, self._sides = box.lower, box.sides / self._shape
        is_kept = (masses > 0) | (not masses.any())
        places = ((nodes[is_kept] - box.lower) / self._sides).astype(np.int64)
        self._gather(places, masses[is_kept] + 1e-300)
        # Each cell gives a little to its neighbours, where a patch may reach between the nodes.
        steps = np.indices([3] * d).reshape(d, -1).T - 1
        shares = np.where(steps.any(axis=1), 0.1 / len(steps), 1)
        around = (self._cells[:, None] + steps).reshape(-1, d)
        self._gather(around, np.outer(self._chances, shares).ravel())

    def drawn(self, picks: Floats, offsets: Floats) -> tuple[Floats, Floats]:
        """Return a place for each row of uniform numbers, and one over its density."""
        rows = np.searchsorted(np.cumsum(self._chances)[:-1], picks, "right")
        places = self._lower + (self._cells[rows] + offsets) * self._sides
        return places, self._sides.prod() / self._chances[rows]

    def _gather(self, cells: Ints, masses: Floats) -> None:
        keys = np.ravel_multi_index(tuple(cells.T), tuple(self._shape), "clip")
        keys, rows = np.unique(keys, return_inverse=True)
        self._cells = np.column_stack(np.unravel_index(keys, tuple(self._shape)))
        self._chances = np.bincount(rows, masses) / masses.sum()
