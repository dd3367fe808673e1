"""What summarize and fit share: the points' summaries, the warnings, and the results' folder."""

import argparse
import itertools
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from gpudpp._cli import data, options as flags
from gpudpp._core.errors import CouplingError, InputError
from gpudpp._core.threads import worker_count
from gpudpp._core.version import VERSION
from gpudpp._files.results import atomic, record as records, report
from gpudpp._files.results.descriptions import Record, plain
from gpudpp._files.results.folders import ResultFolder
from gpudpp._inference.fits.fitted import Fit
from gpudpp._inference.fits.fitting import types_in
from gpudpp._models.base import Model
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.box import Box
from gpudpp._statistics.summaries import functions
from gpudpp._statistics.summaries.curves import Curves
from gpudpp._statistics.summaries.directions import fry_plot
from gpudpp._statistics.summaries.groups import Data

_FROM_INFO = ("columns", "left_out", "crs", "unit", "distortion")
_MOST_CROSSED = 4  # of the commonest types
_CAPTIONS = {
    "l": "Besag's L, less r. Below 0, points have fewer close neighbours than by chance.",
    "pcf": "The pair correlation. Repulsion holds it under 1 at short distances.",
    "k": "Ripley's K: the mean number of other points within r, over the intensity.",
    "g": "G: the distance from a point to its nearest neighbour.",
    "f": "F: the distance from any location to the nearest point.",
    "j": "J = (1 - G) / (1 - F). Repulsion raises it above 1.",
    "fry": "The steps between close points. Repulsion leaves a hole, which a direction draws out.",
    "structure_factor": "The structure factor. Repulsion lowers it at low frequencies.",
}


def add_options(parser: argparse.ArgumentParser) -> None:
    data.add_options(parser)
    group = flags.add_results(parser, "FOLDER", "where to write the report, CSV and JSON")
    group.add_argument("--workers", type=int, help="threads (default: all usable cores)")


@dataclass
class Analysis:
    kind: str  # "summary" or "fit"
    options: argparse.Namespace
    groups: list[Patterns]  # one for each window
    settings: Record
    notes: list[str]
    curves: dict[str, Curves] = field(default_factory=dict)
    folder: ResultFolder | None = None
    images: dict[str, bytes] = field(default_factory=dict)  # the plots' own files, if asked for

    @staticmethod
    def started(kind: str, options: argparse.Namespace, settings: Record) -> "Analysis":
        """Read the points, and claim the folder. `settings` are those of the command."""
        options.workers = worker_count(options.workers)
        with warnings.catch_warnings(record=True) as caught:
            groups = data.groups_from(options, kind == "fit" and not options.multitype)
        analysis = Analysis(kind, options, groups, settings | data.identity(groups), [])
        for warning in caught:
            analysis.note(str(warning.message))
        if options.out is not None:
            folder = atomic.path_of("--out", options.out)
            names, settings = analysis.names, plain(analysis.settings)
            names[:0] = sorted(
                path.name
                for path in folder.glob(f"{kind}-*.{options.figures}")
                if options.figures != "png"
            )
            outputs = {os.path.realpath(folder / name) for name in names}
            if read := [path for path in analysis.inputs if os.path.realpath(path) in outputs]:
                raise InputError(
                    f"the report would replace its input {read[0]!r}: write elsewhere."
                )
            analysis.folder = ResultFolder.at(folder, names, settings, options.overwrite)
            analysis.folder.claim()
        return analysis

    @property
    def patterns(self) -> Data:
        """The points, in the form that `fit` and the summary functions take."""
        return self.groups if self.groups[1:] else self.groups[0]

    @property
    def names(self) -> list[str]:
        tables = [f"{self.kind}.csv"]
        tables += ["envelope.csv"] if self.settings.get("envelope") else []
        tables += ["gap.csv"] if self.settings.get("predict") else []
        tables += ["families.csv"] if self.settings.get("family") == "all" else []
        return [*tables, f"{self.kind}.html", f"{self.kind}.json"]

    @property
    def inputs(self) -> list[str]:
        """The command's arguments that may name a file."""
        options = vars(self.options)
        covariates = [text.partition("=")[2] for text in options.get("covariate") or ()]
        texts = [*map(options.get, ("file", "window", "intensity", "predict")), *covariates]
        return [text for text in texts if isinstance(text, str)]

    def note(self, message: str) -> None:
        """Warn, and keep the warning for the report. That names no folder of the user's."""
        if (kept := report.without_folders(message, self.inputs)) not in self.notes:
            self.notes.append(kept)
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
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            is_of_data = not owner or message.startswith("the points")
            self.note(message if is_of_data else f"for {owner}, {message}")
        for message in failures:
            self.note(message)

    def estimate(self, names: Sequence[str], model: Model | None = None) -> None:
        """Estimate these summaries. If the model has a trend, take only those that allow for it."""
        known = {"intensity": model} if model and model.thinnings else {}
        options = {"workers": self.options.workers, **known}
        are_boxes = all(isinstance(group.window, Box) for group in self.groups)
        for name in names:
            if name == "structure_factor" and not are_boxes:
                continue
            if not known or name in ("l", "k", "pcf"):
                with self.noting(name):
                    self.curves[name] = functions.named(name)(self.patterns, **options)

    def estimate_between_types(self) -> None:
        for pair in itertools.combinations(list(types_in(self.groups))[:_MOST_CROSSED], 2):
            with self.noting(name := f"l between {pair[0]} and {pair[1]}"):
                self.curves[name] = functions.l_function(
                    self.patterns, between=pair, workers=self.options.workers
                )

    def picture(self, name: str, draw: report.Draw, three_d: bool = False) -> bytes:
        """Return a plot for the report, and keep its PDF or SVG for the folder."""
        name = f"{self.kind}-{re.sub('[^a-z0-9]+', '-', name.lower())[:60].strip('-')}"
        name += f"-{len(self.images)}" * any(each.startswith(f"{name}.") for each in self.images)
        found = report.pictures(name, draw, self.options.figures, three_d=three_d)
        image = found.pop(f"{name}.png")
        self.images |= found
        return image

    def pictures(self, fit: Fit | None = None) -> dict[str, bytes]:
        first, model = self.groups[0], fit.model if fit else None
        is_alone = sum(map(len, self.groups)) == 1
        caption = "The points in their window." if is_alone else "The first pattern."
        draw: report.Draw = fit.plot if fit and fit.model.thinnings else first.plot
        drawn = {caption: self.picture("points", draw, three_d=first.window.d == 3)}
        for name, curves in self.curves.items():
            crossed = f"Besag's L{name[1:]}, less r. Independent types follow the Poisson line."
            known = model if curves._summary.stationary_part(model) else None
            draw = partial(curves.plot, model=known, centred=True)
            drawn[_CAPTIONS.get(name, crossed)] = self.picture(name, draw)
        if first.window.d == 2 and len(first.points) and not (model and model.base.labels):
            drawn[_CAPTIONS["fry"]] = self.picture(
                "fry", lambda ax: fry_plot(first, model=model, ax=ax)
            )
        return drawn

    def page(self, title: str) -> report.Page:
        page = report.Page(f"{title} {Path(self.options.file).name}")
        page.add_notes(self.notes)
        return page

    def finish(
        self, results: Record, words: str, page: report.Page | None, tables: Mapping[str, Any]
    ) -> int:
        """Write the folder if there is a page, and print the result."""
        info = self.groups[0].info
        record = records.header(self.kind, {}) | {
            "settings": self.settings,
            **data.totals(self.groups),
            **{name: info.get(name) for name in _FROM_INFO},
            "warnings": self.notes,
            **results,
            "curves": {name: curves._table() for name, curves in self.curves.items()},
        }
        if page is not None and self.folder is not None:
            page.add_text("footer", f"Made by gpudpp {VERSION}. {self.kind}.json has every figure.")
            contents = {name: report.csv_table(columns) for name, columns in tables.items()}
            contents[f"{self.kind}.html"] = page.rendered()
            self.folder.names = [*self.images, *self.names]
            self.folder.write(record, self.images | contents)
            words += f"\n\nWrote {Path(self.options.out, self.kind)}.html, with CSV and JSON"
        print(records.sealed(plain(record)) if self.options.json else words)
        return 0
