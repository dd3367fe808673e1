"""Recovering the decimals that numbers stood for, so that a threshold such as 0.3 meets them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.types import Floats

_POWERS = np.array([float(10**n) for n in range(23)])  # all that double precision holds exactly
_BLOCK = 2**14  # numbers, which stay in the processor's cache


def widened(numbers: NDArray[Any]) -> Floats:
    """Return a copy in double precision, in which single precision's 0.3 is 0.3 again.

    A number becomes the decimal of up to seven digits that rounds to it, if there is one.
    """
    wide = np.array(numbers, np.float64)
    if numbers.dtype.kind != "f" or numbers.itemsize >= 8:
        return wide
    sure, flat = np.finfo(numbers.dtype).precision, wide.ravel("K")
    with np.errstate(all="ignore"):
        for start in range(0, flat.size, _BLOCK):
            block = flat[start : start + _BLOCK]
            narrow, before_point = block.astype(numbers.dtype), _digits_before_point(block)
            for decimals in [_rounded(block, digits - before_point) for digits in (sure + 1, sure)]:
                np.copyto(block, decimals, where=decimals.astype(numbers.dtype) == narrow)
    return wide


def unpadded(numbers: Floats) -> Floats:
    """Widen numbers that were all in single precision before they were saved with more digits."""
    with np.errstate(all="ignore"):
        for block in np.array_split(numbers.ravel("K"), 1 + numbers.size // _BLOCK):
            if (np.abs(block.astype(np.float32) - block) > 1e-14 * np.abs(block)).any():
                return numbers
    return widened(numbers.astype(np.float32))


def scaled(numbers: Floats, scale: float, offset: float) -> Floats:
    """Return `numbers * scale + offset` without the rounding that puts 3 * 0.1 above 0.3."""
    if (scale, offset) == (1, 0):
        return numbers
    scale, offset = (float(unpadded(np.array([number]))[0]) for number in (scale, offset))
    result = numbers * scale
    flat = result.ravel("K")
    with np.errstate(all="ignore"):
        for start in range(0, flat.size, _BLOCK):
            block = flat[start : start + _BLOCK]
            sizes = np.abs(block) + abs(offset)
            block += offset
            decimals = _rounded(block, 12 - _digits_before_point(sizes))
            np.copyto(block, decimals, where=np.abs(decimals - block) <= 1e-15 * sizes)
    return result


def single_twin(number: float) -> float:
    """Return what a number that is no short decimal, such as 1/3, is after single precision."""
    with np.errstate(over="ignore"):
        single = np.array([number], np.float32)
    is_short = any(float(f"{x:.12g}") == x for x in (number, float(single[0])))
    return number if is_short else float(widened(single)[0])


def _digits_before_point(numbers: Floats) -> NDArray[np.intp]:
    return np.asarray(np.floor(np.log10(np.abs(numbers))).astype(np.intp) + 1)


def _rounded(numbers: Floats, places: NDArray[np.intp]) -> Floats:
    powers = _POWERS.take(places, mode="clip")
    return np.asarray(np.rint(numbers * powers) / powers)
