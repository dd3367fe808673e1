"""The tables that all models of one spectrum's shape and top eigenvalue share, whatever the scale.

A family's model is a thinning of any with the same range and a higher intensity. So it is drawn at
the next of a few top eigenvalues and then thinned, which is exact, and lists need few tables.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, cast

import numpy as np

from gpudpp._core import blas
from gpudpp._core.errors import LimitError
from gpudpp._core.types import Floats
from gpudpp._models.base import SpectralModel, sphere_area
from gpudpp._models.families.family import Family, Shapes
from gpudpp._plan.axis.half_space import HalfLines, Sheets, Spectrum, TooLargeError
from gpudpp._plan.axis.slack import Gaps, gaps_of
from gpudpp._plan.axis.splines import Grid

_USUAL_TOLERANCE = 1e-6  # a looser one only shortens the reach
# Within these distances, by dimension, the tables reach until the gap is far below the tolerance.
_CHEAP_REACH, _FAR_BELOW = (24.0, 10.0, 5.3), 1e-4
_MOST_COEFFICIENTS = 8e6
_FINENESS = 0.62 * 1.3 ** np.arange(7)


def top_drawn(tops: Any) -> Any:
    """Return the top eigenvalue at which a family's model is drawn."""
    steps = np.minimum(1 / 32, 2.0 ** np.floor(np.log2(tops)) / 4)
    return np.ceil(tops / steps * (1 - 1e-12)) * steps


def is_scalable(model: SpectralModel) -> bool:
    """Return whether the model's spectrum is its family's shape, stretched and scaled."""
    return type(model).spectral_density is Family.spectral_density


def shapes_of(model: Any) -> Shapes:
    """Return a family's parameters but for its intensity and range."""
    return cast(Family, model)._shapes_in(vars(model))


def tables_for(model: SpectralModel, tolerance: float) -> "Tables":
    if is_scalable(model):
        top = float(top_drawn(model.top_eigenvalue))
        probed = cast(Family, model)._probed(vars(model))
        return _of_family(type(model), shapes_of(model), probed, top, tolerance)
    return _of_model(model, tolerance)


@lru_cache(maxsize=64)
def _of_family(
    family: Any, shapes: Shapes, _probed: bytes, top: float, tolerance: float
) -> "Tables":
    others = dict(shapes)
    model = family.with_repulsion(top ** (1 / others["d"]), rho=top, **others)
    spectrum = Spectrum(model.spectral_density, model.kernel, top, model.d)
    return Tables(spectrum, tolerance, model._has_our_spectrum)


@lru_cache(maxsize=8)
def _of_model(model: SpectralModel, tolerance: float) -> "Tables":
    top = model.top_eigenvalue
    unit = (top / model.rho) ** (1 / model.d)
    spectrum = Spectrum(
        lambda k: model.spectral_density(k / unit),
        lambda r: model.kernel(r * unit) * top / model.rho,
        top,
        model.d,
    )
    return Tables(spectrum, tolerance, model._has_our_spectrum)


@dataclass(frozen=True, eq=False)
class HalfSpaceKernel:
    """R / H, as K by the distance and the rest by the two depths and the distance across."""

    lines: HalfLines | None  # what the sheets were made from
    sheets: Sheets
    radii: Grid
    radial: Floats  # K's coefficients
    bound: float

    def radial_at(self, r: Floats) -> Floats:
        return np.asarray(self.radii.basis(r) @ self.radial).reshape(r.shape)

    def at(self, a: Floats, b: Floats, y: Floats) -> Any:
        """Return R / H at depths a and b, with the step y across the axis."""
        return (self.sheets.at(a, b, np.abs(y)) + self.radial_at(np.hypot(a - b, y))) / self.bound


@dataclass(frozen=True, eq=False)
class Tables:
    """Each is made when it is first needed. The intensity is the top eigenvalue in their unit."""

    spectrum: Spectrum
    tolerance: float
    has_no_echo: bool  # whether a kernel that has died away is known not to rise again

    is_complex = False

    @property
    def crowding(self) -> float:
        """The number of candidates for each point."""
        return self.spectrum.bound / self.spectrum.top

    @cached_property
    def gaps(self) -> Gaps:
        return gaps_of(self.spectrum, self.has_no_echo)

    @cached_property
    def reach(self) -> float:
        """No decision looks further. It is infinite if the kernel falls too slowly."""
        wanted = self.gaps.reach_for(_FAR_BELOW * min(self.tolerance, _USUAL_TOLERANCE))
        cheap = min(wanted, _CHEAP_REACH[self.spectrum.d - 1])
        return max(cheap, self.gaps.reach_for(self.tolerance), 2.0)

    @property
    def dropped(self) -> float:
        """The mean gap at the reach, which is the chance that what is left changes a decision."""
        return float(self.gaps.mean[np.searchsorted(self.gaps.r, self.reach)])

    def points_within(self, r: Any) -> Any:
        """Return the mean number of points within a distance of a candidate, and behind it."""
        d = self.spectrum.d
        return self.spectrum.top * sphere_area(d) / (2 * d) * r**d

    @cached_property
    def coefficients(self) -> float:
        """About how many the table will have, which is known before it is made."""
        depths = self._depths(_FINENESS[1])
        return depths.size**2 * (1.5 * depths.size if self.spectrum.d > 1 else 10)

    def kernel(self, has_ahead: bool = False) -> HalfSpaceKernel:
        """Return R, with the sheets for points ahead of the candidate if those are wanted."""
        return self._with_ahead if has_ahead else self._checked[0]

    @property
    def error(self) -> float:
        """The table's largest difference from a coarser one, with far entries counting less."""
        return self._checked[1]

    @cached_property
    def _with_ahead(self) -> HalfSpaceKernel:
        behind = self.kernel()
        assert behind.lines is not None
        with blas.limited(1):
            sheets = behind.lines.sheets(has_ahead=True)
        return HalfSpaceKernel(behind.lines, sheets, behind.radii, behind.radial, behind.bound)

    @cached_property
    def _checked(self) -> tuple[HalfSpaceKernel, float]:
        # Pairs that are spread evenly in the square roots of their depths and their separation.
        a, b, y = (np.arange(1, 1500)[:, None] * [0.819173, 0.671044, 0.549700] % 1).T ** 2
        a, b, y = self.reach * a, self.reach * b, 2 * self.reach * y * (self.spectrum.d > 1)
        weights = self._weights(np.hypot(np.maximum(a, b), y / 2))
        wanted, error, before = min(self.tolerance, _USUAL_TOLERANCE), math.inf, None
        with blas.limited(1), suppress(TooLargeError):
            for fineness in _FINENESS:
                if self._depths(fineness).size ** min(3, self.spectrum.d + 1) > _MOST_COEFFICIENTS:
                    break
                kernel = self._made(fineness)
                values = kernel.at(a, b, y)
                if before is not None:
                    error = float((np.abs(values - before) * weights).max())
                if error <= wanted:
                    return kernel, error
                before = values
        raise LimitError(
            f"method='axis' cannot tabulate this model's kernel to within {wanted:g}: it is too "
            "rough, or oscillates too far out."
        )

    def _weights(self, r: Floats) -> Floats:
        """Return the most that an entry can count in a solve, by its farther point's distance."""
        return np.clip(30 * np.interp(r, self.gaps.r, self.gaps.mean) ** 0.5, 0.003, 1)

    def _made(self, fineness: float) -> HalfSpaceKernel:
        lines = HalfLines(self.spectrum, self._depths(fineness), 3e-6 / fineness**6)
        radii = Grid(80 * fineness, 10 * fineness, 1e-12, 2.1 * self.reach)
        radial = radii.to_coefficients @ self.spectrum.kernel(radii.nodes)
        return HalfSpaceKernel(lines, lines.sheets(False), radii, radial, self.spectrum.bound)

    def _depths(self, fineness: float, even: float | None = None) -> Grid:
        shift = min(1.0, (1.5 / self.spectrum.band(1e-7)) ** 2)
        even = self._even if even is None else even
        return Grid(24 * fineness * (1 + shift**0.25), even * fineness, shift, self.reach)

    @cached_property
    def _even(self) -> float:
        """The knots that are added in each unit of length, so that they follow K's oscillations."""
        r, kernel = self.gaps.r, self.gaps.kernel
        if (kernel > -1e-9 * self.spectrum.top).all():
            return 0.0
        near = kernel[(r < 8) & (np.abs(kernel) > 1e-9 * self.spectrum.top)]
        frequency = np.pi * np.count_nonzero(np.diff(np.sign(near))) / r[len(near) - 1]
        # A quintic spline errs by the sixth power of the phase between knots, over 15,000.
        sizes = np.abs(kernel) * self._weights(r) * self.spectrum.top / self.spectrum.bound
        needed = frequency * (sizes / 1.5e4 / _USUAL_TOLERANCE) ** (1 / 6) / _FINENESS[0]
        had = np.gradient(self._depths(1, 0).position(r), r)
        return float((needed - had).max(where=(r > 1.5) & (r < self.reach), initial=0))
