"""From a user's file or table to patterns, with a message for all that is doubtful."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import DataWarning, InputError, warn
from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._files import frames, guesses, maps, record as records, shapes, sources
from gpudpp._files.replicates import owners_in
from gpudpp._files.table import Columns, Table
from gpudpp._files.text import Source
from gpudpp._files.windows import Outline, outline_of
from gpudpp._files.writing import MARK
from gpudpp._patterns.marks import Labels, labels_of
from gpudpp._patterns.patterns import Patterns, offsets_of
from gpudpp._patterns.twins import twins_in
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.given import Window


def read(
    path: Source | Any,
    window: Window | Source | None = None,
    *,
    columns: Columns = None,
    replicate: str | int | None = None,
    marks: str | int | None = None,
    decimal: str | None = None,
    periodic: bool | None = None,
    drop: bool = False,
    encoding: str | None = None,
    layer: str | None = None,
    crs: Any = None,
    project: Any = None,
    duplicates: str = "keep",
) -> Patterns:
    """Read patterns. What is doubtful gets a `DataWarning`, and what is wrong an `InputError`.

    The result's `info` names the `columns` that were taken and the rows that were `left_out`.

    Args:
        path: A file of delimited text, perhaps compressed, a spreadsheet, GeoJSON, a shapefile, a
            GeoPackage, NumPy or Parquet; or a data frame, a GeoDataFrame, a dict of columns or an
            (n, d) array. What gpudpp saved comes back whole.
        window: The area that was observed, or what `read_window` takes, or "hull" for the points'
            widened convex hull. If neither you nor the file gives one, a box is guessed.
        columns: The coordinates' columns, or one of geometry, by name or by number from 1. By
            default they are found by their names, such as x and y.
        replicate: The column that tells patterns apart; by default one named "replicate".
        marks: The column that has each point's type, which is taken as text.
        decimal: "." or ",", for a table that leaves it unclear.
        periodic: Whether the box is a torus.
        drop: Whether to leave out points that lack a coordinate or a mark, or lie outside the
            window, with a warning, instead of refusing them.
        encoding: That of a text file, such as "cp1251", if it is not Unicode or Windows-1252.
        layer: The sheet of a spreadsheet, or the layer of a GeoPackage, if several hold points.
        crs: The coordinates' system, such as "EPSG:4326", in place of what the file declares; or
            "local" for plain lengths that look like degrees.
        project: "auto" turns degrees into metres, for the points and the window, by an equal-area
            projection centred on them. A system such as "EPSG:27700" projects to that.
        duplicates: "keep" a point that a pattern holds twice, with a warning, or "merge" them.
    """
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    checks.choice("duplicates", duplicates, ("keep", "merge"))
    drop = checks.flag("drop", drop)
    is_hull = isinstance(window, str) and window == "hull" and not os.path.isfile(window)
    outline = None if window is None or is_hull else outline_of(window, decimal)
    if isinstance(path, str | os.PathLike):
        found = sources.opened(Path(path), decimal, encoding, layer)
    else:
        sources.check_layer("table", f"the {type(path).__name__}", layer)
        found = frames.table_of(path)
    if isinstance(found, Patterns):
        is_plain = not (columns or is_hull) and project is None and duplicates == "keep"
        # Saved marks come back under any name, so that one call serves a survey and its copy.
        marks = None if found.marks is not None else marks
        is_plain = is_plain and marks is None
        if is_plain and _is_intact(found, outline, periodic):
            return found
        found = frames.of_patterns(found, repr(str(path)))
    if found.record and window is None:
        outline = Outline(records.revived(found.record["window"]), "the window")
        periodic = found.record["periodic"] if periodic is None else periodic

    if marks is None and "marks" in found.record and MARK in (found.names or ()):
        marks = MARK
    rows = _Rows.of(found, columns, replicate, marks, outline.space.d if outline else None)
    incomplete = ~np.all(list(np.isfinite(rows.points.T)), axis=0)
    rows.leave_out(np.asarray(incomplete), "lacks a finite coordinate", drop)
    rows.check_marks(drop)
    system = _system(rows, outline, crs)
    space = _confined(rows, _beside(outline, system, rows.points), drop) if outline else None
    rows.settle_twins(duplicates == "merge")

    source, points = found.source, rows.points
    places = points if space is None else maps.corners_of(space)
    if projection := maps.Projection.asked(project, system, places, source):
        system, points = maps.System(projection.target), projection.of_points(points)
        space = space and projection.of_window(space, points)
    elif len(points) and points.shape[1] > 1:
        system.warn_of_degrees(source)
    space = space or (guesses.widened_hull if is_hull else guesses.guessed_box)(points, source)
    periodic = checks.flag("periodic", False if periodic is None else periodic)
    if periodic and not isinstance(space, Box):
        raise InputError(f"periodic=True needs a Box, not {space}: leave it out.")

    info = {"source": source, "columns": rows.columns, "left_out": sorted(rows.table.left_out)}
    info |= {} if system.crs is None else {"crs": system.crs.to_wkt()}
    order = np.argsort(rows.owners, kind="stable") if (np.diff(rows.owners) < 0).any() else ...
    points, labels = points[order], None if rows.marks is None else rows.marks[order]
    offsets = offsets_of(np.bincount(rows.owners, minlength=rows.patterns))
    return Patterns(points, offsets, space, periodic, info, None, labels)


@dataclass
class _Rows:
    """The rows of a table that are still taken as points."""

    table: Table
    columns: list[str | int]
    indices: Ints
    points: Floats
    owners: Ints
    patterns: int
    marks: Labels | None

    @staticmethod
    def of(
        table: Table,
        columns: Columns,
        replicate: str | int | None,
        marks: str | int | None,
        d: int | None,
    ) -> "_Rows":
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
        chosen = table.coordinate_columns(
            columns, wanted, [i for i in (group, typed) if i is not None]
        )
        if typed in chosen:
            raise InputError(
                f"marks={marks!r} is a coordinate of {table.source}: name the types' column."
            )
        points, (owners, count) = table.numbers(chosen), owners_in(table, group)
        if wanted is None and not columns and len(chosen) == 3 and _is_level(points[:, 2]):
            points, chosen = points[:, :2].copy(), chosen[:2]
        for note in table.notes:
            _warn(note)
        names = list(map(table.name_of, chosen))
        rows = _Rows(
            table,
            names,
            np.arange(len(points)),
            points,
            owners,
            count,
            None if typed is None else labels_of(table.labels(typed)),
        )
        if group is not None:
            rows._take_out_empty_patterns(group)
        return rows

    def leave_out(self, which: Bools, problem: str, drop: bool, remedy: str = "fill it in") -> None:
        if not which.any():
            return
        found = f"{self.table.source} {problem} in {self.table.listed(self.indices[which])}"
        if not drop:
            raise InputError(
                f"{found}: {remedy}, or leave such points out with --drop or drop=True."
            )
        _warn(f"{found}: left out.")
        self.table.left_out += self.table.rows[self.indices[which]].tolist()
        self._keep(~which)

    def check_marks(self, drop: bool) -> None:
        if self.marks is not None and not self.table.record:
            # R writes a missing value as NA.
            self.leave_out(np.isin(self.marks, ("", "NA")), "lacks a mark", drop)
            spellings: dict[str, str] = {}
            for label in np.unique(self.marks).tolist():
                if (other := spellings.setdefault(label.casefold(), label)) != label:
                    _warn(
                        f"{self.table.source} has the marks {other!r} and {label!r}, which count "
                        "as two types. If they are one, spell them alike."
                    )
        elif self.marks is not None:
            self.leave_out(self.marks == "", "lacks a mark", drop)

    def settle_twins(self, merge: bool) -> None:
        later, earlier = twins_in(self.points, self.owners if self.patterns > 1 else None)
        if merge:
            self.leave_out(np.isin(np.arange(len(self.points)), later), "repeats a point", True)
        elif len(later):
            twins = self.table.listed(self.indices[np.union1d(later, earlier)])
            _warn(
                f"{self.table.source} has the same point twice, in {twins}. A DPP never does, so "
                "the likelihoods and the pair correlation refuse them: keep one of each with "
                "duplicates='merge' (--duplicates merge)."
            )

    def _take_out_empty_patterns(self, group: int) -> None:
        """gpudpp writes a pattern with no points as its only row, with no coordinates."""
        table, alone = self.table, np.bincount(self.owners)[self.owners] == 1
        if not (empty := alone & np.isnan(self.points).all(axis=1)).any():
            return
        if not all(str(label).isdecimal() for label in table.labels(group)[empty]):
            _warn(
                f"{table.source} names a replicate with no coordinates in {table.listed(empty)}, "
                "which counts as an empty pattern. Remove the row if it is not one."
            )
        self._keep(~empty)

    def _keep(self, which: Bools) -> None:
        self.indices, self.points = self.indices[which], self.points[which]
        self.owners, self.marks = (
            self.owners[which],
            None if self.marks is None else self.marks[which],
        )


def _is_intact(patterns: Patterns, outline: Outline | None, periodic: bool | None) -> bool:
    """Whether saved patterns are wanted as they are, and still lie in their window."""
    if (outline and outline.space != patterns.window) or periodic not in (None, patterns.periodic):
        return False
    parts = np.array_split(patterns.points, 1 + len(patterns.points) // 2**20)
    return all(patterns.window.contains(part).all() for part in parts)


def _is_level(heights: Floats) -> bool:
    known = heights[np.isfinite(heights)]
    return len(heights) > 1 and bool((known == known[:1]).all())


def _system(rows: _Rows, outline: Outline | None, crs: Any) -> maps.System:
    """That of the points. If they say nothing of it, it is their window's."""
    table = rows.table
    seems = table.in_degrees or (not table.record and maps.look_like_degrees(rows.points))
    if outline and table.crs is None and not table.in_degrees:
        return maps.System.of(crs, outline.crs, seems or outline.in_degrees)
    return maps.System.of(crs, table.crs, seems)


def _beside(outline: Outline, system: maps.System, points: Floats) -> Space:
    """The window in the points' system."""
    own = maps.System.of(None, outline.crs, outline.in_degrees)
    is_known = all(each.crs is not None or each.in_degrees for each in (own, system))
    if not is_known or own.crs == system.crs:
        return outline.space
    inside = outline.space.contains(points)
    if inside.all() or (inside.any() and (own.crs is None or system.crs is None)):
        return outline.space
    return maps.Projection(own, maps.crs_of(system), outline.name).of_window(outline.space)


def _confined(rows: _Rows, window: Space, drop: bool) -> Space:
    if (outside := ~window.contains(rows.points)).any():
        problem = f"has points outside {window}, such as {rows.points[outside][0].tolist()},"
        rows.leave_out(outside, problem, drop, "check the window and its units")
    return window


def _warn(message: str) -> None:
    warn(message, DataWarning)
