"""The values that a study keeps, in Parquet. docs/files.md describes the format."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._files.results import atomic, record as records
from gpudpp._statistics.study.kept import Kept
from gpudpp._statistics.study.results import PooledValue
from gpudpp._statistics.study.studies import Studies

FILE = "values.parquet"
INDEX_COLUMNS = ("model", "replicate")
MOST_LOADED = 2**28  # bytes; more stay in their files
_VALUES_PER_GROUP = 2**20


@dataclass(frozen=True)
class Rows:
    """The values of consecutive replicates of one model."""

    model: int
    first: int
    columns: Mapping[str, Floats]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


def write(result: Studies, parts: Iterable[Rows], path: Path) -> None:
    """Write the rows, but for those of a model that failed."""
    import pyarrow as pa
    from pyarrow import parquet

    def column(values: Floats) -> Any:
        flat, width = pa.array(values.ravel()), values.shape[1]
        return flat if width == 1 else pa.FixedSizeListArray.from_arrays(flat, width)

    def table(rows: Rows) -> Any:
        index = np.full(len(rows), rows.model), rows.first + np.arange(len(rows))
        theirs = {name: column(values) for name, values in rows.columns.items()}
        return pa.table(dict(zip(INDEX_COLUMNS, index, strict=True)) | theirs)

    tables = (table(rows) for rows in parts if result[rows.model])
    waiting = [next(tables)]
    with parquet.ParquetWriter(path, waiting[0].schema, write_page_checksum=True) as writer:
        # Whole groups, so that the bytes do not depend on the batches.
        width = sum(getattr(field.type, "list_size", 1) for field in waiting[0].schema)
        size = 1 + _VALUES_PER_GROUP // width
        held = len(waiting[0])
        for more in tables:
            waiting.append(more)
            if (held := held + len(more)) >= size:
                whole, held = pa.concat_tables(waiting).combine_chunks(), held % size
                writer.write_table(whole[: len(whole) - held], size)
                waiting = [whole[len(whole) - held :]]
        writer.write_table(pa.concat_tables(waiting).combine_chunks(), size)


def read(paths: Sequence[str], model: int | None = None) -> Iterator[Rows]:
    """Yield the rows of all models, or of one, file by file."""
    for path in paths:
        with records.parquet_file(path, repr(path)) as file:
            for group in range(file.num_row_groups):
                held = file.metadata.row_group(group).column(0).statistics
                if held is not None and (model is None or held.min <= model <= held.max):
                    table = file.read_row_group(group)
                    yield from (rows for rows in _by_model(table) if model in (None, rows.model))


def check(checksums: Mapping[str, int]) -> None:
    """Refuse any of these files that lacks its checksum."""
    for path, expected in checksums.items():
        with records.damage_named(repr(path)):
            facts = Path(path).stat()
            found = _checksum(path, facts.st_ino, facts.st_size, facts.st_ctime_ns)
        if found != expected:
            raise not_its_own(path)


def not_its_own(path: str) -> InputError:
    return InputError(
        f"{path!r} is damaged, edited, or from another study: put back the one that this study "
        "wrote, or move it away to open the rest."
    )


@lru_cache(maxsize=1024)
def _checksum(path: str, *_: int) -> int:
    """Remember a file's checksum for as long as the other arguments, which change with it, stay."""
    return atomic.checksum(Path(path))


def with_files(result: Studies, checksums: Mapping[str, int]) -> Studies:
    """Return the studies, with the values in the files that have these paths and checksums."""
    paths = tuple(checksums)
    shapes = [shape for index in range(len(result)) for shape in _shapes(result, index).values()]
    if 8 * sum(rows * width for rows, width in shapes) <= MOST_LOADED:
        return with_rows(result, read(paths))
    return _with(result, lambda j, name: partial(_chunks, paths, j, name, checksums), paths)


def with_rows(result: Studies, parts: Iterable[Rows]) -> Studies:
    by_model: list[list[Rows]] = [[] for _ in result]
    for rows in parts:
        by_model[rows.model].append(rows)
    return _with(result, lambda j, name: partial(iter, [r.columns[name] for r in by_model[j]]))


def _shapes(result: Studies, index: int) -> dict[str, tuple[int, int]]:
    if (study := result[index]) is None:
        return {}
    users = {name: s for name, s in study.statistics.items() if isinstance(s, PooledValue)}
    return {name: (study.replicates, np.size(pooled.mean)) for name, pooled in users.items()}


def _with(
    result: Studies, chunks_of: Callable[[int, str], Any], paths: tuple[str, ...] = ()
) -> Studies:
    """Give each of the users' statistics its values, by the number of its model and its name."""
    for index, study in enumerate(result):
        for name, shape in _shapes(result, index).items():
            statistics = cast(Any, study).statistics
            kept = Kept(shape, chunks_of(index, name), paths)
            statistics[name] = replace(statistics[name], _kept=kept)
    return result


def _chunks(
    paths: Sequence[str], model: int, name: str, checksums: Mapping[str, int] | None = None
) -> Iterator[Floats]:
    check(checksums or {})  # The files may have changed since the study was opened.
    return (rows.columns[name] for rows in read(paths, model))


def _by_model(table: Any) -> Iterator[Rows]:
    def array(name: str) -> Any:
        values = table[name].combine_chunks()
        flat = values.flatten() if hasattr(values.type, "list_size") else values
        return flat.to_numpy().reshape(len(table), -1)

    models, replicates = (array(name)[:, 0] for name in INDEX_COLUMNS)
    columns = {name: array(name) for name in table.column_names[len(INDEX_COLUMNS) :]}
    starts = np.flatnonzero(np.diff(models, prepend=-1)).tolist()
    for start, end in zip(starts, [*starts[1:], len(table)], strict=True):
        rows = {name: values[start:end] for name, values in columns.items()}
        yield Rows(int(models[start]), int(replicates[start]), rows)
