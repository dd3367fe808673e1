"""Functions of a model's spectrum as functions of distance, by the fast Hankel transform."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.fft import fht, irfft, rfft

from gpudpp._core.types import Floats
from gpudpp._models.base import SpectralModel, sphere_area
from gpudpp._models.families.family import has_mixture
from gpudpp._models.parameters import standardized
from gpudpp._native import interpolate_in_logs

# Kernels that oscillate are tabulated out to this many of their ranges.
FARTHEST = 400
_SPAN = 64  # of the grid, in the logarithm


class Transform:
    """Frequencies and distances, in units of the model's range, lie on one logarithmic `grid`.

    It is far wider than the distances that are `used`, since the transform joins its ends.
    """

    def __init__(self, model: SpectralModel) -> None:
        self.d, top = model.d, model.top_eigenvalue
        self.unit = (top / model.rho) ** (1 / model.d)
        self.grid, self.used, shape, self.correlation = _tables(standardized(model)[0])
        self.step, self.spectrum = _SPAN / len(self.grid), np.minimum(top * shape, 1.0)
        self.r = self.unit * self.grid[self.used]
        self.rings = not has_mixture(model)

    def of(self, spectra: Floats) -> Floats:
        """Return the inverse Fourier transform at `r` of each row, given as `spectrum` is."""
        half = self.d / 2
        weights, factors = _hankel(len(self.grid), self.d)
        values = irfft(rfft(spectra * weights) * factors)[..., ::-1][..., self.used]
        values = values / (2 * np.pi * self.grid[self.used] * self.unit**2) ** half
        if self.rings:
            for row, spectrum in zip(values, spectra, strict=True):
                self._mend_near_0(row, spectrum)
        return np.asarray(values)

    def at(self, table: Floats, squared: Floats) -> Floats:
        """Interpolate cubically in a table over `r`, at these squared distances."""
        values = np.array(squared, np.float64, order="C")
        interpolate_in_logs(np.ascontiguousarray(table), self.r[0] ** 2, self.step, values)
        return values

    def beyond(self, k: float, power: int) -> float:
        """Integrate a power of the spectral density over frequencies above k."""
        return float(np.append(self._tails(power), 0)[np.searchsorted(self._frequencies, k)])

    def cutoff(self, share: float, power: int) -> float:
        """Return the frequency at which `beyond` is this share of the whole integral."""
        tails = self._tails(power)
        return float(self._frequencies[np.count_nonzero(tails[:-1] > share * tails[0])])

    def reaching(self, value: float) -> float:
        """Return the frequency above which the spectral density is under this value."""
        return float(self._frequencies[np.flatnonzero(self.spectrum[:-1] >= value)[-1] + 1])

    def _mend_near_0(self, values: Floats, spectrum: Floats) -> None:
        """A spectrum with a sharp edge makes the transform ring there, so use Taylor's series."""
        shells = self._shells(spectrum)
        whole, second, fourth = (float(shells @ self.grid**power) for power in (0, 2, 4))
        x2 = self.grid[self.used] ** 2
        x2 = x2[x2 * fourth < 1e-2 * second]
        values[: len(x2)] = whole - x2 * (second - x2 * fourth / (4 * self.d + 8)) / (2 * self.d)

    @property
    def _frequencies(self) -> Floats:
        return np.asarray(self.grid / (2 * np.pi * self.unit))

    def _tails(self, power: int) -> Floats:
        return np.asarray(np.cumsum(self._shells(self.spectrum**power)[::-1])[::-1])

    def _shells(self, spectrum: Floats) -> Floats:
        """Return what each frequency adds to the integral of a function given as `spectrum` is."""
        return np.asarray(sphere_area(self.d) * self.step * spectrum * self._frequencies**self.d)


@lru_cache(maxsize=8)
def _hankel(size: int, d: int) -> tuple[Floats, Any]:
    """The transform is a convolution, and this is its filter, which SciPy would find each time."""
    impulse = np.eye(1, size)[0]
    return _grid(size) ** (d / 2), rfft(fht(impulse, _SPAN / size, d / 2 - 1)[::-1])


def _grid(size: int) -> Floats:
    return np.exp(_SPAN / size * (np.arange(size) - (size - 1) / 2))


@lru_cache(maxsize=32)
def _tables(model: SpectralModel) -> tuple[Floats, slice, Floats, Floats]:
    """Return the grid, its part that is used, the spectrum over its top, and K / rho."""
    top, is_mixture = model.top_eigenvalue, has_mixture(model)
    unit = math.pow(top / model.rho, 1 / model.d)
    # Other kernels oscillate, and some are computed by quadrature, which is slow far out.
    size, farthest = (2560, np.inf) if is_mixture else (40960, FARTHEST)
    grid = _grid(size)
    used = slice(*np.searchsorted(grid, (1e-5, 1e7)))
    spectrum = model.spectral_density(grid / (2 * np.pi * unit)) / top
    x = grid[used]
    correlation = np.append(model.kernel(unit * x[x < farthest]) / model.rho, 0 * x[x >= farthest])
    return grid, used, np.where(spectrum > 1e-100, spectrum, 0), correlation
