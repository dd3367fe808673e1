"""The points that summarize and fit read, with a group for each window, and facts about them."""

import argparse
import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpudpp._cli import options as flags
from gpudpp._core import checks
from gpudpp._core.errors import DataWarning, InputError, warn
from gpudpp._core.marks import label_of
from gpudpp._files.reading import read
from gpudpp._files.results.descriptions import Record, described
from gpudpp._files.tables.table import listed
from gpudpp._inference.fits.fitting import types_in
from gpudpp._patterns.patterns import Patterns
from gpudpp._patterns.twins import twins_in
from gpudpp._spaces.systems import POWERS, symbol_of, system_of
from gpudpp._statistics.edges import check_measurable
from gpudpp._statistics.summaries.groups import groups_of


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("points")
    group.add_argument("file", help="CSV or other text, a spreadsheet, a map, NumPy or Parquet")
    flags.add_window(group, "the file's own, or a guess; hull is the points' convex hull")
    group.add_argument("--columns", metavar="X,Y", help="the coordinates, by name or number from 1")
    group.add_argument("--replicate", metavar="COLUMN", help="the one that tells patterns apart")
    group.add_argument("--marks", metavar="COLUMN", help="the one that has each point's type")
    types = group.add_mutually_exclusive_group()
    types.add_argument("--type", metavar="LABEL", help="take only the points of this type")
    types.add_argument("--unmarked", action="store_true", help="take all types as one")
    group.add_argument("--decimal", metavar="MARK", help=". or , if the file leaves it unclear")
    group.add_argument(
        "--drop", action="store_true", help="leave out incomplete and outside points"
    )
    group.add_argument("--encoding", help="of the text, if not Unicode or Windows-1252")
    group.add_argument("--layer", metavar="NAME", help="the sheet or layer, if there are several")
    flags.add(group, "--duplicates", str, "keep", "keep or merge a point that is there twice")


def groups_from(options: argparse.Namespace, needs_one_type: bool) -> list[Patterns]:
    reading = {name: getattr(options, name) for name in read.__kwdefaults__ or ()}
    reading["periodic"] = options.periodic or None
    groups = groups_of(read(options.file, options.window, **reading))
    types, info = types_in(groups), groups[0].info
    if options.type is not None:
        if groups[0].marks is None:
            raise InputError("--type needs marks: name their column with --marks.")
        label = checks.choice("--type", label_of(options.type), sorted(types))
        groups = [group._only(group._are(label)) for group in groups]
    elif options.unmarked:
        groups = [group.unmarked() for group in groups]
        groups = list(map(_merged, groups)) if options.duplicates == "merge" else groups
    elif needs_one_type and len(types) > 1:
        raise InputError(
            f"the points have {len(types):,} types, and a model describes one: choose it, as in "
            f"--type {next(iter(types))!r}, take all types as one with --unmarked, "
            "or fit them together with --multitype."
        )
    if not any(len(group.points) for group in groups):
        raise InputError(f"{Path(options.file).name!r} holds no points: pass a file that does.")
    groups[0].info = info
    for group in groups:
        check_measurable(group.window)
    return groups


def totals(groups: Sequence[Patterns]) -> Record:
    """Return the patterns, the points, the mean volume of a pattern's window, and the intensity."""
    patterns, points = sum(map(len, groups)), sum(len(group.points) for group in groups)
    volume = sum(len(group) / patterns * group.window.volume for group in groups)
    intensity = points / patterns / volume
    return {"patterns": patterns, "points": points, "volume": volume, "intensity": intensity}


def facts(groups: Sequence[Patterns]) -> list[list[str]]:
    """Return the rows of the table that describes the data."""
    first, figures, is_one = groups[0], totals(groups), len(groups) == 1
    window, info = first.window, first.info
    rows = [["columns", ", ".join(map(str, info["columns"]))]] if "columns" in info else []
    if info.get("left_out"):
        rows.append(["left out", listed("row", np.array(info["left_out"]))])
    unit = ""
    if window.crs and window.unit:
        origin = f", from {system_of(info['source_crs']).name}" if "source_crs" in info else ""
        error = f", true to {max(info['distortion'], 1e-4):.2%}" if "distortion" in info else ""
        rows += [["system", system_of(window.crs).name + origin], ["unit", window.unit + error]]
        unit = symbol_of(window.unit) + POWERS[window.d - 1]
    shape = f"{'periodic ' if first.periodic else ''}{window}"
    size = ("" if is_one else "mean ") + ("length", "area", "volume")[window.d - 1]
    types = list(types_in(groups).items())
    return [
        *rows,
        *([name, f"{figures[name]:,}"] for name in ("patterns", "points")),
        *([f"of type {label}", f"{count:,}"] for label, count in types[:12]),
        ["window", shape if is_one else "a hull for each pattern"],
        [size, f"{figures['volume']:.6g} {unit}".strip()],
        ["intensity", f"{figures['intensity']:.6g}" + (unit and f" per {unit}")],
    ]


def identity(groups: Sequence[Patterns]) -> Record:
    """Return what tells these data from others in a result's settings."""
    first = groups[0]
    arrays = b"".join(group.points.tobytes() + group.offsets.tobytes() for group in groups)
    settings = {
        "points_sha256": hashlib.sha256(arrays).hexdigest(),
        "window": described(first.window),
        "periodic": first.periodic,
    }
    if groups[1:]:
        settings["windows"] = [described(group.window) for group in groups]
    if marks := [group.marks.tolist() for group in groups if group.marks is not None]:
        settings["marks_sha256"] = hashlib.sha256("".join(map(repr, marks)).encode()).hexdigest()
    return settings


def _merged(patterns: Patterns) -> Patterns:
    """Drop the repeats that points of two types at one place leave once their marks are gone."""
    later, _ = twins_in(patterns.points, patterns._owners())
    if not len(later):
        return patterns
    warn(f"{len(later):,} point(s) share their place with another type: left out.", DataWarning)
    return patterns._only(~np.isin(np.arange(len(patterns.points)), later))
