"""The sequential step, as the NumPy reference and compiled. Both accept the same proposals."""

from functools import cache
from importlib import import_module
from typing import Any, Protocol

import numpy as np

from gpudpp import _native
from gpudpp._bases.basis import Features
from gpudpp._types import Floats


class Projection(Protocol):
    @property
    def left(self) -> int: ...

    def offer(self, features: Features, thresholds: Floats, /) -> list[int]: ...


class Reference:
    """Given the points so far, the next has a density that is the squared distance of its features
    from their span (Hough, Krishnapur, Peres and Virag, 2006)."""

    def __init__(self, size: int, is_complex: bool) -> None:
        self.span = np.zeros((0, size), complex if is_complex else float)
        self.left = size

    def offer(self, features: Features, thresholds: Floats, /) -> list[int]:
        accepted = []
        for row, (rest, threshold) in enumerate(zip(features, thresholds, strict=True)):
            for _ in range(2):  # once more, to take out what rounding left
                rest = rest - (self.span.conj() @ rest) @ self.span
            if self.left > 0 and np.linalg.norm(rest) ** 2 > threshold:
                self.span = np.vstack([self.span, rest / np.linalg.norm(rest)])
                self.left -= 1
                accepted.append(row)
        return accepted


def compiled(size: int, is_complex: bool) -> Projection:
    if is_complex:
        return _native.ComplexProjection(size, _routines("z"))
    return _native.RealProjection(size, _routines("d"))


@cache
def _routines(prefix: str) -> list[int]:
    """SciPy publishes its BLAS and LAPACK for compiled code, so the extension links to neither."""
    modules: list[Any] = [
        import_module(f"scipy.linalg.cython_{name}") for name in ("blas", "lapack")
    ]
    table = modules[0].__pyx_capi__ | modules[1].__pyx_capi__
    names = ("gemm", "larfg", "larf", "larft", "trmm")
    return [_native.address_in(table[prefix + name]) for name in names]
