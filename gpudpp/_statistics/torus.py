"""The law of a stationary model on a torus, whose kernel is the sum of its periodic images."""

from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage
from scipy.interpolate import CubicSpline

from gpudpp._core import checks
from gpudpp._core.numerics.quadrature import panels, product
from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic, SpectralModel, has_spectrum, sphere_area
from gpudpp._models.families.family import has_mixture, mixture_of
from gpudpp._spaces.box import Box, Space
from gpudpp._spectra.fourier import FourierBasis

_NEGLIGIBLE = 1e-9  # of the kernel, as a share of rho
_STEPS, _MARGIN = 24, 8  # the fewest nodes of the table over half a side, and those beyond it


def as_seen_in(model: Isotropic, window: Space, periodic: bool) -> Isotropic:
    """Return the model as the patterns of this window show it."""
    if not (periodic and has_spectrum(model)):
        return model
    sides = tuple(window.bounds.sides)
    return _on_torus(model, sides)


@lru_cache(maxsize=8)
def _on_torus(model: SpectralModel, sides: tuple[float, ...]) -> "OnTorus":
    return OnTorus(model, np.array(sides))


class OnTorus(Isotropic):
    """`rho` is the torus's own intensity, and `kernel` the root mean square over directions.

    So `pcf`, `ripley_k` and `number_variance` are those of the torus, as is `matrix`.
    """

    def __init__(self, model: SpectralModel, sides: Floats) -> None:
        self.model, self.sides, self.d = model, sides, model.d
        self._effects: dict[float, CubicSpline] = {}
        if has_mixture(model):
            # Such a kernel only falls, so the nearest image is the largest.
            self._has_images = bool(model.kernel(sides.min() / 2) > _NEGLIGIBLE * model.rho)
            excess = self._images_on([np.zeros(1)] * self.d).item() if self._has_images else 0.0
        else:
            self._has_images, excess = True, self._excess_of_modes()
        # Ten digits are the same on every machine, and so are the sums that they scale.
        is_same = abs(excess) < _NEGLIGIBLE * model.rho
        self.rho = model.rho if is_same else float(f"{model.rho + excess:.10g}")

    def kernel(self, r: ArrayLike) -> Floats:
        r = checks.distances("r", r)
        longest, side = float(r.max(initial=0)), float(self.sides.min())
        if not self._has_images and longest <= side / 2:
            return self.model.kernel(r)
        reach = side * 2.0 ** np.ceil(np.log2(max(longest / side, 1e-6)))
        squares = self.model.kernel(r) ** 2 + self._effect_within(reach)(r)
        return np.asarray(np.sqrt(np.maximum(squares, 0)))

    def matrix(self, x: Floats, y: Floats) -> Floats:
        return self._at(x[:, None] - y)

    def is_like_the_plane(self, modes: Floats) -> bool:
        """Whether the model's own structure factor holds at these wave vectors."""
        return not self._has_images and _are_whole(modes)

    def scattering(self, modes: Floats) -> Floats:
        """Return the structure factor at wave vectors with so many waves along each side."""
        _, eigenvalues = self._spectrum
        shape = [2 * size - 1 for size in eigenvalues.shape]
        # The sum of lambda(j) lambda(j + q) over the modes j, for each q from the lowest.
        power = np.abs(fft.rfftn(eigenvalues, shape)) ** 2
        overlaps = fft.fftshift(fft.irfftn(power, shape)) / (self.rho * self.sides.prod())
        places = modes + np.subtract(eigenvalues.shape, 1)
        if _are_whole(modes):
            return np.asarray(1 - ndimage.map_coordinates(overlaps, np.rint(places).T, order=0))
        found = np.empty(len(modes))
        for row, place in enumerate(places):
            summed = overlaps
            for centre in place:  # any other wave is a sum of whole ones, with Fejer's weights
                summed = np.tensordot(np.sinc(np.arange(len(summed)) - centre) ** 2, summed, 1)
            found[row] = 1 - summed
        return found

    def _excess_of_modes(self) -> float:
        """Return what the modes add to rho. Those too far to list are as dense as in the plane."""
        modes, values = self._leading
        if self._is_summed_by_modes:
            return float(values.sum() / self.sides.prod() - self.model.rho)
        lengths = np.linalg.norm(modes / self.sides, axis=1)
        k, weights = panels(lengths.max() * np.linspace(0, 1, 2049), order=4)
        shells = sphere_area(self.d) * k ** (self.d - 1) * weights * self.model.spectral_density(k)
        fades = [np.exp(-((5 * x / lengths.max()) ** 2)) for x in (lengths, k)]
        return float(values @ fades[0] / self.sides.prod() - shells @ fades[1])

    @cached_property
    def _leading(self) -> tuple[Floats, Floats]:
        return FourierBasis(self.model.spectral_density, Box(0 * self.sides, self.sides)).leading()

    @cached_property
    def _spectrum(self) -> tuple[list[Floats], Floats]:
        """The modes along each axis, and the array of their eigenvalues."""
        modes, values = self._leading
        matters = values > 1e-12 * values.max()
        places = np.rint(modes[matters] - modes[matters].min(axis=0)).astype(np.int64)
        eigenvalues = np.zeros(places.max(axis=0) + 1)
        eigenvalues[tuple(places.T)] = values[matters]
        return [np.arange(size) - (size - 1) / 2 for size in eigenvalues.shape], eigenvalues

    @cached_property
    def _is_summed_by_modes(self) -> bool:
        """A spectrum too wide to list belongs to a narrow kernel, whose nearest images suffice."""
        if has_mixture(self.model):
            return False
        modes, values = self._leading
        lengths = np.linalg.norm(modes / self.sides, axis=1)
        return bool(values[lengths > 0.9 * lengths.max()].sum() <= 1e-6 * values.sum())

    def _images_on(self, axes: list[Floats]) -> Floats:
        """Return what the other images add to the kernel, on the grid with these axes."""
        x, shape = product(axes), [len(axis) for axis in axes]
        if has_mixture(self.model):
            mixture = mixture_of(self.model)
            total = nearest = mixture.heights
            for axis, side in zip(axes, self.sides, strict=True):
                factors = mixture.nearest_image(axis)
                nearest = nearest[..., None, :] * factors
                total = total[..., None, :] * (factors + mixture.other_images(axis, side))
            return np.asarray((total - nearest).sum(axis=-1))
        if not self._is_summed_by_modes:
            shifts = product([np.arange(-1.0, 2)] * self.d) * self.sides
            lengths = np.linalg.norm(x[:, None] + shifts[shifts.any(axis=1)], axis=2)
            return np.reshape(self.model.kernel(lengths).sum(axis=1), shape)
        modes, total = self._spectrum
        for axis, waves, side in zip(axes, modes, self.sides, strict=True):
            cosines = np.cos(2 * np.pi / side * np.outer(waves, axis))
            total = np.tensordot(total, cosines / side, (0, 0))
        return np.asarray(total - self.model.kernel(np.linalg.norm(x, axis=1)).reshape(shape))

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """The spline of what the images add, which is smooth, and its step along each axis."""
        counts = np.full(self.d, _STEPS)
        if self._is_summed_by_modes:
            counts = np.maximum(counts, 2 * np.array(self._spectrum[1].shape))
        steps = self.sides / 2 / counts
        axes = [step * np.arange(n + _MARGIN) for step, n in zip(steps, counts, strict=True)]
        return ndimage.spline_filter(self._images_on(axes), 3, mode="mirror"), steps

    def _at(self, apart: Floats) -> Floats:
        """Return the kernel between points that are so far apart along each axis."""
        turns = np.rint(apart / self.sides)
        nearest = np.abs(apart - turns * self.sides)
        values = self.model.kernel(np.linalg.norm(nearest, axis=-1))
        if not self._has_images:
            return values
        spline, steps = self._table
        places = np.moveaxis(nearest / steps, -1, 0)
        values = values + ndimage.map_coordinates(spline, places, mode="mirror", prefilter=False)
        if self._is_summed_by_modes:  # an even number of modes changes sign with each turn
            values *= np.cos(2 * np.pi * turns @ [axis[0] for axis in self._spectrum[0]])
        return np.asarray(values)

    def _effect_within(self, reach: float) -> CubicSpline:
        """Return what the torus adds to the square of the kernel, averaged over directions."""
        if reach not in self._effects:
            spacings = reach * self.rho ** (1 / self.d)
            count = int(min(64 + 24 * spacings, (2**16, 1024, 256)[self.d - 1]))
            knots = reach * np.linspace(0, 1, count) ** 2
            size = int(min(8 + 6 * spacings, (1, 128, 32)[self.d - 1]))
            directions, weights = _directions(self.d, size)
            squares = self._at(knots[:, None, None] * directions) ** 2 @ weights
            self._effects[reach] = CubicSpline(knots, squares - self.model.kernel(knots) ** 2)
        return self._effects[reach]


def _are_whole(modes: Floats) -> bool:
    return bool(np.abs(modes - np.rint(modes)).max(initial=0) < 1e-9)


def _directions(d: int, size: int) -> tuple[Floats, Floats]:
    """Return a rule for the mean over the unit sphere of a function that is even on each axis."""
    if d == 1:
        return np.ones((1, 1)), np.ones(1)
    angle = np.pi / 2 / size * np.arange(0.5, size)
    circle = np.column_stack([np.cos(angle), np.sin(angle)])
    if d == 2:
        return circle, np.full(size, 1 / size)
    height, weights = panels(np.array([0.0, 1.0]), order=size)
    rings = (np.sqrt(1 - height**2)[:, None, None] * circle).reshape(-1, 2)
    return np.column_stack([rings, np.repeat(height, size)]), np.repeat(weights / size, size)
