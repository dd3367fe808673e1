"""DPPs on items that are numbered from 0."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from gpudpp._core import checks
from gpudpp._core.errors import InputError, LimitError
from gpudpp._core.numerics.graded import Matrix
from gpudpp._core.numerics.tilts import tilt_to
from gpudpp._core.types import Floats, Ints
from gpudpp._models.base import Model
from gpudpp._models.functions import Fixed, name_of
from gpudpp._models.items import chances
from gpudpp._models.items.entries import ALL, Entries, OfFeatures, OfKernel, OfMatrix, step_of
from gpudpp._models.items.factor import Factor, greedy
from gpudpp._models.items.item_spectrum import ItemSpectrum, check_memory, of_features, of_matrix
from gpudpp._models.items.low_rank import Sought, low_rank, sampled_scale
from gpudpp._models.items.near_one import mixed_spread
from gpudpp._spaces.finite import Items

MOST_ITEMS = 20_000  # of a matrix
FEW_ITEMS = 500  # a matrix of no more is decomposed at once, which shows its faults at once
_MOST_FOR_A_SCALE = 4096
_TOLERANCE = 1e-6  # of what a kernel's factor gives outside `sample`
NONE = np.zeros(0, np.int64)


class Finite(Fixed, Model):
    """A DPP on N items, which are numbered from 0. Pass `K`, `L`, `features`, or `kernel`.

    `patterns.indices[i]` holds the items of pattern i. `count=k` in `sample` gives the k-DPP, and
    `given=` and `excluded=` take items' numbers. A matrix of over 500 items is decomposed only when
    something needs that. Its entries may have any scale and range.

    Args:
        K: The marginal kernel, (N, N) and Hermitian with eigenvalues in [0, 1]. A pattern holds
            the items S with probability det K[S, S].
        L: An L-ensemble, (N, N) and positive semidefinite. A pattern is exactly S with
            probability in proportion to det L[S, S].
        features: An (N, D) array, for the L-ensemble `features @ features.conj().T`, which is
            never formed.
        kernel: A function from n and m rows of `data` to that (n, m) block of L. Only the rows
            that are needed are computed, so N may be 10^5 or more.
        data: An array with a row for each item.
        mean_size: Scale L so that a pattern holds this many items on average.
        projection: Whether K is known to be a projection. Only as many of its rows as its rank are
            then read, and checked.
    """

    d = 1
    eigenfunctions_on = "items"
    space: Items
    _entries: Entries
    _mean_size: float | None = None
    _excluded: Ints = NONE
    _whole: "Finite | None" = None  # the model from which those are excluded
    _most_rank: int
    _name: str

    def __init__(
        self,
        *,
        K: ArrayLike | None = None,
        L: ArrayLike | None = None,
        features: ArrayLike | None = None,
        kernel: Callable[[Any, Any], ArrayLike] | None = None,
        data: ArrayLike | None = None,
        mean_size: float | None = None,
        projection: bool = False,
    ) -> None:
        offered: dict[str, Any] = {"K": K, "L": L, "features": features, "kernel": kernel}
        given = {name: value for name, value in offered.items() if value is not None}
        if len(given) != 1:
            raise InputError(
                f"Finite was given {' and '.join(given) or 'nothing'}: pass one of K=, L=, "
                "features= and kernel=."
            )
        ((name, value),) = given.items()
        if (name == "kernel") != (data is not None):
            raise InputError("kernel= and data= go together: pass both, or neither.")
        if checks.flag("projection", projection) and name != "K":
            raise InputError(f"projection=True describes K=, not {name}=: leave it out.")
        if mean_size is not None and name == "K":
            raise InputError("K fixes the mean size, which is its trace: pass mean_size= with L=.")
        entries: Entries
        if data is not None:
            entries = OfKernel(value, data)
            shape, text = (entries.size,), f"kernel={name_of(value)}, data=<{entries.size} items>"
        else:
            shape = (matrix := _shaped(name, value)).shape
            entries = self._of_projection(matrix) if projection else _of_array(name, matrix)
            text = f"{name}=<{' x '.join(map(str, shape))}>"
        if mean_size is not None:
            self._set(_mean_size=checks.between("mean_size", mean_size, 1e-9, min(shape)))
            text += f", mean_size={self._mean_size:g}"
        self._set(space=Items(entries.size), _entries=entries, _most_rank=min(shape), _name=text)
        if entries.size <= FEW_ITEMS:
            _ = self._spectrum

    @cached_property
    def eigenvalues(self) -> Floats:
        """Those of K, falling, without those that are 0 within rounding."""
        values = np.asarray(expit(self._spectrum.log_odds))
        values.flags.writeable = False
        return values

    @cached_property
    def marginals(self) -> Floats:
        """Each item's probability of being in a pattern, which is the diagonal of K."""
        entries, is_held = self._entries, self._entries.name == "K" and self._whole is None
        values = entries.diagonal if is_held else self._spectrum.sharp.marginals()
        values = np.minimum(values, 1)
        values.flags.writeable = False
        return np.asarray(values)

    @property
    def scale(self) -> float:
        """The factor by which `mean_size` multiplies L."""
        return math.exp(self._scaling[0])

    @property
    def error(self) -> float:
        """How far rounding, or a kernel's low rank, may put `marginals` or a probability out."""
        return self._spectrum.error()

    def log_prob(self, items: ArrayLike, fixed_count: bool = False) -> float:
        """Return the log probability that a pattern is exactly these items.

        With `fixed_count` it is that among the patterns of their number, as for a k-DPP.
        """
        chosen, entries = self.space._checked("items", items), self._entries
        count = len(chosen) if checks.flag("fixed_count", fixed_count) else None
        spectrum = self._spectrum if count is None else _for_count(self, count)
        if spectrum.left_out and len(chosen):  # The items' own entries are exact.
            return chances.of_entries(spectrum, entries, chosen, self._scaling[0], count)
        return chances.log_probability(spectrum.sharp, chosen, count)

    def greedy(self, k: int) -> Ints:
        """Return k items in the order chosen, each of which raises the probability the most.

        This is the usual approximation to the likeliest set of that size.
        """
        entries, count = self._entries, checks.whole("k", k, 0, self._entries.size)
        if entries.name == "K":
            spectrum = self._spectrum.sharp
            roots = np.exp(np.minimum(spectrum.log_odds, 23) / 2)  # in place of infinite odds
            entries = OfFeatures("L", spectrum.vectors * roots)
        return greedy(entries, count)

    def matrix(self, x: Floats, y: Floats) -> NDArray[Any]:
        vectors = self._spectrum.sharp.vectors
        rows, columns = (vectors[self.space._index_of(points)] for points in (x, y))
        return np.asarray(rows * self.eigenvalues @ columns.conj().T)

    def _diagonal(self, points: Floats) -> Floats:
        return self.marginals[self.space._index_of(points)]

    @property
    def _is_formless(self) -> bool:
        """Whether it has a kernel, and too many items to form the matrix without need."""
        return isinstance(self._entries, OfKernel) and self._entries.size > FEW_ITEMS

    @cached_property
    def _spectrum(self) -> ItemSpectrum:
        log_scale = self._scaling[0]
        # Where patterns are mostly empty, the error shrinks with them.
        share = math.exp(min(0, log_scale + math.log(1e-300 + self._entries.diagonal.sum())))
        return self._by_any_way(Sought(NONE, self._excluded, _TOLERANCE * share, log_scale))

    def _by_any_way(self, sought: Sought) -> ItemSpectrum:
        if self._is_formless:
            try:
                return self._low_rank(sought, self._entries.size > _MOST_FOR_A_SCALE)
            except LimitError:
                if self._entries.size > MOST_ITEMS:
                    raise
        return self._exact

    def _low_rank(self, sought: Sought, is_patient: bool) -> ItemSpectrum:
        return low_rank(self._entries, sought, is_patient).scaled(self._scaling[0])

    @cached_property
    def _exact(self) -> ItemSpectrum:
        if self._whole is not None:
            return self._whole._exact.without(self._excluded)
        return self._unscaled.scaled(self._scaling[0])

    @cached_property
    def _unscaled(self) -> ItemSpectrum:
        if isinstance(entries := self._entries, OfFeatures):
            return of_features(entries.features)
        matrix = entries.matrix if isinstance(entries, OfMatrix) else entries.block(ALL, ALL)
        check_memory(entries.name, matrix, 3)
        return of_matrix(entries.name, matrix, entries.step)

    @cached_property
    def _scaling(self) -> tuple[float, float]:
        """The logarithm of `scale`, and the error of the mean size that it gives."""
        if self._whole is not None:
            return self._whole._scaling
        if (size := self._mean_size) is None:
            return 0.0, 0.0
        spectrum, entries = None, self._entries
        if self._is_formless:
            with suppress(LimitError):
                spectrum = low_rank(entries, Sought(NONE, NONE, _TOLERANCE, 0, size), size > 50)
            if spectrum is None and entries.size > _MOST_FOR_A_SCALE:
                if size <= 100:
                    return sampled_scale(entries, size)
                if entries.size > MOST_ITEMS:
                    raise LimitError(
                        f"mean_size={size:g} is over 100, and the kernel's rank is too high for "
                        f"that among {entries.size:,} items: lower it, or widen the kernel."
                    )
        spectrum = spectrum or self._unscaled
        if size >= len(spectrum.logs):
            raise InputError(
                f"mean_size={size:g} is too large: L has the rank {len(spectrum.logs)}, so pass "
                "less. For exactly so many items, pass count= to sample."
            )
        return tilt_to(size, spectrum.logs, within=1e-11 * size), spectrum.left_out

    def _of_projection(self, matrix: Matrix) -> Entries:
        """A projection's Cholesky factor has orthonormal rows, which serve as its eigenvectors."""
        factor = Factor(OfMatrix("K", matrix, step_of(matrix)), NONE, NONE)
        excused = max(1e-9, 1000 * factor.entries.step)
        rank = round(float(factor.left.sum()))
        factor.floors = np.maximum(factor.floors, excused * factor.left)
        while len(factor.pivots) < rank and factor.grow():
            pass
        gap = np.abs(factor.gram - np.eye(len(factor.gram))).max(initial=0)
        if not (error := float(max(gap, np.abs(factor.left).max()))) <= excused:
            raise InputError(
                f"K is not a projection: its factor misses being one by {error:.2g}. Leave out "
                "projection=True."
            )
        vectors = np.ascontiguousarray(factor.rows.conj().T)
        self._set(
            _unscaled=ItemSpectrum(True, np.zeros(len(vectors.T)), vectors, 0, miss_error=error)
        )
        return OfFeatures("K", vectors)

    def _without(self, excluded: Ints) -> "Finite":
        """Return the model of the patterns that hold none of these items."""
        return _without(self, np.sort(excluded).tobytes()) if len(excluded) else self

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle. One of release 0.2 holds the decomposition of K, whatever was passed."""
        if "_vectors" in state:
            vectors, error = state.pop("_vectors"), state.pop("_error")
            values, is_marginal = state["eigenvalues"], state["_name"].startswith("K=")
            # The vectors that it mixed near 1 cannot be told apart without the matrix.
            doubt = max(1e-14, mixed_spread(1 - values) * is_marginal)
            state["_unscaled"] = ItemSpectrum(
                True, np.log(values), vectors, error, miss_error=doubt
            )
            state["_entries"] = OfFeatures("K", vectors * np.sqrt(values))
        self._set(**state)

    def __repr__(self) -> str:
        return f"Finite({self._name})"


@lru_cache(maxsize=4)
def _without(model: Finite, excluded: bytes) -> Finite:
    rest = object.__new__(Finite)
    rest._set(**{name: vars(model)[name] for name in ("space", "_entries", "_most_rank", "_name")})
    rest._set(_whole=model, _excluded=np.frombuffer(excluded, np.int64))
    return rest


@lru_cache(maxsize=4)
def _for_count(model: Finite, count: int) -> ItemSpectrum:
    return model._by_any_way(Sought(NONE, NONE, _TOLERANCE, size=count))


def _shaped(name: str, value: ArrayLike) -> Matrix:
    matrix, is_square = np.asarray(value), name != "features"
    if matrix.dtype.kind not in "biufc" or matrix.ndim != 2 or not matrix.size:
        raise InputError(
            f"{name} is {matrix.dtype} of shape {matrix.shape}: pass a dense array of numbers with "
            "a row for each item."
        )
    if is_square and len(matrix) != matrix.shape[1]:
        raise InputError(
            f"{name} has shape {matrix.shape}: pass a square matrix, or pass these as features=."
        )
    if is_square and len(matrix) > MOST_ITEMS:
        raise InputError(
            f"{name} has {len(matrix):,} items, and the limit for a matrix is {MOST_ITEMS:,}: pass "
            "features= whose inner products give it, or kernel= and data=."
        )
    return matrix


def _of_array(name: str, matrix: Matrix) -> Entries:
    """Keep a copy in double precision, since the caller may change theirs."""
    check_memory(name, matrix, 4)
    if not np.isfinite(matrix).all():
        i, j = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"{name}[{i}, {j}] is {matrix[i, j]}: pass finite numbers.")
    copy = matrix.astype(np.result_type(matrix, np.float64))
    return OfFeatures("L", copy) if name == "features" else OfMatrix(name, copy, step_of(matrix))
