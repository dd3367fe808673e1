"""Holding and calling a user's functions, and checking what they return."""

from collections.abc import Callable
from dataclasses import FrozenInstanceError
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats

Function = TypeVar("Function", bound=Callable[..., Any])


class Fixed:
    """An object that cannot be changed once it is made."""

    def _set(self, **values: object) -> None:
        vars(self).update(values)

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")


def function_of(name: str, function: Function) -> Function:
    if not callable(function):
        raise InputError(f"{name}={function!r} is not a function: pass one that takes arrays.")
    return function


def name_of(function: object) -> str:
    return str(getattr(function, "__name__", type(function).__name__))


def called(
    name: str, function: Callable[..., Any], shape: tuple[int, ...], *given: Floats
) -> NDArray[Any]:
    """Call a user's function on copies of the arrays, and check that its values are finite."""
    if 0 in shape:
        return np.zeros(shape)
    values = np.asarray(function(*(array.copy() for array in given)))
    if values.shape != shape or values.dtype.kind not in "biufc":
        raise InputError(
            f"{name} returned {values.dtype} of shape {values.shape} for input of shape "
            f"{' and '.join(str(array.shape) for array in given)}: return numbers of shape {shape}."
        )
    if not np.isfinite(values).all():
        where = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"{name} is {values[tuple(where)]} at {given[0][where[0]].tolist()}: return finite "
            "numbers."
        )
    return values.astype(np.result_type(values, np.float64), copy=False)


def in_unit_interval(name: str, values: NDArray[Any], locations: NDArray[Any]) -> Floats:
    """Check that values lie in [0, 1], within rounding. `locations` are for the message."""
    excess = np.abs(values - np.clip(values.real, 0, 1))
    if excess.max(initial=0) > 1e-12:
        worst = excess.argmax()
        raise InputError(
            f"{name} is {values[worst]:.8g} at {locations[worst].tolist()}: it must lie in [0, 1]."
        )
    return np.asarray(np.clip(values.real, 0, 1), np.float64)


def spectrum_at(name: str, function: Callable[..., Any], frequencies: Floats) -> Floats:
    """Call a user's spectrum on frequencies of any shape, and check that it lies in [0, 1]."""
    flat = np.ravel(frequencies)
    with np.errstate(over="ignore"):
        values = called(name, function, flat.shape, flat)
    return in_unit_interval(name, values, flat).reshape(np.shape(frequencies))
