"""Checks on arguments, each of which returns the value in its plain form."""

import math
from collections.abc import Sequence
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core.errors import InputError
from gpudpp._core.memory import available_bytes, in_units
from gpudpp._core.types import Floats


def positive(name: str, value: object) -> float:
    if not 0 < _real(value) < math.inf:
        raise InputError(f"{name}={_shown(value)} is not valid: pass a positive, finite number.")
    return _real(value)


def between(name: str, value: object, low: float, high: float) -> float:
    if type(value) is float and low <= value <= high:
        return value
    if not low <= _real(value) <= high:
        raise InputError(
            f"{name}={_shown(value)} is not valid: pass a number from {low:g} to {high:g}."
        )
    return _real(value)


def int_if_whole(value: Any) -> Any:
    """Return a float such as 3.0 as an integer, and anything else as it is.

    R's whole numbers arrive as floats, so every argument that wants an integer goes through this.
    """
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return int(value) if is_whole else value


def whole(name: str, value: object, low: int, high: int) -> int:
    """Check for an integer in [low, high]. A float such as 1e6 counts as one."""
    if type(value) is int and low <= value <= high:  # which spares the slow test of Integral
        return value
    number = int_if_whole(value)
    if isinstance(number, bool) or not isinstance(number, Integral):
        raise InputError(f"{name}={_shown(value)} is not valid: pass a whole number.")
    if not low <= int(number) <= high:
        raise InputError(
            f"{name}={_shown(value)} is out of range: pass a whole number from {low} to {high}."
        )
    return int(number)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name}={_shown(value)} is not valid: pass True or False.")
    return bool(value)


def choice(name: str, value: object, options: Sequence[str], error: type = InputError) -> str:
    if isinstance(value, str) and value in options:
        return value
    close = get_close_matches(str(value).lower(), options, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(map(repr, options))
    raise error(f"{name}={_shown(value)} is not known: choose from {listed}.{hint}")


def finite(name: str, values: ArrayLike) -> Floats:
    """Return a fresh float64 array with no NaN or infinity in it."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        array = np.array(values, dtype=np.float64)
    except (OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of real numbers ({error}).") from None
    if not np.isfinite(array).all():
        first = array[~np.isfinite(array)].flat[0]
        raise InputError(f"{name} holds {first}: pass finite numbers only.")
    return array


def wave_vectors(name: str, value: ArrayLike, d: int) -> Floats:
    if not len(vectors := points(name, value, d)):
        raise InputError(f"{name} is empty: pass an array of shape (m, {d}).")
    return vectors


def points(name: str, value: object, d: int) -> Floats:
    """Return an (n, d) array. One point, or several on a line, may be flat."""
    rows = finite(name, value)  # type: ignore[arg-type]
    if rows.size == 0 or (rows.ndim < 2 and (d == 1 or rows.size == d)):
        rows = rows.reshape(-1, d)
    if rows.ndim != 2 or rows.shape[1] != d:
        raise InputError(f"{name} has shape {rows.shape}: pass an array of shape (n, {d}).")
    return rows


def distances(name: str, values: ArrayLike) -> Floats:
    array = finite(name, values)
    if (array < 0).any():
        raise InputError(f"{name} holds {array.min():g}: pass lengths, which are 0 or more.")
    return array


def fits_in_memory(work: str, needed: float, remedy: str) -> None:
    if needed > available_bytes():
        raise InputError(
            f"{work} would take at least {in_units(needed)}, and this job may use "
            f"{in_units(available_bytes())}. {remedy}"
        )


def rounded_down(bound: float, digits: int = 6) -> str:
    """Write an upper bound in few digits, such that the printed value is itself allowed."""
    unit = 10.0 ** (math.floor(math.log10(bound)) - digits + 1)
    return f"{math.floor(bound / unit * (1 + 1e-15)) * unit:.{digits}g}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def _real(value: object) -> float:
    """Return the value as a float, or NaN if it is no real number that a float can hold."""
    try:
        return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    except OverflowError:
        return math.nan


def _shown(value: object) -> str:
    return repr(value.item() if isinstance(value, np.generic) else value)
