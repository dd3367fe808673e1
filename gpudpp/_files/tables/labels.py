"""The labels in a column of a user's table, with the spellings of each one joined."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.errors import InputError
from gpudpp._core.marks import MISSING, label_of
from gpudpp._core.types import Ints

# A workbook's cell is given this text if its formula has no stored value.
UNCOMPUTED = "#UNCOMPUTED FORMULA!"

_DITTO_MARKS = {'"', "''", "\N{RIGHT DOUBLE QUOTATION MARK}", "\N{DITTO MARK}"}
_NO_LABELS = MISSING | _DITTO_MARKS | {UNCOMPUTED}
_INVISIBLE = "[\N{SOFT HYPHEN}\N{ZERO WIDTH SPACE}\N{WORD JOINER}\u200e\u200f]"


def coded(values: NDArray[Any]) -> tuple[list[str], Ints]:
    """Return the distinct labels, in the order of their first rows, and each row's index in them.

    Labels are one if they differ only in spaces, or are the same whole number, as 1, 1.0 and 01
    are. The first spelling stands for them all. A missing label is empty.
    """
    cells = values.tolist()
    try:
        codes = dict.fromkeys(cells, 0)
    except TypeError:
        raise InputError(
            "a label is a list or other collection: pass one for each point."
        ) from None
    labels: dict[str, tuple[int, str]] = {}
    for cell in codes:
        label = _tidied(label_of(cell))
        # A space between two digits keeps them apart.
        key = re.sub(r"^0+(?=\d+$)|(?<!\d) | (?!\d)", "", label)
        codes[cell] = labels.setdefault(key, (len(labels), label))[0]
    indices = np.fromiter(map(codes.__getitem__, cells), np.int64, len(cells))
    return [label for _, label in labels.values()], indices


def _tidied(label: str) -> str:
    label = " ".join(re.sub(_INVISIBLE, "", label).split())
    return "" if label in _NO_LABELS else re.sub(r"^(-?\d+)(\.0+|,00?)$", r"\1", label)
