"""Text whose columns are parted by wide gaps, so that a name or a label may hold a space."""

import re

from gpudpp._files.tables.column_names import pairings
from gpudpp._files.tables.numerals import is_number, numbers_in

GAP = r"[ \t]{2,}|\t"


def has_wide_gaps(text: str) -> bool:
    """Tell whether most rows fit the header between wide gaps, and not word by word."""
    lines = [line for line in text.splitlines() if line.strip()]
    split = [re.split(GAP, line.strip()) for line in lines]
    for at, names in enumerate(split[:20]):
        if not numbers_in(names) and (paired := pairings(dict(enumerate(names)), 2)):
            header, lines, split = lines[at], lines[at + 1 :], split[at + 1 :]
            break
    else:
        return False
    fitting = [
        (line, row)
        for line, row in zip(lines, split, strict=True)
        if len(row) == len(names)
        and all(is_number(row[column]) for column in paired[0].columns)
        and not any(cell.count(" ") and all(map(is_number, cell.split())) for cell in row)
    ]
    return (
        '"' not in header
        and 2 * len(fitting) > len(lines)
        and any(_word_counts(row) != _word_counts(names) for _, row in fitting)
        and not all(_lines_up(line, header) for line, _ in fitting)
    )


def _word_counts(cells: list[str]) -> list[int]:
    return [len(cell.split()) for cell in cells]


def _lines_up(line: str, header: str) -> bool:
    """Tell whether each word stands under a word of the header, but for R's row name."""
    words, names = ([word.span() for word in re.finditer(r"\S+", text)] for text in (line, header))
    has_row_name = len(words) == len(names) + 1 and words[0][1] <= names[0][0]
    words = words[has_row_name:]
    return len(words) == len(names) and all(
        word[0] < name[1] and name[0] < word[1] for word, name in zip(words, names, strict=True)
    )
