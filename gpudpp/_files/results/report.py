"""Tables, figures, and a page of HTML that holds them all."""

import base64
import html
import io
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from gpudpp._core import checks
from gpudpp._core.notebook import html_table
from gpudpp._files.results.descriptions import plain

FIGURES = ("png", "pdf", "svg")
Draw = Callable[[Any], Any]

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 66rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem } h2 { font-size: 1.15rem; margin-top: 2rem }
.table { overflow-x: auto; margin: 1.2rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .92rem }
th, td { text-align: left; padding: .25rem 1.1rem .25rem 0; border-bottom: 1px solid #ddd;
         overflow-wrap: normal }
th { vertical-align: bottom } td { white-space: nowrap } td:last-child { white-space: normal }
.note { background: #fff4d6; border-left: 4px solid #e0a400; padding: .5rem .8rem }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(28rem, 100%), 1fr));
           gap: 1.5rem }
.wide { overflow-x: auto } .wide img { min-width: 40rem }
figure { margin: 0 } img { width: 100% } figcaption, footer { color: #555; font-size: .9rem }
footer { margin-top: 2rem }
"""


def csv_table(columns: Mapping[str, ArrayLike]) -> bytes:
    rows = zip(*map(plain, columns.values()), strict=True)
    return "".join(",".join(map(csv_cell, row)) + "\n" for row in (list(columns), *rows)).encode()


def pictures(
    name: str, draw: Draw, figures: str, title: str = "", three_d: bool = False
) -> dict[str, bytes]:
    """Return one plot's `images`."""
    # A bare figure needs no display and leaves the user's pyplot alone.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    ax = draw(figure.add_subplot(projection="3d" if three_d else None))
    ax.set_title(title.replace("$", r"\$"), fontsize=10, wrap=True)
    return images(name, figure, figures)


def image_names(name: str, figures: str) -> list[str]:
    """There is always a PNG, which a report shows."""
    return [
        f"{name}.{kind}"
        for kind in dict.fromkeys(["png", checks.choice("figures", figures, FIGURES)])
    ]


def images(name: str, figure: Any, figures: str, dpi: int = 150) -> dict[str, bytes]:
    """Return a figure's files by their names. They hold no date, and no Type 3 fonts."""
    from matplotlib import rc_context

    found, undated = {}, {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
    with rc_context({"pdf.fonttype": 42, "svg.hashsalt": "gpudpp"}):
        for file in image_names(name, figures):
            kind, image = file.rpartition(".")[2], io.BytesIO()
            figure.savefig(image, format=kind, dpi=dpi, metadata=undated.get(kind))
            found[file] = image.getvalue()
    return found


@dataclass
class Page:
    """A report in HTML, which needs no other file and no network. All its text is escaped."""

    title: str
    parts: list[str] = field(default_factory=list)

    def add_text(self, tag: str, text: str) -> None:
        self.parts.append(f"<{tag}>{html.escape(text)}</{tag}>")

    def add_notes(self, notes: Iterable[str]) -> None:
        self.parts += [
            f'<p class="note">{html.escape(note[0].upper() + note[1:])}</p>' for note in notes
        ]

    def add_table(self, rows: Sequence[Sequence[str]]) -> None:
        """The first row is the header."""
        self.parts.append(f'<div class="table" tabindex="0">{html_table(rows)}</div>')

    def add_figures(self, pictures: Mapping[str, bytes], is_wide: bool = False) -> None:
        """Add pictures, given by their captions. Wide ones take a line each."""
        figures = [
            f'<figure><img alt="{html.escape(caption)}" src="data:image/png;base64,'
            f'{base64.b64encode(image).decode()}"><figcaption>{html.escape(caption)}</figcaption>'
            "</figure>"
            for caption, image in pictures.items()
        ]
        self.parts.append(
            f'<div class="{"wide" if is_wide else "figures"}">{"".join(figures)}</div>'
        )

    def rendered(self) -> bytes:
        title, body = html.escape(self.title), "\n".join(self.parts)
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<link rel="icon" href="data:,"><title>{title}</title><style>{_STYLE}</style></head>\n'
            f"<body><h1>{title}</h1>\n{body}\n</body></html>\n"
        ).encode(errors="replace")


def without_folders(message: str, paths: Sequence[str]) -> str:
    """Return the message with each of these files, where it is quoted, called by its name alone."""
    folders = {
        str(form)
        for path in map(Path, paths)
        for form in (path.parent, path.absolute().parent, Path(os.path.realpath(path)).parent)
    } | {os.path.dirname(path) for path in paths}
    for folder in sorted(filter(None, folders), key=len, reverse=True):
        start = repr(os.path.join(folder, ""))[1:-1]
        message = re.sub(f"(?<=['\"]){re.escape(start)}", "", message)
    return message


def as_text(value: str) -> str:
    """Put ' before text that a spreadsheet would run as a formula. No two values give the same."""
    return f"'{value}" if value.lstrip("'").lstrip()[:1] in tuple("=+-@") else value


def csv_cell(value: object) -> str:
    """Return a value as one cell. Text with ; or a tab is quoted, since those may separate."""
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = as_text(value)
    is_plain = text.isprintable() and not set(text) & set('",;')
    return text if is_plain else '"{}"'.format(text.replace('"', '""'))
