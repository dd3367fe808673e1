"""What summarize and fit share: reading the points, their summaries, and the results' folder."""

import argparse
import hashlib
import itertools
import json
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpudpp._cli import options as shared
from gpudpp._core import checks
from gpudpp._core.errors import CouplingError, InputError
from gpudpp._core.threads import worker_count
from gpudpp._core.version import VERSION
from gpudpp._files import atomic, record as records, report
from gpudpp._files.descriptions import described, plain
from gpudpp._files.reading import read
from gpudpp._files.table import listed
from gpudpp._inference.fitted import Fit
from gpudpp._models.base import Model
from gpudpp._patterns.marks import label_of
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.box import Box
from gpudpp._spaces.systems import symbol_of, system_of
from gpudpp._statistics import functions
from gpudpp._statistics.curves import Curves
from gpudpp._statistics.edges import check_measurable
from gpudpp._statistics.groups import Data, groups_of

_READING = (
    "columns",
    "replicate",
    "marks",
    "decimal",
    "drop",
    "encoding",
    "layer",
    "crs",
    "project",
    "duplicates",
)
_FROM_INFO = ("columns", "left_out", "crs", "unit", "distortion")
_MOST_CROSSED = 4  # of the commonest types
_CAPTIONS = {
    "l": "Besag's L. Below the Poisson line, points have fewer close neighbours than by chance.",
    "pcf": "The pair correlation. Repulsion holds it under 1 at short distances.",
    "k": "Ripley's K: the mean number of other points within r, over the intensity.",
    "g": "G: the distance from a point to its nearest neighbour.",
    "f": "F: the distance from any location to the nearest point.",
    "j": "J = (1 - G) / (1 - F). Repulsion raises it above 1.",
    "structure_factor": "The structure factor. Repulsion lowers it at low frequencies.",
}


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("points")
    group.add_argument("file", help="CSV or other text, a spreadsheet, a map, NumPy or Parquet")
    shared.add_window(group, "the file's own, or a guess; hull is the points' convex hull")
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
    shared.add(group, "--duplicates", str, "keep", "keep or merge a point that is there twice")
    group = shared.add_results(parser, "FOLDER", "where to write the report, CSV and JSON")
    group.add_argument("--workers", type=int, help="threads (default: all usable cores)")


@dataclass
class Analysis:
    kind: str  # "summary" or "fit"
    options: argparse.Namespace
    groups: list[Patterns]  # one for each window
    settings: records.Record
    notes: list[str]
    curves: dict[str, Curves] = field(default_factory=dict)

    @staticmethod
    def started(kind: str, options: argparse.Namespace, settings: records.Record) -> "Analysis":
        """With the points read and the folder checked. `settings` are the command's own."""
        options.workers = worker_count(options.workers)
        with warnings.catch_warnings(record=True) as caught:
            groups = _groups_read(kind, options)
        analysis = Analysis(kind, options, groups, settings | _identity(groups), [])
        settings = analysis.settings
        for warning in caught:
            analysis.note(str(warning.message))
        if options.out is not None:
            folder = atomic.path_of("--out", options.out)
            same = records.settings_in(folder / f"{kind}.json") == settings
            atomic.claim(folder, analysis.names, options.overwrite or same)
        return analysis

    @property
    def patterns(self) -> Data:
        """The points, as `fit` and the summary functions take them."""
        return self.groups if self.groups[1:] else self.groups[0]

    @property
    def totals(self) -> records.Record:
        """The patterns, points, mean volume of a pattern's window, and intensity."""
        patterns = sum(map(len, self.groups))
        points = sum(len(group.points) for group in self.groups)
        volume = sum(len(group) / patterns * group.window.volume for group in self.groups)
        intensity = points / patterns / volume
        return {"patterns": patterns, "points": points, "volume": volume, "intensity": intensity}

    @property
    def names(self) -> list[str]:
        own = ["fit.csv", "envelope.csv"] if self.kind == "fit" else ["summary.csv"]
        own += ["families.csv"] if self.settings.get("family") == "all" else []
        return [*own, f"{self.kind}.html", f"{self.kind}.json"]

    def note(self, message: str) -> None:
        self.notes.append(message)
        warnings.warn(message, stacklevel=2)

    @contextmanager
    def noting(self, part: str | None = None, owner: str = "") -> Iterator[None]:
        """Keep the warnings for the report, once each, and with any `owner` that they are about.

        If the `part` fails, say so and go on without it.
        """
        failures = []
        with warnings.catch_warnings(record=True) as caught:
            try:
                yield
            except (InputError, CouplingError) as error:
                if part is None:
                    raise
                failures.append(f"{part} is left out, since {error}")
        for message in dict.fromkeys(str(each.message) for each in caught):
            is_of_data = not owner or message.startswith("the points")
            if (message := message if is_of_data else f"for {owner}, {message}") not in self.notes:
                self.note(message)
        for message in failures:
            self.note(message)

    def facts(self) -> list[list[str]]:
        first, totals = self.groups[0], self.totals
        window, info, is_one = first.window, first.info, len(self.groups) == 1
        rows = [["columns", ", ".join(map(str, info["columns"]))]] if "columns" in info else []
        if info.get("left_out"):
            rows.append(["left out", listed("row", np.array(info["left_out"]))])
        unit = ""
        if window.crs and window.unit:
            rows += _map_facts(window.crs, window.unit, info)
            unit = (
                symbol_of(window.unit)
                + ("", "\N{SUPERSCRIPT TWO}", "\N{SUPERSCRIPT THREE}")[window.d - 1]
            )
        shape = f"{'periodic ' if first.periodic else ''}{window}"
        size = ("" if is_one else "mean ") + ("length", "area", "volume")[window.d - 1]
        return [
            *rows,
            *([name, f"{totals[name]:,}"] for name in ("patterns", "points")),
            *([f"of type {label}", f"{count:,}"] for label, count in list(self.types.items())[:12]),
            ["window", shape if is_one else "a hull for each pattern"],
            [size, f"{totals['volume']:.6g} {unit}".strip()],
            ["intensity", f"{totals['intensity']:.6g}" + (unit and f" per {unit}")],
        ]

    @property
    def types(self) -> dict[str, int]:
        """The points of each, the commonest first."""
        return _types_in(self.groups)

    def estimate(self, names: Sequence[str], model: Model | None = None) -> None:
        """With a model's trend allowed for, by the functions that can."""
        known = {"intensity": model} if model and model.thinnings else {}
        are_boxes = all(isinstance(group.window, Box) for group in self.groups)
        for name in names:
            if name == "structure_factor" and not are_boxes:
                continue
            if not known or name in ("l", "k", "pcf"):
                with self.noting(name):
                    function = functions.named(name)
                    self.curves[name] = function(
                        self.patterns, workers=self.options.workers, **known
                    )

    def estimate_between_types(self) -> None:
        for pair in itertools.combinations(list(self.types)[:_MOST_CROSSED], 2):
            with self.noting(name := f"l between {pair[0]} and {pair[1]}"):
                self.curves[name] = functions.l_function(
                    self.patterns, between=pair, workers=self.options.workers
                )

    def pictures(self, fit: Fit | None = None) -> dict[str, bytes]:
        first = self.groups[0]
        is_alone = self.totals["patterns"] == 1
        caption = "The points in their window." if is_alone else "The first pattern."
        draw: report.Draw = fit.plot if fit and fit.model.thinnings else first.plot
        drawn = {caption: report.picture(draw, three_d=first.window.d == 3)}
        for name, curves in self.curves.items():
            caption = _CAPTIONS.get(
                name, f"Besag's L{name[1:]}. Independent types follow the Poisson line."
            )
            drawn[caption] = report.picture(partial(curves.plot, model=fit.model if fit else None))
        return drawn

    def page(self, title: str) -> report.Page:
        page = report.Page(f"{title} {Path(self.options.file).name}")
        page.add_notes(self.notes)
        return page

    def finish(
        self, found: records.Record, words: str, page: report.Page | None, tables: Mapping[str, Any]
    ) -> int:
        """Write the folder if there is a page, and print the result."""
        info = self.groups[0].info
        record = records.header(self.kind, {}) | {
            "settings": self.settings,
            **self.totals,
            **{name: info.get(name) for name in _FROM_INFO},
            "warnings": self.notes,
            **found,
            "curves": {
                name: {
                    "r": c.r,
                    "mean": c.mean,
                    "stderr": c.stderr,
                    "poisson": c._summary.poisson(),
                }
                for name, c in self.curves.items()
            },
        }
        if page is not None:
            page.add_text("footer", f"Made by gpudpp {VERSION}. {self.kind}.json has every figure.")
            contents = {name: report.csv_table(columns) for name, columns in tables.items()}
            contents[f"{self.kind}.html"] = page.rendered()
            contents[f"{self.kind}.json"] = records.as_file(record)
            atomic.write_all(Path(self.options.out), contents, self.names)
            words += f"\n\nWrote {Path(self.options.out, self.kind)}.html, with CSV and JSON"
        print(json.dumps(plain(record)) if self.options.json else words)
        return 0


def _groups_read(kind: str, options: argparse.Namespace) -> list[Patterns]:
    reading = {name: getattr(options, name) for name in _READING}
    groups = groups_of(
        read(options.file, options.window, periodic=options.periodic or None, **reading)
    )
    if options.type is not None:
        if groups[0].marks is None:
            raise InputError("--type needs marks: name their column with --marks.")
        label = checks.choice("--type", label_of(options.type), sorted(_types_in(groups)))
        info = groups[0].info
        groups = [group._only(group._are(label)) for group in groups]
        for group in groups:
            group.info = info
    elif options.unmarked:
        groups = [group.unmarked() for group in groups]
    elif kind == "fit" and len(types := _types_in(groups)) > 1:
        raise InputError(
            f"the points have {len(types):,} types, and a model describes one: choose it, as in "
            f"--type {next(iter(types))!r}, or take all types as one with --unmarked."
        )
    if not any(len(group.points) for group in groups):
        raise InputError(f"{options.file!r} holds no points: pass a file that does.")
    for group in groups:
        check_measurable(group.window)
    return groups


def _types_in(groups: Sequence[Patterns]) -> dict[str, int]:
    marks = (group.marks.tolist() for group in groups if group.marks is not None)
    return dict(Counter(itertools.chain.from_iterable(marks)).most_common())


def _identity(groups: Sequence[Patterns]) -> records.Record:
    """Return what tells these data from others in a result's settings."""

    def digest(pieces: Iterable[bytes]) -> str:
        return hashlib.sha256(b"".join(pieces)).hexdigest()

    first = groups[0]
    found = {
        "points_sha256": digest(
            group.points.tobytes() + group.offsets.tobytes() for group in groups
        ),
        "window": described(first.window),
        "periodic": first.periodic,
    }
    if groups[1:]:
        found["windows"] = [described(group.window) for group in groups]
    if first.marks is not None:
        found["marks_sha256"] = digest(
            repr(np.asarray(group.marks).tolist()).encode() for group in groups
        )
    return found


def _map_facts(crs: str, unit: str, info: Mapping[str, Any]) -> list[list[str]]:
    origin = f", from {system_of(info['source_crs']).name}" if "source_crs" in info else ""
    error = f", true to {100 * info['distortion']:.2f}%" if "distortion" in info else ""
    return [["system", system_of(crs).name + origin], ["unit", unit + error]]


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) + 3 for column in zip(*rows, strict=True)]
    return "\n".join("".join(map(str.ljust, row, widths)).rstrip() for row in rows)
