"""The structure factor, from the wave vectors that fit the box."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gpudpp._core import checks, threads
from gpudpp._core.errors import InputError
from gpudpp._core.quadrature import product
from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic
from gpudpp._native import Stop, hartley
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.box import Box
from gpudpp._statistics.summary import Design, Known, Summary, locations_of
from gpudpp._statistics.theory import structure_factor_of

_MOST_MODES = 2**24
# More at one frequency would make the cost quadratic in the points.
_MODES_PER_FREQUENCY = 128
_VALUES_AT_ONCE = 2**18


class StructureFactor(Summary):
    label = "structure factor S(k)"
    axis = "frequency k, in cycles per unit"

    def __init__(
        self, design: Design, r: ArrayLike | None = None, bandwidth: float | None = None
    ) -> None:
        if not isinstance(design.window, Box):
            raise InputError(f"the structure factor needs a Box, not {design.window}: use one.")
        self.sides = design.window.sides
        lowest = 1 / float(self.sides.max())
        highest = max(3 / design.spacing, 4 * lowest)
        self.r = design.radii(np.linspace(lowest, highest, 48) if r is None else r, 0)
        self.bandwidth = lowest if bandwidth is None else checks.positive("bandwidth", bandwidth)

        self.smoothing = self.bandwidth
        halves = np.floor((self.r.max() + self.bandwidth) * self.sides)
        if np.prod(2 * halves + 1) > _MOST_MODES:
            raise InputError(
                f"frequencies up to {self.r.max():g} take {np.prod(2 * halves + 1):.2g} wave "
                f"vectors in this box, and the limit is {_MOST_MODES:,}. Pass lower ones."
            )
        modes = product([np.arange(-half, half + 1) for half in halves])
        modes = modes[len(modes) // 2 + 1 :]  # one of each opposite pair
        lengths = np.linalg.norm(modes / self.sides, axis=1)
        order = np.argsort(lengths, kind="stable")
        starts = np.searchsorted(lengths[order], self.r - self.bandwidth, side="right")
        sizes = np.searchsorted(lengths[order], self.r + self.bandwidth) - starts
        picks = [
            order[
                start
                + np.linspace(0, size - 1, min(size, _MODES_PER_FREQUENCY)).round().astype(int)
            ]
            for start, size in zip(starts, sizes, strict=True)
        ]
        used, columns = np.unique(np.concatenate(picks), return_inverse=True)
        rows = np.repeat(np.arange(len(self.r)), [len(pick) for pick in picks])
        self.lengths = lengths[used]
        weights = np.maximum(1 - ((self.lengths[columns] - self.r[rows]) / self.bandwidth) ** 2, 0)
        self.smoother = sparse.csr_array((weights, (rows, columns)), (len(self.r), len(used)))
        self.modes = np.ascontiguousarray(np.vstack([modes[used], -modes[used]]).T)

    def parts(self, patterns: Patterns, intensity: Known, stop: Stop) -> list[Floats]:
        if isinstance(intensity, np.ndarray):
            raise InputError("the structure factor needs a constant intensity: pass a number.")
        locations, size = locations_of(patterns) / self.sides, len(self.lengths)
        step = max(1, _VALUES_AT_ONCE // (1 + 2 * size))
        waves, sums = np.empty((step, 2 * size)), np.zeros((len(patterns), 2 * size))
        for row, (start, end) in enumerate(
            zip(patterns.offsets, patterns.offsets[1:], strict=False)
        ):
            for first in range(start, start if stop.requested else end, step):
                some = locations[first : min(first + step, end)]
                hartley(some, self.modes, waves[: len(some)], threads.INSTRUCTION_SET)
                sums[row] += waves[: len(some)].sum(axis=0)
        # The squares of cos + sin at k and at -k average to the squared modulus of exp.
        power = (sums[:, :size] ** 2 + sums[:, size:] ** 2) / 2
        expected = patterns.counts if intensity is None else intensity * patterns.window.volume
        weights = np.broadcast_to(expected, len(patterns))[:, None] * self.smoother.sum(axis=1)
        return [np.asarray(self.smoother @ power.T).T, weights]

    def poisson(self) -> Floats:
        return np.ones(len(self.r))

    def theory(self, model: Isotropic) -> dict[str, Floats]:
        sums = self.smoother @ structure_factor_of(model, self.lengths)
        return {"theory": self.values([sums, self.smoother.sum(axis=1)])}
