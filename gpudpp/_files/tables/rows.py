"""The rows of a table that are points, with an account of those that are not."""

from dataclasses import dataclass

import numpy as np

from gpudpp._core.errors import DataWarning, InputError, warn
from gpudpp._core.marks import Labels, labels_of
from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._files.tables import shapes
from gpudpp._files.tables.replicates import owners_in
from gpudpp._files.tables.table import Columns, Table
from gpudpp._files.tables.units import points_in
from gpudpp._patterns.twins import twins_in


@dataclass
class Rows:
    """The rows of a table that are still taken as points."""

    table: Table
    columns: list[str | int]
    indices: Ints
    points: Floats
    owners: Ints
    replicates: list[str]  # each pattern's label
    marks: Labels | None

    @staticmethod
    def of(
        table: Table,
        columns: Columns,
        replicate: str | int | None,
        marks: str | int | None,
        d: int | None,
    ) -> "Rows":
        columns = columns.split(",") if isinstance(columns, str) else columns
        if columns and len(columns) == 1 and d != 1:
            located = shapes.column_of_points(table, [table.named(columns[0])])
            table, columns = (located, None) if located else (table, columns)
        elif not columns and not table.axes and not table.by_plain_names(d):
            table = shapes.column_of_points(table, range(table.width)) or table
        group = table.find("replicate") if replicate is None else table.named(replicate)
        # On a map, a third coordinate is a height.
        wanted = d or (2 if table.axes and not columns else None)
        typed = None if marks is None else table.named(marks)
        used = [i for i in (group, typed) if i is not None]
        chosen = table.coordinate_columns(columns, wanted, used)
        if typed in chosen:
            raise InputError(
                f"marks={marks!r} is a coordinate of {table.source}: name the types' column."
            )
        points = points_in(table, chosen)
        owners, replicates = owners_in(table, group, replicate is not None)
        if wanted is None and not columns and len(chosen) == 3 and _is_level(points[:, 2]):
            points, chosen = points[:, :2].copy(), chosen[:2]
        for note in table.notes:
            _warn(note)
        names = list(map(table.name_of, chosen))
        labels = None
        if typed is not None:
            # The labels that gpudpp wrote are kept as they are, even one that reads "NA".
            labels = labels_of(table.labels(typed)) if table.record else table.types(typed)
        rows = Rows(table, names, np.arange(len(points)), points, owners, replicates, labels)
        if group is not None:
            rows._take_out_empty_patterns()
            _note_spellings(table.source, "replicates", replicates)
        return rows

    def leave_out(self, which: Bools, problem: str, drop: bool, remedy: str = "fill it in") -> None:
        if not which.any():
            return
        finding = f"{self.table.source} {problem} in {self.table.listed(self.indices[which])}"
        if not drop:
            raise InputError(
                f"{finding}: {remedy}, or leave such points out with --drop or drop=True."
            )
        _warn(f"{finding}: left out.")
        self.table.left_out += self.table.rows[self.indices[which]].tolist()
        self._keep(~which)

    def check_marks(self, drop: bool) -> None:
        if self.marks is not None:
            self.leave_out(self.marks == "", "lacks a mark", drop)
            if not self.table.record:
                _note_spellings(self.table.source, "types", np.unique(self.marks).tolist())

    def settle_twins(self, merge: bool) -> None:
        """Merge repeated points, or warn of them. Points of different types may share a place."""
        later, earlier = twins_in(self.points, self.owners if self.replicates[1:] else None)
        if len(later) and self.marks is not None:
            types, codes = np.unique(self.marks, return_inverse=True)
            later, earlier = twins_in(self.points, self.owners * len(types) + codes)
        if merge:
            self.leave_out(np.isin(np.arange(len(self.points)), later), "repeats a point", True)
        elif len(later):
            twins = self.table.listed(self.indices[np.union1d(later, earlier)])
            _warn(
                f"{self.table.source} has the same point twice, in {twins}. A DPP never does, so "
                "the fits and the pair correlation refuse them: keep one of each with "
                "duplicates='merge' (--duplicates merge)."
            )

    def _take_out_empty_patterns(self) -> None:
        """Drop each pattern's only row if it has no coordinates, as gpudpp writes an empty one."""
        table, alone = self.table, np.bincount(self.owners)[self.owners] == 1
        if not (empty := alone & np.isnan(self.points).all(axis=1)).any():
            return
        if not all(self.replicates[owner].isdecimal() for owner in self.owners[empty]):
            _warn(
                f"{table.source} names a replicate with no coordinates in {table.listed(empty)}, "
                "which counts as an empty pattern. Remove the row if it is not one."
            )
        table.left_out += table.rows[empty].tolist()
        self._keep(~empty)

    def _keep(self, which: Bools) -> None:
        self.indices, self.points = self.indices[which], self.points[which]
        self.owners = self.owners[which]
        self.marks = None if self.marks is None else self.marks[which]


def _note_spellings(source: str, kind: str, labels: list[str]) -> None:
    """Warn of labels that differ only in case. They stay apart, as genotypes AA and Aa must."""
    spellings: dict[str, str] = {}
    for label in labels:
        if (other := spellings.setdefault(label.casefold(), label)) != label:
            _warn(
                f"{source} has the labels {other!r} and {label!r}, which count as two {kind}. If "
                "they are one, spell them alike."
            )
            return


def _is_level(heights: Floats) -> bool:
    known = heights[np.isfinite(heights)]
    return len(heights) > 1 and bool((known == known[:1]).all())


def _warn(message: str) -> None:
    warn(message, DataWarning)
