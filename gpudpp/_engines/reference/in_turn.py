"""Deciding items in turn, as the specification of the compiled `decide_in_turn`."""

import numpy as np

from gpudpp._core.numerics.graded import Matrix
from gpudpp._core.types import Floats


def decide_in_turn(kernels: Matrix, uniforms: Floats) -> None:
    """Factor each marginal kernel as L D L*, with 1 taken off the pivot of an item that is out.

    Each pivot is first the item's chance, given those before it (Poulson, 2020).
    """
    for kernel, row in zip(kernels, uniforms, strict=True):
        for k, uniform in enumerate(row):
            kernel[k, k] = kernel[k, k].real - (uniform >= kernel[k, k].real)
            column = kernel[k + 1 :, k].copy()
            kernel[k + 1 :, k] /= kernel[k, k]
            kernel[k + 1 :, k + 1 :] -= np.outer(kernel[k + 1 :, k], column.conj())
