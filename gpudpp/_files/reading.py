"""Reading patterns from a user's file or table, with a message for all that is doubtful."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._files import frames, globe, sources
from gpudpp._files.geography import guessed_windows, maps
from gpudpp._files.geography.outlines import Outline
from gpudpp._files.placing import Placed, Survey, placed_window
from gpudpp._files.results.descriptions import revived
from gpudpp._files.results.writing import MARK
from gpudpp._files.tables.rows import Rows
from gpudpp._files.tables.table import Columns
from gpudpp._files.tables.text import Source
from gpudpp._files.windows import outline_of
from gpudpp._patterns.patterns import Patterns, offsets_of
from gpudpp._spaces.as_window import Window
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.round import Sphere


@overload
def read(
    path: Source | Any, window: Literal["hull"], **options: Any
) -> Patterns | list[Patterns]: ...


@overload
def read(path: Source | Any, window: Window | Source | None = None, **options: Any) -> Patterns: ...


def read(  # type: ignore[misc]  # the overloads leave the options to this signature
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
) -> Patterns | list[Patterns]:
    """Read patterns. What is wrong or ambiguous raises an `InputError`.

    Degrees, and maps that distort lengths by over 0.5%, are projected to metres. The result's
    `info` names the `columns` that were taken and the rows that were `left_out`. For a map it also
    has the `crs`, its `unit`, and its `distortion`: the largest relative error of a length.

    Args:
        path: A file of delimited text, perhaps compressed, a spreadsheet, GeoJSON, a shapefile, a
            GeoPackage, NumPy or Parquet; or a data frame, a GeoDataFrame, a dict of columns or an
            (n, d) array. What gpudpp saved comes back whole.
        window: The area that was observed, or what `read_window` takes, or "hull" for the points'
            widened convex hull. Replicates that cover different ground get a hull each, and come
            as a list of `Patterns`. If neither you nor the file gives a window, points that fill a
            box get that box, with a `DataWarning`. On a `Sphere`, two columns are longitude and
            latitude in degrees.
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
        crs: The points' system, such as "EPSG:4326", in place of what the file declares; or
            "local" to take all coordinates as plain lengths, just as they are.
        project: A system such as "EPSG:27700" to project to, whatever it does to lengths. "auto"
            always gives metres, and takes coordinates with no known system for degrees.
        duplicates: "keep" a point that a pattern holds twice, with a warning, or "merge" them.
    """
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    checks.choice("duplicates", duplicates, ("keep", "merge"))
    drop = checks.flag("drop", drop)
    is_hull = maps.is_word(window, "hull") and not os.path.isfile("hull")
    outline = None if window is None or is_hull else outline_of(window, decimal)
    if isinstance(path, str | os.PathLike):
        data = sources.opened(Path(path), decimal, encoding, layer)
        if crs is not None and outline and _is_same_file(path, window):
            outline = replace(outline, crs=None)
    else:
        sources.check_layer("table", f"the {type(path).__name__}", layer)
        data = frames.table_of(path)
    if isinstance(data, Patterns):
        # Saved marks come back under any name, so that one call serves a survey and its copy.
        marks = None if data.marks is not None else marks
        is_plain = not (columns or is_hull) and marks is None and duplicates == "keep"
        saved = Outline.of_space(data.window, source := repr(Path(path).name), is_saved=True)
        if is_plain and _is_intact(data, outline, periodic):
            if crs is None and project is None:
                return data
            if (same := placed_window(saved, crs, project).window) == data.window and same:
                # An equal window may name another system, or none.
                info = {name: x for name, x in data.info.items() if name not in ("crs", "unit")}
                return data._with(window=same, info=info)
        data = frames.of_patterns(data, source)
    if data.record and window is None:
        outline = Outline.of_space(revived(data.record["window"]), "the window", is_saved=True)
        outline = outline if crs is None else replace(outline, crs=None)
        periodic = data.record["periodic"] if periodic is None else periodic

    if marks is None and "marks" in data.record and MARK in (data.names or ()):
        marks = MARK
    sphere = window if isinstance(window, Sphere) and globe.has_degrees(data, columns) else None
    d = 2 if sphere else outline.corners.shape[1] if outline else None
    rows = Rows.of(data, columns, replicate, marks, d)
    incomplete = ~np.all(list(np.isfinite(rows.points.T)), axis=0)
    rows.leave_out(np.asarray(incomplete), "lacks a finite coordinate", drop)
    rows.check_marks(drop)
    periodic = checks.flag("periodic", False if periodic is None else periodic)
    if sphere:
        globe.move_onto(sphere, rows, crs, drop)
        rows.settle_twins(duplicates == "merge")
        return _in_windows(rows, Placed(rows.points, sphere, None), False, periodic)
    survey = Survey.of(rows.table, rows.points, outline, crs, project)
    if survey.window and (outside := ~survey.holds(rows.points)).any():
        problem = f"has points outside {survey.window}, such as {rows.points[outside][0].tolist()},"
        rows.leave_out(outside, problem, drop, "check the window, its units and its system (crs=)")
    rows.settle_twins(duplicates == "merge")
    return _in_windows(rows, survey.placed(rows.points, project), is_hull, periodic)


def _in_windows(
    rows: Rows, placed: Placed, is_hull: bool, periodic: bool
) -> Patterns | list[Patterns]:
    """Sort the points into their patterns, and guess the windows that were not given."""
    source = rows.table.source
    order = np.argsort(rows.owners, kind="stable") if (np.diff(rows.owners) < 0).any() else ...
    points, labels = placed.points[order], None if rows.marks is None else rows.marks[order]
    offsets = offsets_of(np.bincount(rows.owners, minlength=len(rows.replicates)))
    info = {"source": source, "columns": rows.columns, "left_out": sorted(rows.table.left_out)}
    info |= placed.info

    def within(window: Space, first: int = 0, end: int = len(rows.replicates)) -> Patterns:
        if periodic and not isinstance(window, Box):
            raise InputError(f"periodic=True needs a Box, not {window}: leave it out.")
        bounds = offsets[first : end + 1]
        chosen = slice(bounds[0], bounds[-1])
        marks = None if labels is None else labels[chosen]
        window = window._in_system(placed.crs)
        return Patterns(points[chosen], bounds - bounds[0], window, periodic, info, None, marks)

    if placed.window is not None:
        if not rows.table.record:
            guessed_windows.check_plots_are_shared(placed.window, points, offsets, source)
        return within(placed.window)
    if not is_hull:
        return within(guessed_windows.guessed_box(points, offsets, source))
    if guessed_windows.share_ground(points, offsets):
        return within(guessed_windows.widened_hull(points, source))
    groups = []
    for i, label in enumerate(rows.replicates):
        name = f"replicate {label!r} in {source}"
        hull = guessed_windows.widened_hull(points[offsets[i] : offsets[i + 1]], name)
        groups.append(within(hull, i, i + 1))
        groups[-1].info["label"] = label
    return groups


def _is_intact(patterns: Patterns, outline: Outline | None, periodic: bool | None) -> bool:
    """Tell whether saved patterns are wanted as they are, and still lie in their window."""
    if periodic not in (None, patterns.periodic):
        return False
    if outline is not None:
        is_elsewhere = outline.in_degrees or outline.crs not in (None, patterns.window.crs)
        if is_elsewhere or outline.space(None) != patterns.window:
            return False
    parts = np.array_split(patterns.points, 1 + len(patterns.points) // 2**20)
    return all(patterns.window.contains(part).all() for part in parts)


def _is_same_file(path: Source, window: object) -> bool:
    is_file = isinstance(window, str | os.PathLike) and os.path.isfile(window)
    return is_file and os.path.samefile(path, window)  # type: ignore[arg-type]
