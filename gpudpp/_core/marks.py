"""The types of points, which are always text, so that every kind of file gives the same."""

import unicodedata
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp._core.errors import InputError

Labels = NDArray[np.str_]

# A spreadsheet's errors, and what else programs write for a missing value.
_ERRORS = ("#N/A", "#NV", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!")
MISSING = {"", "NA", "N/A", "n/a", "<NA>", "NaN", "nan", "NULL", "null", "\\N", *_ERRORS}

_LONGEST = 200


def label_of(value: Any) -> str:
    """Return a mark as text, or "" if it is missing. 1 and 1.0 are the same label."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, Real) and not isinstance(value, bool):
        return "" if value != value else str(value).removesuffix(".0")
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    return unicodedata.normalize("NFC", str(value)).strip()


def labels_of(values: ArrayLike) -> Labels:
    cells = np.asarray(values).tolist()
    try:
        names = {value: label_of(value) for value in set(cells)}
    except TypeError:
        raise InputError("a mark is a list or other collection: pass one label a point.") from None
    if len(longest := max(names.values(), key=len, default="")) > _LONGEST:
        raise InputError(f"the mark {longest[:30]!r} has over {_LONGEST} characters: pass labels.")
    return np.array([names.get(value, "") for value in cells], np.str_)


def labels_for(marks: Iterable[ArrayLike], counts: list[int]) -> Labels:
    arrays = [np.asarray(labels, object) for labels in marks]
    if [array.shape for array in arrays] != [(count,) for count in counts]:
        raise InputError(
            "marks does not match the points: pass a list with a label for each point of each "
            "pattern, also for a single pattern."
        )
    if ((labels := labels_of(np.concatenate([np.zeros(0, object), *arrays]))) == "").any():
        raise InputError(f"point {np.argmax(labels == '')} has no mark: give each point one.")
    return labels
