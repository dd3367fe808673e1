"""From a user's file or table to patterns, with a message for all that is doubtful."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import DataWarning, InputError, warn
from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._files import delimited, frames, geojson, record as records, stored
from gpudpp._files.table import Columns, Table
from gpudpp._files.text import Source, start_of, text_of
from gpudpp._files.windows import read_window
from gpudpp._patterns.patterns import Patterns, offsets_of
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.given import Window, as_space


def read(
    path: Source | Any,
    window: Window | Source | None = None,
    *,
    columns: Columns = None,
    replicate: str | int | None = None,
    decimal: str | None = None,
    periodic: bool | None = None,
    drop: bool = False,
) -> Patterns:
    """Read patterns. What is doubtful gets a `DataWarning`, and what is wrong an `InputError`.

    Args:
        path: A file of CSV, TSV, GeoJSON, NumPy or Parquet; or a data frame, a GeoDataFrame, a dict
            of columns or an (n, d) array. What gpudpp saved comes back whole.
        window: The area that was observed, or what `read_window` takes. If neither you nor the file
            gives one, a box is guessed from the points.
        columns: The coordinates' columns, by name or by number from 1. By default they are found
            by their names, such as x and y.
        replicate: The column that tells patterns apart; by default one named "replicate".
        decimal: "." or ",", for a table that leaves it unclear.
        periodic: Whether the box is a torus.
        drop: Whether to leave out points that lack a coordinate or lie outside the window, with a
            warning, instead of refusing them.
    """
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    if isinstance(window, str | os.PathLike):
        window = read_window(window, decimal=decimal)
    space = None if window is None else as_space(window)
    found = (
        _opened(Path(path), decimal)
        if isinstance(path, str | os.PathLike)
        else frames.table_of(path)
    )
    if isinstance(found, Patterns):
        if space in (None, found.window) and periodic in (None, found.periodic) and not columns:
            return found
        found = frames.of_patterns(found, repr(str(path)))
    if isinstance(columns, str):
        columns = columns.split(",")
    return _patterns(found, space, columns, replicate, periodic, checks.flag("drop", drop))


def _opened(path: Path, decimal: str | None) -> Patterns | Table:
    start, source = start_of(path), repr(str(path))
    if start.startswith(b"PAR1") or path.suffix.lower() == ".parquet":
        return stored.from_parquet(path, source)
    if start.startswith((b"\x93NUMPY", b"PK\x03\x04")) or path.suffix.lower() in (".npy", ".npz"):
        return stored.from_numpy(path, source)
    if (own := stored.from_csv(path, source)) is not None:
        return own
    text = text_of(path)
    if not geojson.is_json(text, path.name):
        return delimited.table_of(text, source, decimal)
    document = geojson.parsed(text, source)
    if isinstance(document, dict) and str(document.get("format")).startswith("gpudpp"):
        return stored.from_json(text, source)
    return geojson.points_table(document, source)


def _patterns(
    table: Table,
    window: Space | None,
    columns: Columns,
    replicate: str | int | None,
    periodic: bool | None,
    drop: bool,
) -> Patterns:
    own = table.attributes.get("settings") or {}
    if own and window is None:
        window = records.revived(own["window"])
        periodic = own["periodic"] if periodic is None else periodic
    group = table.find("replicate") if replicate is None else table.named(replicate)
    # On a map, a third coordinate is a height.
    d = window.d if window else 2 if table.attributes.get("flat") and not columns else None
    chosen = table.coordinate_columns(columns, d, [] if group is None else [group])
    points = table.numbers(chosen)
    owners, count = _owners(table, group, own)

    # gpudpp writes a pattern with no points as its only row, with no coordinates.
    alone = np.bincount(owners, minlength=count)[owners] == 1
    empty = np.isnan(points).all(axis=1) & alone & (group is not None)
    if group is not None and not all(str(x).isdecimal() for x in table.labels(group)[empty]):
        _warn(
            f"{table.source} names a replicate with no coordinates in {table.listed(empty)}, "
            "which counts as an empty pattern. Remove the row if it is not one."
        )
    kept = np.isfinite(points).all(axis=1)
    _flag_rows(table, ~kept & ~empty, "lacks a finite coordinate", "fill it in", drop)
    if window is None:
        window = _guessed(points[kept], table.source)
    outside = np.zeros(len(points), bool)
    outside[kept] = ~window.contains(points[kept])
    example = f", such as {points[outside][0].tolist()}," if outside.any() else ""
    _flag_rows(
        table,
        outside,
        f"has points outside {window}{example}",
        "check the window and its units",
        drop,
    )
    kept &= ~outside

    keys = np.column_stack([owners, points])[kept]
    order = np.lexsort(keys.T)
    if (same := (np.diff(keys[order], axis=0) == 0).all(axis=1)).any():
        twins = np.flatnonzero(kept)[order[np.append(same, False) | np.append(False, same)]]
        _warn(
            f"{table.source} has the same point twice, in {table.listed(twins)}. A DPP never does, "
            "so the likelihoods and the pair correlation refuse them: remove the copies."
        )
    if kept.any() and (table.in_degrees or _look_like_degrees(points[kept])) and window.d > 1:
        _warn(
            f"the coordinates of {table.source} seem to be degrees of longitude and latitude, "
            "which stretch distances by direction. Project points and window to metres first."
        )
    periodic = checks.flag("periodic", False if periodic is None else periodic)
    if periodic and not isinstance(window, Box):
        raise InputError(f"periodic=True needs a Box, not {window}: leave it out.")
    offsets = offsets_of(np.bincount(owners[kept], minlength=count))
    points = points[kept][np.argsort(owners[kept], kind="stable")]
    return Patterns(points, offsets, window, periodic, {"source": table.source})


def _owners(table: Table, column: int | None, own: records.Record) -> tuple[Ints, int]:
    """Each row's pattern, in the order of their first rows, and the number of patterns."""
    if column is None:
        return np.zeros(len(table.rows), np.int64), 1
    labels = table.labels(column)
    if own and labels.dtype.kind == "i":
        index, rest = np.divmod(labels - own["first"], own["step"])
        if ((index >= 0) & (index < own["replicates"]) & (rest == 0)).all():
            return index, own["replicates"]
    texts = labels.astype(str)
    if (blank := np.isin(texts, ("", "nan", "None", "<NA>"))).any():
        raise InputError(f"{table.source} names no replicate in {table.listed(blank)}: fill it in.")
    _, firsts, which = np.unique(texts, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[which], len(firsts)


def _flag_rows(table: Table, rows: Bools, problem: str, remedy: str, drop: bool) -> None:
    if rows.any() and not drop:
        raise InputError(
            f"{table.source} {problem} in {table.listed(rows)}: {remedy}, or leave such points out "
            "with --drop or drop=True."
        )
    if rows.any():
        _warn(f"{table.source} {problem} in {table.listed(rows)}: left out.")


def _guessed(points: Floats, source: str) -> Box:
    """The bounding box, widened by one mean gap at each end (Ripley and Rasson, 1977)."""
    if len(points) < 2 or not (spread := np.ptp(points, axis=0)).all():
        raise InputError(f"{source} has too few distinct points to guess a window: pass one.")
    gap = spread / (len(points) - 1)
    box = Box(points.min(axis=0) - gap, points.max(axis=0) + gap)
    corners = ",".join(f"{value:.7g}" for value in box.lower + box.upper)
    _warn(
        f"no window was given for {source}, so the box {corners} was guessed from its points. "
        "Every result depends on it: pass the area that was observed."
    )
    return box


def _look_like_degrees(points: Floats) -> bool:
    """Within their range, and in a patch that is tiny for how far it is from 0."""
    if points.shape[1] != 2 or len(points) < 3 or (np.abs(points) > 180).any():
        return False
    return bool(
        np.ptp(points, axis=0).max() < 0.5
        and np.abs(points).max() > 5
        and np.abs(points).max(axis=0).min() < 90
    )


def _warn(message: str) -> None:
    warn(message, DataWarning)
