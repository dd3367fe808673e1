"""Which pattern each row of a table belongs to."""

import math

import numpy as np
from scipy.special import bdtrc

from gpudpp._core.errors import InputError
from gpudpp._core.types import Ints
from gpudpp._files.tables.labels import coded
from gpudpp._files.tables.table import Table


def owners_in(table: Table, column: int | None, is_named: bool) -> tuple[Ints, list[str]]:
    """Return each row's pattern, and the patterns' labels in the order of their first rows.

    `is_named` says whether the user chose the column.
    """
    if column is None:
        return np.zeros(len(table.rows), np.int64), [""]
    values, record = table.labels(column), table.record
    if record and values.dtype.kind == "i" and str(table.name_of(column)) == "replicate":
        index, rest = np.divmod(values - record["first"], record["step"])
        is_known = ((index >= 0) & (index < record["replicates"]) & (rest == 0)).all()
        if is_known and _absent_are_empty(table, len(np.unique(index)), is_named):
            numbers = record["first"] + record["step"] * np.arange(record["replicates"])
            return index, list(map(str, numbers.tolist()))
    labels, owners = coded(values)
    if "" in labels:
        blank = table.listed(owners == labels.index(""))
        raise InputError(f"{table.source} names no replicate in {blank}: fill it in.")
    return owners, labels


def _absent_are_empty(table: Table, present: int, is_named: bool) -> bool:
    """Tell whether the replicates that lack rows in gpudpp's table are empty, or filtered out.

    A DPP with a mean of m points has none with a chance of at most exp(-m), which tells the two
    apart unless the patterns are tiny.
    """
    rows, count = len(table.rows), table.record["replicates"]
    if present == count or rows == table.record.get("rows"):
        return True
    chance = bdtrc(count - present - 1, count, math.exp(-rows / count))
    may_be_empty = present != 1 and chance > 1e-4
    if not is_named and (
        may_be_empty or (present > 1 and present * math.exp(-rows / present) > 0.05)
    ):
        raise InputError(
            f"{table.source} has no rows for {count - present:,} of its {count:,} replicates, and "
            "they are so small that those may be empty or filtered out. Pass replicate='replicate' "
            "(--replicate) to take only those that have rows, or give each empty one a row with "
            "no coordinates."
        )
    return False
