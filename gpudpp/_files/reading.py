"""From a user's file or table to patterns, with a message for all that is doubtful."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._files import frames, guesses, maps, sources
from gpudpp._files.descriptions import revived
from gpudpp._files.rows import Rows
from gpudpp._files.table import Columns
from gpudpp._files.text import Source
from gpudpp._files.windows import Outline, outline_of
from gpudpp._files.writing import MARK
from gpudpp._patterns.patterns import Patterns, offsets_of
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
        outline = Outline(revived(found.record["window"]), "the window")
        periodic = found.record["periodic"] if periodic is None else periodic

    if marks is None and "marks" in found.record and MARK in (found.names or ()):
        marks = MARK
    rows = Rows.of(found, columns, replicate, marks, outline.space.d if outline else None)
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
    space = space._in_system(system.crs and system.crs.to_wkt())
    order = np.argsort(rows.owners, kind="stable") if (np.diff(rows.owners) < 0).any() else ...
    points, labels = points[order], None if rows.marks is None else rows.marks[order]
    offsets = offsets_of(np.bincount(rows.owners, minlength=rows.patterns))
    return Patterns(points, offsets, space, periodic, info, None, labels)


def _is_intact(patterns: Patterns, outline: Outline | None, periodic: bool | None) -> bool:
    """Whether saved patterns are wanted as they are, and still lie in their window."""
    if (outline and outline.space != patterns.window) or periodic not in (None, patterns.periodic):
        return False
    parts = np.array_split(patterns.points, 1 + len(patterns.points) // 2**20)
    return all(patterns.window.contains(part).all() for part in parts)


def _system(rows: Rows, outline: Outline | None, crs: Any) -> maps.System:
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


def _confined(rows: Rows, window: Space, drop: bool) -> Space:
    if (outside := ~window.contains(rows.points)).any():
        problem = f"has points outside {window}, such as {rows.points[outside][0].tolist()},"
        rows.leave_out(outside, problem, drop, "check the window and its units")
    return window
