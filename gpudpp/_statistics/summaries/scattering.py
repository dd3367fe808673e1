"""The structure factor, from given wave vectors or those that fit the box round the window."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.interpolate import CubicSpline

from gpudpp._core import checks, threads
from gpudpp._core.errors import InputError
from gpudpp._core.memory import available_bytes
from gpudpp._core.types import Floats
from gpudpp._engines.cuda.summaries import Smoother, wave_sums
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._models.base import Isotropic
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.box import Box
from gpudpp._spaces.transforms import mean_waves
from gpudpp._statistics.edges import geometry, locations_of, packed_geometry
from gpudpp._statistics.resident import measured
from gpudpp._statistics.summaries import fourier_sums, tapers
from gpudpp._statistics.summaries.blurring import blurred_structure_factor, with_estimated_intensity
from gpudpp._statistics.summaries.summary import Design, Known, Summary
from gpudpp._statistics.torus import OnTorus

# The lattice of wave vectors is searched if it has no more than this, or so many for each point.
_MOST_MODES, _MODES_PER_POINT = 2**24, 512
_MOST_TERMS = 2**23  # of a pattern's sums, past which transforms are quicker
_KNOTS = 4096  # between which the theory is interpolated


class StructureFactor(Summary):
    label = "structure factor S(k)"
    axis = "frequency k, in cycles per unit"
    is_lattice = True
    is_tapered = False
    mean_waves: fourier_sums.Sums | None = None  # of the window, unless they vanish

    def __init__(
        self,
        design: Design,
        r: ArrayLike | None = None,
        bandwidth: float | None = None,
        wave_vectors: ArrayLike | None = None,
        taper: bool = False,
    ) -> None:
        self.design, self.is_tapered = design, checks.flag("taper", taper)
        has_edge = isinstance(design.window, Box) and not design.periodic
        if taper and not has_edge:
            raise InputError("taper=True needs a Box that is not periodic: leave it out.")
        self.floor = (
            tapers.floor_of(design.window.bounds.sides, design.rho, taper) if has_edge else None
        )
        self.sides, points = design.window.bounds.sides, design.rho * design.window.volume
        if wave_vectors is None:
            self._set_lattice(design, r, bandwidth)
        elif r is None and bandwidth is None:
            vectors = checks.wave_vectors("wave_vectors", wave_vectors, design.window.d)
            self.r = self.lengths = np.linalg.norm(vectors, axis=1)
            self.modes = vectors * self.sides
            self.smoother = sparse.eye_array(len(vectors), format="csr")
            self.is_lattice = False
            self.error = fourier_sums.ERROR * fourier_sums.suits_transform(points, self.modes)
        else:
            raise InputError("wave_vectors takes the place of r and bandwidth: leave those out.")
        if taper or not (self.is_lattice and isinstance(design.window, Box)):
            plain = partial(mean_waves, design.window, self.modes / self.sides)
            self.mean_waves = tapers.mean_waves(self.modes) if taper else plain()
            self.error = fourier_sums.ERROR if self.is_lattice else self.error
            self.suits_device = False

    def _set_lattice(self, design: Design, r: ArrayLike | None, bandwidth: float | None) -> None:
        lowest = 1 / float(self.sides.max())
        highest = max(3 / design.spacing, 4 * lowest)
        self.r = design.radii(np.linspace(lowest, highest, 48) if r is None else r, 0)
        self.bandwidth = lowest if bandwidth is None else checks.positive("bandwidth", bandwidth)

        self.smoothing = self.bandwidth
        modes, lengths = self._modes_near(design)
        order = np.argsort(lengths, kind="stable")
        starts = np.searchsorted(lengths[order], self.r - self.bandwidth, side="right")
        sizes = np.searchsorted(lengths[order], self.r + self.bandwidth) - starts
        self._check_fits(sizes.sum())
        picks = [order[start : start + size] for start, size in zip(starts, sizes, strict=True)]
        used, columns = np.unique(np.concatenate(picks), return_inverse=True)
        rows = np.repeat(np.arange(len(self.r)), [len(pick) for pick in picks])
        self.lengths, self.modes = lengths[used], modes[used]
        weights = np.maximum(1 - ((self.lengths[columns] - self.r[rows]) / self.bandwidth) ** 2, 0)
        self.smoother = sparse.csr_array((weights, (rows, columns)), (len(self.r), len(used)))
        self.terms = len(used) * design.rho * design.window.volume  # for each pattern
        self.error = fourier_sums.ERROR if self.terms > _MOST_TERMS else 0.0
        # A GPU has no use for transforms, unless it must give the CPU's bits.
        self.suits_device = not self.error or (design.rounding == "quick" and self.terms < 2**36)

    def parts(self, patterns: Patterns, intensity: Known, stop: Stop) -> list[Floats]:
        if isinstance(intensity, np.ndarray):
            raise InputError("the structure factor needs a constant intensity: pass a number.")
        mean = patterns.counts if intensity is None else intensity * patterns.window.volume
        expected = np.broadcast_to(mean, len(patterns))
        matrix, step = self.smoother, max(1, 2**18 // (1 + 2 * len(self.modes)))
        starts, columns = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)

        def on_device(batch: DeviceBatch) -> Floats:
            smoother = Smoother(self.modes, step, starts, columns, matrix.data)
            return wave_sums(batch, packed_geometry(patterns.window), smoother, stop)

        def on_host(some: Patterns) -> Floats:
            given = locations_of(some) / self.sides, some.offsets, self.modes
            sums = np.empty((len(some), len(self.r)))
            if self.error or self.mean_waves is not None:
                weights = tapers.heights(given[0]) if self.is_tapered else np.ones(len(given[0]))
                found = (
                    fourier_sums.on_lattice(*given, weights, stop)
                    if self.is_lattice
                    else fourier_sums.at_any(*given, weights, self.error > 0, stop)
                )
                for row, waves, count in zip(sums, found, expected, strict=False):
                    waves -= 0 if self.mean_waves is None else count * self.mean_waves
                    row[:] = matrix @ np.abs(waves) ** 2
            else:
                geometry(some.window).wave_sums(
                    *given, step, starts, columns, matrix.data, sums, threads.INSTRUCTION_SET, stop
                )
            return sums

        sums = measured(patterns, self.label, on_device, on_host)
        return [sums, expected[:, None] * self._uniform_powers(intensity is not None)]

    def poisson(self) -> Floats:
        return np.ones(len(self.r))

    def theory(self, model: Isotropic) -> dict[str, Floats]:
        return self._theory(model, True)

    def theory_without_intensity(self, model: Isotropic) -> dict[str, Floats]:
        return self._theory(model, self.mean_waves is None)

    def _theory(self, model: Isotropic, is_known: bool) -> dict[str, Floats]:
        law = self.design.law(model)
        if isinstance(law, OnTorus) and not law.is_like_the_plane(self.modes):
            return {"theory": self._smoothed(law.scattering(self.modes))}
        if len(self.lengths) > _KNOTS and np.ptp(self.lengths) > 0:
            knots = np.linspace(self.lengths.min(), self.lengths.max(), _KNOTS)
            values = CubicSpline(knots, model.structure_factor(knots))(self.lengths)
        else:
            values = model.structure_factor(self.lengths)
        if self.design.periodic:
            return {"theory": self._smoothed(values)}
        window, k = self.design.window, self.modes / self.sides
        powers = blurred_structure_factor(model, window, k, self.is_tapered)
        if not is_known:
            powers = with_estimated_intensity(model, window, k, powers, self.is_tapered)
        blurred = self.values([np.asarray(self.smoother @ powers), self._uniform_powers(is_known)])
        return {"theory, smoothed": blurred, "theory": self._smoothed(values)}

    def _uniform_powers(self, is_known: bool) -> Floats:
        """Return the sums for each uniform point. An estimated mean takes some of their power."""
        left = np.ones(len(self.modes))
        if not is_known and self.mean_waves is not None:
            left -= np.abs(self.mean_waves) ** 2
        return np.asarray(self.smoother @ np.where(left > 1e-12, left, 0))

    def _smoothed(self, values: Floats) -> Floats:
        return self.values([np.asarray(self.smoother @ values), self.smoother.sum(axis=1)])

    def _modes_near(self, design: Design) -> tuple[Floats, Floats]:
        """Return one of each opposite pair of modes near some r, and their lengths."""
        halves = np.floor((self.r.max() + self.bandwidth) * self.sides)
        limit = max(_MOST_MODES, _MODES_PER_POINT * design.rho * design.window.volume)
        if (total := np.prod(2 * halves + 1)) > limit:
            raise InputError(
                f"frequencies up to {self.r.max():g} take {total:.2g} wave vectors in this box, "
                f"and the limit for its points is {limit:.2g}. Pass lower ones."
            )
        shape, rising = tuple(2 * halves.astype(np.int64) + 1), np.append(np.sort(self.r), np.inf)
        modes, lengths, found = [np.zeros((0, len(shape)))], [np.zeros(0)], 0
        for start in range(int(total) // 2 + 1, int(total), 2**18):
            numbers = np.arange(start, min(start + 2**18, int(total)))
            axes = [n - h for n, h in zip(np.unravel_index(numbers, shape), halves, strict=True)]
            norms = np.sqrt(sum((n / side) ** 2 for n, side in zip(axes, self.sides, strict=True)))
            width = self.bandwidth * (1 + 1e-6)
            near = np.flatnonzero(rising[np.searchsorted(rising, norms - width)] <= norms + width)
            modes.append(np.column_stack([axis[near] for axis in axes]))
            lengths.append(norms[near])
            self._check_fits(found := found + len(near))
        return np.concatenate(modes), np.concatenate(lengths)

    def _check_fits(self, terms: int) -> None:
        if 160 * terms > available_bytes():
            raise InputError(
                f"these frequencies take over {terms:,} wave vectors, which is more than memory "
                "holds. Pass fewer, lower ones, or a smaller bandwidth."
            )
