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

from gpudpp._files.results.descriptions import plain

Draw = Callable[[Any], Any]

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 66rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem } h2 { font-size: 1.15rem; margin-top: 2rem }
table { border-collapse: collapse; margin: 1.2rem 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .25rem 1.2rem .25rem 0; border-bottom: 1px solid #ddd }
.note { background: #fff4d6; border-left: 4px solid #e0a400; padding: .5rem .8rem }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(28rem, 100%), 1fr));
           gap: 1.5rem }
th:first-child, td:first-child { white-space: nowrap }
figure { margin: 0 } img { width: 100% } figcaption, footer { color: #555; font-size: .9rem }
footer { margin-top: 2rem }
"""


def csv_table(columns: Mapping[str, ArrayLike]) -> bytes:
    rows = zip(*map(plain, columns.values()), strict=True)
    return "".join(",".join(map(csv_cell, row)) + "\n" for row in (list(columns), *rows)).encode()


def picture(draw: Draw, title: str = "", three_d: bool = False) -> bytes:
    # A bare figure needs no display and leaves the user's pyplot alone.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    ax = draw(figure.add_subplot(projection="3d" if three_d else None))
    ax.set_title(title.replace("$", r"\$"), fontsize=10, wrap=True)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150)
    return image.getvalue()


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
        lines = [
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for tag, row in zip(["th"] + ["td"] * len(rows), rows, strict=False)
        ]
        self.parts.append(f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>")

    def add_figures(self, pictures: Mapping[str, bytes], is_wide: bool = False) -> None:
        """Add pictures, given by their captions. Wide ones take a line each."""
        figures = [
            f'<figure><img alt="{html.escape(caption)}" src="data:image/png;base64,'
            f'{base64.b64encode(image).decode()}"><figcaption>{html.escape(caption)}</figcaption>'
            "</figure>"
            for caption, image in pictures.items()
        ]
        self.parts += figures if is_wide else [f'<div class="figures">{"".join(figures)}</div>']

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
