"""Patterns to Parquet, NPZ, CSV and JSON, a piece at a time. docs/files.md has the formats."""

import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._files.results import atomic, record as records
from gpudpp._files.results.descriptions import Record, plain, revived
from gpudpp._files.results.report import csv_cell
from gpudpp._patterns.patterns import Patterns, offsets_of
from gpudpp._spaces.box import axis_names

TIMES = ("stopping_time", "coalescence_time")
MARK = "mark"
ROWS_AT_ONCE = 2**20


def record_of(patterns: Patterns, count: int, points: int) -> Record:
    """Return the record of `count` patterns with the window and `info` of these."""
    info = patterns.info
    settings = records.settings(info, patterns.window, patterns.periodic, count)
    marked = {} if patterns.marks is None else {"marks": np.unique(patterns.marks).tolist()}
    return records.header("patterns", info) | {
        "settings": settings | marked,
        **records.provenance(info),
        "points": points,
        "times": patterns._times is not None,
    }


def names_for(path: Path) -> list[str]:
    """Return the names of the files that patterns take. A CSV has its record beside it."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(
            f"{str(path)!r} does not say which format to write: end it in {', '.join(_WRITERS)}."
        )
    return [path.name, sidecar_of(path).name] if path.suffix.lower() == ".csv" else [path.name]


def sidecar_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def save(patterns: Patterns, target: object, overwrite: bool) -> None:
    path, patterns = atomic.path_of("path", target), patterns.to_host()
    overwrite = checks.flag("overwrite", overwrite)
    destination = atomic.Destination(path.parent, names_for(path), overwrite)
    destination.claim()
    write(destination, _whole_record(patterns), in_pieces(patterns))


def write(destination: atomic.Destination, record: Record, pieces: Iterable[Patterns]) -> None:
    """Write pieces that are in order and know their replicates. A pattern may span several."""
    with destination.staged() as staging:
        path = staging / destination.names[0]
        _WRITERS[path.suffix.lower()](path, record, pieces)


def checksum_of(points: NDArray[Any], before: int = 0) -> int:
    """Return the CRC-32 of the points, row by row, as little-endian doubles."""
    return zlib.crc32(np.ascontiguousarray(points, "<f8").reshape(-1).data, before)


def _whole_record(patterns: Patterns) -> Record:
    record = record_of(patterns, len(patterns), len(patterns.points))
    return record | {"points_crc32": checksum_of(patterns.points)}


def columns_of(piece: Patterns, with_empty: bool = True) -> dict[str, NDArray[Any]]:
    """Return a table with a row for each point, and one of NaN for each pattern that has none."""
    counts, points = piece.counts, piece.points
    rows = np.maximum(counts, 1) if with_empty else counts
    if rows.sum() > len(points):
        points = np.insert(points, piece.offsets[:-1][counts == 0], np.nan, axis=0)
    replicates = piece.info.get("replicates", range(len(piece)))
    numbers = np.arange(replicates.start, replicates.stop, replicates.step)
    columns = {"replicate": np.repeat(numbers, rows)}
    columns |= dict(zip(axis_names(piece.window.d), points.T, strict=True))
    if piece.marks is not None:
        empty = piece.offsets[:-1][(counts == 0) & with_empty]
        columns[MARK] = np.insert(piece.marks, empty, "")
    return columns | {
        name: np.repeat(t, rows) for name, t in zip(TIMES, piece._times or (), strict=False)
    }


def axes_of(record: Record) -> list[str]:
    return axis_names(revived(record["settings"]["window"]).d)


def column_names(record: Record) -> list[str]:
    marks = [MARK] if "marks" in record["settings"] else []
    return ["replicate", *axes_of(record), *marks, *(TIMES if record["times"] else ())]


def csv_text(names: list[str], pieces: Iterable[Patterns]) -> Iterator[str]:
    yield ",".join(names) + "\n"
    for columns in map(columns_of, pieces):
        for start in range(0, len(columns["replicate"]), 2**14):
            cells = [_cells(columns[name][start : start + 2**14]) for name in names]
            yield "\n".join(map(",".join, zip(*cells, strict=True))) + "\n"


def _cells(values: NDArray[Any]) -> Iterable[str]:
    is_plain = values.dtype.kind != "U" and not np.isnan(values).any()
    return map(repr if is_plain else csv_cell, values.tolist() if is_plain else plain(values))


def as_json(patterns: Patterns) -> str:
    record = _whole_record(patterns)
    record |= {name: t.tolist() for name, t in zip(TIMES, patterns._times or (), strict=False)}
    return records.sealed(record | {"patterns": [pattern.tolist() for pattern in patterns]})


def in_pieces(patterns: Patterns) -> Iterator[Patterns]:
    step = max(1, ROWS_AT_ONCE * len(patterns) // (len(patterns.points) + len(patterns) + 1))
    for start in range(0, len(patterns), step):
        piece = patterns[start : start + step]
        piece.info.setdefault("replicates", range(start, start + len(piece)))
        yield piece


def _parquet(path: Path, record: Record, pieces: Iterable[Patterns]) -> None:
    import pyarrow
    from pyarrow import parquet

    names = column_names(record)
    others = {"replicate": pyarrow.int64(), MARK: pyarrow.string()}
    kinds = [(name, others.get(name, pyarrow.float64())) for name in names]
    schema = pyarrow.schema(kinds, {"gpudpp": records.sealed(record)})
    # Coordinates are random to the last bit, so neither a dictionary nor compression gains.
    repeated = [name for name in names if name not in axes_of(record)]
    with parquet.ParquetWriter(
        path, schema, compression="none", use_dictionary=repeated, write_page_checksum=True
    ) as writer:
        waiting, rows = [], 0
        for columns in map(columns_of, pieces):
            arrays = [pyarrow.array(columns[name], from_pandas=True) for name in names]
            waiting.append(pyarrow.Table.from_arrays(arrays, schema=schema))
            if (rows := rows + len(arrays[0])) > ROWS_AT_ONCE / 2:
                writer.write_table(pyarrow.concat_tables(waiting))
                waiting, rows = [], 0
        if rows:
            writer.write_table(pyarrow.concat_tables(waiting))


def _csv(path: Path, record: Record, pieces: Iterable[Patterns]) -> None:
    checksum = 0
    with path.open("wb") as file:
        for text in csv_text(column_names(record), pieces):
            file.write(data := text.encode())
            checksum = zlib.crc32(data, checksum)
    sidecar_of(path).write_text(records.sealed(record | {"csv_crc32": checksum}) + "\n")


def _npz(path: Path, record: Record, pieces: Iterable[Patterns]) -> None:
    settings, d = record["settings"], len(axes_of(record))
    counts = np.zeros(settings["replicates"], np.int64)
    times = np.zeros((2 * record["times"], len(counts)))
    marks = [np.zeros(0, np.str_)]
    with zipfile.ZipFile(path, "w") as archive:

        def member(name: str) -> IO[bytes]:
            return archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True)

        with member("points") as file:
            header = {"descr": "<f8", "fortran_order": False, "shape": (record["points"], d)}
            np.lib.format.write_array_header_1_0(file, header)
            for piece in pieces:
                file.write(piece.points.astype("<f8").tobytes())
                start = (piece.info["replicates"].start - settings["first"]) // settings["step"]
                counts[start : start + len(piece)] += piece.counts
                marks += [] if piece.marks is None else [piece.marks]
                if piece._times is not None:
                    times[:, start : start + len(piece)] = piece._times
        others = {"offsets": offsets_of(counts), "gpudpp": np.array(records.sealed(record))}
        others |= {MARK: np.concatenate(marks)} if "marks" in settings else {}
        for name, array in (others | dict(zip(TIMES, times, strict=False))).items():
            with member(name) as file:
                np.lib.format.write_array(file, array, allow_pickle=False)


_WRITERS: dict[str, Callable[[Path, Record, Iterable[Patterns]], None]] = {
    ".parquet": _parquet,
    ".npz": _npz,
    ".csv": _csv,
}
