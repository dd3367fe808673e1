"""Which pattern each row of a table belongs to."""

import math

import numpy as np
from scipy.special import bdtrc

from gpudpp._core.errors import InputError
from gpudpp._core.types import Ints
from gpudpp._files.table import Table


def owners_in(table: Table, column: int | None) -> tuple[Ints, int]:
    """Each row's pattern, in the order of their first rows, and the number of patterns."""
    if column is None:
        return np.zeros(len(table.rows), np.int64), 1
    labels, own = table.labels(column), table.record
    if own and labels.dtype.kind == "i" and str(table.name_of(column)) == "replicate":
        index, rest = np.divmod(labels - own["first"], own["step"])
        is_known = ((index >= 0) & (index < own["replicates"]) & (rest == 0)).all()
        if is_known and _absent_are_empty(table, len(np.unique(index))):
            return index, own["replicates"]
    if labels.dtype.kind not in "iu":
        labels = labels.astype(str)
        if (blank := np.isin(labels, ("", "nan", "None", "<NA>"))).any():
            raise InputError(
                f"{table.source} names no replicate in {table.listed(blank)}: fill it in."
            )
    _, firsts, which = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[which], len(firsts)


def _absent_are_empty(table: Table, present: int) -> bool:
    """In a table that gpudpp made, a replicate with no rows is empty or was filtered out.

    A DPP with a mean of m points has none with a chance of at most exp(-m), which tells the two
    apart unless the patterns are tiny.
    """
    rows, count = len(table.rows), table.record["replicates"]
    if present == count or rows == table.record.get("rows"):
        return True
    chance = bdtrc(count - present - 1, count, math.exp(-rows / count))
    are_empty = bool(present != 1 and chance > 1e-4)
    if are_empty or (present > 1 and present * math.exp(-rows / present) > 0.05):
        table.notes.append(
            f"{table.source} has no rows for {count - present:,} of its {count:,} replicates, "
            f"which were taken as {'empty' if are_empty else 'left out, but may be empty'}. "
            "To pick replicates for sure, slice the Patterns."
        )
    return are_empty
