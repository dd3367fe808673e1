"""The eigenvalues and eigenvectors of a DPP on items, at any scale and range."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from scipy.special import expit, log_expit

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.numerics.eigenspaces import settle_repeated
from gpudpp._core.numerics.graded import Matrix, graded_svd
from gpudpp._core.numerics.rayleigh import trace_left_out
from gpudpp._core.types import Floats, Ints
from gpudpp._models.items.near_one import mixing_error, told_apart

MOST_ERROR = 0.01  # of an item's chance, past which nothing is drawn
_ROWS_AT_ONCE = 1024
_LEAST_FACTORED = 1000  # items; fewer are quickly decomposed whatever the rank
# The ratios within a diagonal up to which scaling gains nothing, and up to which it may not.
_EVEN, _MILD = 100, 1e8
_CANCELLED = 1e-11  # of a row of a factor, which then counts as 0
_CLEAR_GAP = 1e-4  # the floor over the least eigenvalue above it, if those below are surely 0
_NEGLIGIBLE = 1e-6  # of an item's chance
# A float64 matrix may have been made from float32 numbers.
_LEAST_EXCUSED = 2e-6


class UnfitMatrixError(InputError):
    """A matrix is not Hermitian or not semidefinite, by more than rounding explains."""


@dataclass(frozen=True, eq=False)
class ItemSpectrum:
    """The decomposition of a marginal kernel K, or of an L-ensemble."""

    is_marginal: bool
    logs: Floats  # of the matrix's eigenvalues above 0, falling
    vectors: Matrix
    relative_error: float  # of the least eigenvalue, or 1 if they run down into the rounding
    log_floors: Floats | float = -math.inf  # of what rounding may hide in each diagonal entry
    near_one: float = 1e-13  # an eigenvalue of K that is so near 1 counts as 1
    cancelled: float = _CANCELLED
    miss_error: float = 1e-14  # of 1 minus an eigenvalue of K
    sharp_vectors: Matrix | None = None  # if `vectors` mix eigenvalues of K whose odds differ
    left_out: float = 0.0  # a bound on the error of any probability, from a low rank

    @cached_property
    def log_odds(self) -> Floats:
        """The log odds with which each eigenvector is chosen, infinite if it always is."""
        if not self.is_marginal:
            return self.logs
        misses = -np.expm1(self.logs)
        with np.errstate(divide="ignore"):
            return np.asarray(self.logs - np.log(np.where(misses > self.near_one, misses, 0)))

    @property
    def sharp(self) -> "ItemSpectrum":
        """The spectrum in which no vectors are mixed, however near 1 their eigenvalues are."""
        if self.sharp_vectors is None:
            return self
        return replace(self, vectors=self.sharp_vectors, sharp_vectors=None)

    def suited_to(self, tilt: float) -> "ItemSpectrum":
        """Return the sharp spectrum only if the law needs it: its vectors vary with rounding."""
        is_mixed = self._mixing_error(tilt) > max(_NEGLIGIBLE, self._error_near_one(tilt))
        return self.sharp if is_mixed else self

    def error(self, tilt: float | None = None) -> float:
        """Estimate the error of an item's chance. A `count=` adds a `tilt` to all the log odds."""
        enough = tilt or 0.0
        if tilt is not None and len(finite := self.log_odds[np.isfinite(self.log_odds)]):
            # A count leaves the law the same at any tilt, and this one all but fills the rank.
            enough = min(tilt, math.log(4 * len(finite)) - finite.min())
        near_one = self._error_near_one(tilt or 0.0), self._mixing_error(tilt or 0.0)
        return max(self._error_near_zero(enough), *near_one) + self.left_out

    def is_in_doubt_near_one(self, tilt: float) -> bool:
        return self._error_near_one(tilt) > MOST_ERROR

    def _mixing_error(self, tilt: float) -> float:
        if self.sharp_vectors is None:
            return 0.0
        return mixing_error(self.vectors, self.sharp_vectors, expit(self.log_odds + tilt))

    def _error_near_one(self, tilt: float) -> float:
        if not self.is_marginal:
            return 0.0
        ignored = np.where(self.log_odds == np.inf, np.abs(np.expm1(self.logs)), 0)
        logs = np.log(self.miss_error + ignored) + 2 * log_expit(self.log_odds + tilt) - tilt
        return float(expit(logs.max(initial=-np.inf)))

    def _error_near_zero(self, tilt: float) -> float:
        if self.relative_error < 1e-10:
            return self.relative_error
        absent = 1 - self.marginals(tilt)
        # Adding x to an item's entry multiplies the weight of all subsets by 1 + x * absent.
        logs = np.log(absent, out=np.full(len(absent), -np.inf), where=absent > 1e-10)
        return min(self.relative_error, float(expit(np.max(logs + self.log_floors + tilt))))

    def marginals(self, tilt: float = 0.0) -> Floats:
        chances = expit(self.log_odds + tilt)
        parts = np.array_split(self.vectors, 1 + len(self.vectors) // _ROWS_AT_ONCE)
        return np.concatenate([np.abs(part) ** 2 @ chances for part in parts])

    def scaled(self, log_scale: float) -> "ItemSpectrum":
        """Return the spectrum of an L-ensemble times a factor."""
        if not log_scale:
            return self
        return replace(self, logs=self.logs + log_scale, log_floors=self.log_floors + log_scale)

    def without(self, items: Ints) -> "ItemSpectrum":
        """Return the spectrum of the patterns that hold none of these items.

        They drop out of an L-ensemble. In K they are given points of the complement, I - K.
        """
        factor, near_one = self.sharp.vectors * np.exp(self.logs / 2), self.near_one
        if self.is_marginal:
            _, roots, right = np.linalg.svd(factor[items], full_matrices=False)
            if (absent := 1 - roots**2).min(initial=1) < 1e6 * near_one:
                raise InputError(
                    "nearly every pattern holds one of the excluded items: pass fewer."
                )
            factor += (factor @ right.conj().T * (absent**-0.5 - 1)) @ right
            near_one = max(near_one / absent.min(initial=1), _CANCELLED)
        factor[items] = 0
        return self._of_rest(factor, None, items, near_one)

    def pivoted(self, rows: Matrix) -> tuple[Matrix, Floats, Ints]:
        """Return a QR of rows of about unit size: Q, the pivots above rounding, and their order."""
        turn, triangle, order = scipy.linalg.qr(rows.conj().T, pivoting=True)
        pivots = np.abs(triangle.diagonal())
        return turn, pivots[pivots > 10 * self.cancelled], order.astype(np.int64)

    def given(self, items: Ints) -> "ItemSpectrum":
        """Return the spectrum of the other items, in the patterns that hold these.

        For K and L alike that is a Schur complement, which projects a factor's rows off theirs.
        """
        factor = self.sharp.vectors * np.exp(self.logs / 2)
        sizes = np.abs(factor[items]).max(axis=1, initial=0)
        if not sizes.all():
            raise InputError(
                f"the given item {items[sizes.argmin()]} is in no pattern, since its row of the "
                "matrix is 0: leave it out."
            )
        turn, pivots, order = self.pivoted(factor[items] / sizes[:, None])
        if (rank := len(pivots)) < len(items):
            raise InputError(
                f"the given items are nearly impossible together: within rounding, item "
                f"{items[order[rank]]} repeats or combines the others. Leave it out."
            )
        factor[items] = 0
        return self._of_rest(factor, turn[:, rank:], items, max(self.near_one, _CANCELLED))

    def _of_rest(
        self, factor: Matrix, turn: Matrix | None, items: Ints, near_one: float
    ) -> "ItemSpectrum":
        """Return the spectrum of `factor @ turn`, whose rows for these items are 0."""
        roots, vectors = graded_svd(factor, self.cancelled, turn)
        floors = np.full(len(factor), self.log_floors)
        floors[items] = -np.inf
        rest = replace(
            self,
            logs=2 * np.log(roots),
            vectors=vectors,
            log_floors=floors,
            near_one=near_one,
            sharp_vectors=None,
        )
        if not self.is_marginal:
            return rest

        def kernel_among(columns: Matrix) -> Matrix:
            rows = columns.conj().T @ factor
            rows = rows if turn is None else rows @ turn
            return np.asarray(rows @ rows.conj().T)

        return rest._with_sharp_vectors(kernel_among)

    def _with_sharp_vectors(self, kernel_among: Callable[[Matrix], Matrix]) -> "ItemSpectrum":
        misses = np.where(self.log_odds == np.inf, 0, -np.expm1(self.logs))
        vectors, error = told_apart(self.vectors, misses, self.miss_error, kernel_among)
        return replace(self, sharp_vectors=vectors, miss_error=error)


def of_features(features: Matrix) -> ItemSpectrum:
    roots, vectors = graded_svd(features, _CANCELLED, by_columns=True)
    return ItemSpectrum(False, 2 * np.log(roots), vectors, 1e-12)


def of_matrix(name: str, matrix: Matrix, step: float) -> ItemSpectrum:
    """Decompose "K" or "L", whose entries were rounded to this relative step."""
    sizes = np.abs(matrix.diagonal())
    peak = float(sizes.max()) or 1.0
    least = float(sizes.min(where=sizes > 0, initial=peak))
    spectrum = _unscaled(name, matrix, peak, step) if peak / _MILD <= least else None
    if spectrum is None or (peak / _EVEN > least and not _is_resolved(spectrum, sizes)):
        spectrum = _graded(name, matrix, np.where(sizes > 0, sizes, least), step, spectrum)
    spectrum.vectors[sizes == 0] = 0
    if name != "K":
        return spectrum
    excess = math.expm1(min(spectrum.logs.max(initial=0), 700))
    if excess > _excused(step):
        raise InputError(
            f"K has the eigenvalue {1 + excess:.8g}, and a marginal kernel needs all in [0, 1]. If "
            "the matrix is an L-ensemble, pass it as L=."
        )
    noise = max(1e-14, 2 * excess, math.exp(np.max(spectrum.log_floors)))
    spectrum = replace(spectrum, is_marginal=True, near_one=max(1e-13, noise), miss_error=noise)
    return spectrum._with_sharp_vectors(lambda columns: columns.conj().T @ matrix @ columns)


def check_memory(name: str, matrix: Matrix, copies: int) -> None:
    needed = copies * matrix.size * np.result_type(matrix, np.float64).itemsize
    work = f"decomposing {name} of shape {matrix.shape}"
    checks.fits_in_memory(work, needed, "Pass fewer items or features.")


def _excused(step: float) -> float:
    return max(_LEAST_EXCUSED, 100 * step)


def _is_resolved(spectrum: ItemSpectrum, sizes: Floats) -> bool:
    return len(spectrum.logs) == np.count_nonzero(sizes) and spectrum.relative_error < 1e-6


def _graded(
    name: str, matrix: Matrix, sizes: Floats, step: float, unscaled: ItemSpectrum | None
) -> ItemSpectrum:
    """Scale by the diagonal, unless its small entries prove to carry the rounding of large ones.

    They do after a subtraction, as in I - inv(I + L).
    """

    def as_it_is() -> ItemSpectrum:
        spectrum = unscaled or _unscaled(name, matrix, float(sizes.max()), step)
        return replace(spectrum, relative_error=1.0)

    try:
        scaled = _scaled(name, matrix, np.sqrt(sizes), step)
    except UnfitMatrixError:
        if (plain := as_it_is()).error() > MOST_ERROR:
            raise
        return plain
    if (error := scaled.error()) > 1e-6 and (plain := as_it_is()).error() < error / 1000:
        return plain
    return scaled


def _unscaled(name: str, matrix: Matrix, peak: float, step: float) -> ItemSpectrum:
    scales = np.full(len(matrix), math.sqrt(peak))
    values, vectors, floor, hides_more = _eigen(name, matrix, scales, step)
    settle_repeated(values[::-1], vectors[:, ::-1], 0)
    logs, log_floor = np.log(values) + math.log(peak), math.log(floor) + math.log(peak)
    error, cancelled = _errors(values, floor, hides_more)
    return ItemSpectrum(False, logs, vectors, error, log_floor, cancelled=cancelled)


def _scaled(name: str, matrix: Matrix, scales: Floats, step: float) -> ItemSpectrum:
    """Factorise the matrix with a diagonal of ones, where every item is equally well resolved."""
    values, factor, floor, hides_more = _eigen(name, matrix, scales, step)
    check_memory(name, factor, 8)
    factor *= np.sqrt(values)
    factor *= scales[:, None]
    error, cancelled = _errors(values, floor, hides_more)
    roots, vectors = graded_svd(factor, cancelled)
    floors = math.log(floor) + 2 * np.log(scales)
    return ItemSpectrum(False, 2 * np.log(roots), vectors, error, floors, cancelled=cancelled)


def _errors(values: Floats, floor: float, hides_more: bool) -> tuple[float, float]:
    """Return the relative errors of the least eigenvalue, and of a row of the factor."""
    least = float(values.min(initial=1))
    error = floor / least if floor < _CLEAR_GAP * least and not hides_more else 1.0
    return error, max(_CANCELLED, floor / math.sqrt(least))


def _eigen(
    name: str, matrix: Matrix, scales: Floats, step: float
) -> tuple[Floats, Matrix, float, bool]:
    """Decompose the matrix with its rows and columns divided by the scales.

    Returns the falling eigenvalues that rounding cannot explain, their vectors, that floor, and
    whether those below it add up to more than the rounding of the entries, and so are not all 0.
    """
    with np.errstate(over="ignore"):
        scaled = np.divide(matrix, scales[:, None], order="F")
        scaled /= scales
    for first in range(0, len(matrix), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        if (moduli := np.abs(scaled[:, rows])).max() > 1e100:
            j, i = np.add(np.unravel_index(moduli.argmax(), moduli.shape), (0, first))
            raise UnfitMatrixError(
                f"{name}[{j}, {i}] is {matrix[j, i]:.6g}, far above the diagonal: {name} must be "
                "positive semidefinite."
            )
        gaps = np.abs(scaled[rows] - scaled[:, rows].conj().T)
        if gaps.max() > _excused(step):
            i, j = np.add(np.unravel_index(gaps.argmax(), gaps.shape), (first, 0))
            raise UnfitMatrixError(
                f"{name} is not Hermitian: {name}[{i}, {j}] is {matrix[i, j]:.6g} but "
                f"{name}[{j}, {i}] is {matrix[j, i]:.6g}. Each must be the other's conjugate."
            )
    factor = _low_rank_factor(scaled) if len(matrix) >= _LEAST_FACTORED else None
    if factor is None:
        rising, vectors = scipy.linalg.eigh(
            scaled, overwrite_a=True, check_finite=False, driver="evd"
        )
    else:
        left, roots, _ = np.linalg.svd(factor, full_matrices=False)
        rising, vectors = roots[::-1] ** 2, left[:, ::-1]
    noise = math.sqrt(len(matrix))  # the norm of a matrix of independent errors, over one of them
    if rising[0] < -_excused(step) * max(rising[-1], noise):
        is_scaled = np.ptp(scales) > 0
        value = float(rising[0]) * (1 if is_scaled else float(scales[0]) ** 2)
        raise UnfitMatrixError(
            f"{name}{', scaled by its diagonal,' * bool(is_scaled)} has the eigenvalue "
            f"{value:.6g}: it must be positive semidefinite."
        )
    floor = float(max(1e-14 * max(rising[-1], 1), -2 * rising[0], 2 * step * noise))
    kept = np.flatnonzero(rising > floor)[::-1]
    values, vectors, zeros = rising[kept], vectors.take(kept, axis=1), len(matrix) - len(kept)
    if not zeros or math.sqrt(floor) * scales.max() < math.sqrt(_NEGLIGIBLE):
        return values, vectors, floor, False
    is_noisy = rising[0] < -max(1e-12 * rising[-1], step * noise)  # past LAPACK's own error
    rounding = floor if is_noisy else 4 * max(step, math.ulp(1))
    left_out = trace_left_out(matrix, scales, values, vectors)
    return values, vectors, floor, left_out > rounding * math.sqrt(zeros)


def _low_rank_factor(matrix: Matrix) -> Matrix | None:
    """Return F with F F* equal to the matrix within rounding, if it has few columns."""
    pivoted: Any = scipy.linalg.get_lapack_funcs("pstrf", [matrix])
    whole, order, rank, _ = pivoted(matrix, tol=1e-14, lower=True)
    if not 0 < rank <= len(matrix) / 3:
        return None
    factor = np.tril(whole[:, :rank])[np.argsort(order)]
    # What is left has a small diagonal, but is not small unless the matrix is semidefinite.
    probes = np.random.Generator(np.random.Philox(key=0)).random((len(matrix), 8)) - 0.5
    left_out = matrix @ probes - factor @ (factor.conj().T @ probes)
    return factor if np.abs(left_out).max() < 1e-10 else None
