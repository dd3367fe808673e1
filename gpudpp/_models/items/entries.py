"""The entries of a finite DPP's matrix, a block at a time, however it was passed."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.numerics.graded import Matrix
from gpudpp._core.types import Floats, Ints
from gpudpp._models.functions import function_of

_DIAGONAL_BLOCK = 48  # items: a larger block wastes more entries, and a smaller one more calls
ALL = slice(None)


class Entries(ABC):
    name: str  # for messages
    size: int
    step: float = 0.0  # the relative step to which the entries were rounded, if past float64's

    @abstractmethod
    def block(self, rows: Ints | slice, columns: Ints | slice) -> Matrix:
        """Return a fresh array of these entries."""

    @abstractmethod
    def _diagonal(self) -> Matrix: ...

    @cached_property
    def diagonal(self) -> Floats:
        values = self._diagonal()
        if (is_bad := (values.real < 0) | (np.abs(values.imag) > 1e-6 * values.real)).any():
            item = int(is_bad.argmax())
            raise InputError(
                f"{self.name}[{item}, {item}] is {values[item]:.6g}: {self.name} must be positive "
                "semidefinite."
            )
        return np.array(values.real, np.float64)


class OfMatrix(Entries):
    def __init__(self, name: str, matrix: Matrix, step: float) -> None:
        self.name, self.size, self.matrix, self.step = name, len(matrix), matrix, step

    def block(self, rows: Ints | slice, columns: Ints | slice) -> Matrix:
        if isinstance(rows, slice) or isinstance(columns, slice):
            part = self.matrix[rows, columns]
        else:
            part = self.matrix[rows[:, None], columns]
        return np.array(part, np.result_type(part, np.float64))

    def _diagonal(self) -> Matrix:
        return self.matrix.diagonal()


class OfFeatures(Entries):
    def __init__(self, name: str, features: Matrix) -> None:
        self.name, self.size, self.features = name, len(features), features

    def block(self, rows: Ints | slice, columns: Ints | slice) -> Matrix:
        return np.asarray(self.features[rows] @ self.features[columns].conj().T)

    def _diagonal(self) -> Matrix:
        return np.asarray(np.vecdot(self.features, self.features))


class OfKernel(Entries):
    name = "L"

    def __init__(self, kernel: Callable[[Any, Any], ArrayLike], data: ArrayLike) -> None:
        self.kernel, self.data = function_of("kernel", kernel), np.array(data)
        if not self.data.ndim or not self.data.size:
            raise InputError(f"data has shape {self.data.shape}: pass a row for each item.")
        if self.data.dtype.kind == "f":
            self.data = self.data.astype(np.float64, copy=False)
            if not np.isfinite(self.data).all():
                item = np.argwhere(~np.isfinite(self.data))[0, 0]
                raise InputError(f"row {item} of data is not finite: pass finite numbers.")
        self.data.flags.writeable, self.size = False, len(self.data)
        # Unequal sides show a function that takes its points pair by pair.
        trial = self._called(np.arange(min(2, self.size)), np.arange(min(3, self.size)))
        self.step = step_of(trial)

    def block(self, rows: Ints | slice, columns: Ints | slice) -> Matrix:
        values = self._called(rows, columns)
        return np.array(values, np.result_type(values, np.float64))

    def _diagonal(self) -> Matrix:
        if callable(given := getattr(self.kernel, "diag", None)):  # as scikit-learn's kernels have
            return checks.finite("kernel.diag", given(self.data)).reshape(self.size)
        parts = (slice(i, i + _DIAGONAL_BLOCK) for i in range(0, self.size, _DIAGONAL_BLOCK))
        return np.concatenate([self._called(part, part).diagonal().copy() for part in parts])

    def _called(self, rows: Ints | slice, columns: Ints | slice) -> Matrix:
        x, y = self.data[rows], self.data[columns]
        wanted = (
            f"pass a function from n and m rows of data to an (n, m) array, here {len(x), len(y)}"
        )
        try:
            values = np.asarray(self.kernel(x, y))
        except ValueError as error:
            raise InputError(f"kernel failed ({error}): {wanted}.") from error
        if values.shape != (len(x), len(y)) or values.dtype.kind not in "biufc":
            raise InputError(f"kernel returned {values.dtype} of shape {values.shape}: {wanted}.")
        if not np.isfinite(values).all():
            i, j = np.argwhere(~np.isfinite(values))[0]
            items = np.arange(self.size)
            raise InputError(
                f"kernel is {values[i, j]} for the items {items[rows][i]} and "
                f"{items[columns][j]}: return finite numbers."
            )
        return values


def step_of(matrix: Matrix) -> float:
    return float(np.finfo(matrix.dtype).eps) if matrix.dtype.kind in "fc" else 0.0
