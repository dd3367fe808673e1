"""Opening binary files, and the ones that gpudpp wrote. Nothing is ever unpickled."""

import math
import os
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.errors import InputError
from gpudpp._core.memory import available_bytes
from gpudpp._core.types import Floats, Ints
from gpudpp._files import frames
from gpudpp._files.results import atomic, record as records
from gpudpp._files.results.descriptions import Record, revived
from gpudpp._files.results.report import as_text
from gpudpp._files.results.writing import (
    MARK,
    TIMES,
    axes_of,
    checksum_of,
    column_names,
    sidecar_of,
)
from gpudpp._files.tables.table import Table, of_arrays
from gpudpp._files.tables.text import check_fits, start_of
from gpudpp._patterns.patterns import Patterns, offsets_of

_IN_PARTS = "Read it in parts, as with pyarrow's iter_batches."
_RECORD_START = b'{"format": "gpudpp'


def settings_of(path: Path) -> Record | None:
    """Return the settings of the patterns here, if gpudpp wrote them and nobody changed them."""
    from pyarrow import parquet

    source, kind = repr(str(path)), path.suffix.lower()
    with suppress(InputError), records.damage_named(source):
        if kind == ".parquet":
            text = parquet.read_schema(path).metadata[b"gpudpp"]
        elif kind == ".npz":
            with zipfile.ZipFile(path) as archive:
                text = str(_member(archive, "gpudpp.npy", path))
        else:
            text = sidecar_of(path).read_bytes()
        record = records.opened(text, "patterns", source)
        if _is_as_written(path, record):
            return dict(record["settings"])
    return None


def _is_as_written(path: Path, record: Record) -> bool:
    """Check the file a piece at a time, since it may be larger than memory."""
    if (kind := path.suffix.lower()) == ".csv":
        return bool(atomic.checksum(path) == record["csv_crc32"])
    count, checksum = 0, 0
    axes = axes_of(record)
    if kind == ".npz":
        with zipfile.ZipFile(path) as archive:
            archive.read("offsets.npy")  # Reading a member checks it.
            with archive.open("points.npy") as file:
                _header(file)
                while data := file.read(2**20 * 8 * len(axes)):
                    points = np.frombuffer(data, "<f8").reshape(-1, len(axes))
                    count, checksum = count + len(points), checksum_of(points, checksum)
    else:
        with records.parquet_file(path, repr(str(path))) as table:
            for batch in table.iter_batches(columns=column_names(record)):
                rows = np.column_stack([np.asarray(batch[name]) for name in axes])
                points = rows[~np.isnan(rows[:, 0])]
                count, checksum = count + len(points), checksum_of(points, checksum)
    return (count, checksum) == (record["points"], record.get("points_crc32", checksum))


def from_parquet(path: Path, source: str) -> Patterns | Table:
    table = arrow_table(path, source)
    with records.damage_named(source):
        metadata = table.schema.metadata or {}
        if (text := metadata.get(b"gpudpp")) is None:
            is_renamed = any(entry.startswith(_RECORD_START) for entry in metadata.values())
            if is_renamed or (not metadata and _RECORD_START in _footer(path)):
                raise ValueError("its footer has lost track of its description")
            return frames.of_arrow(table, source)
        record = records.opened(text, "patterns", source)
        with suppress(KeyError, ValueError):
            columns = {name: table[name].to_numpy() for name in column_names(record)}
            return _from_rows(record, columns)
        # A footer has no checksum. Other writers compress, which tells an edit from damage there.
        if not _is_compressed(path):
            raise ValueError("its rows do not match its description")
        found = frames.of_arrow(table, source)
        found.record = record["settings"]
        return found


def _footer(path: Path) -> bytes:
    """A Parquet file ends in its footer, that footer's length, and four fixed bytes."""
    with path.open("rb") as file:
        file.seek(-8, os.SEEK_END)
        file.seek(-8 - int.from_bytes(file.read(4), "little"), os.SEEK_END)
        return file.read()


def _is_compressed(path: Path) -> bool:
    from pyarrow import parquet

    facts = parquet.read_metadata(path)
    groups = map(facts.row_group, range(facts.num_row_groups))
    return any(group.column(0).compression != "UNCOMPRESSED" for group in groups)


def arrow_table(path: Path, source: str) -> Any:
    with records.parquet_file(path, source) as file:
        facts = file.metadata
        groups = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
        check_fits(path, 3 * max(groups, 8 * facts.num_rows * facts.num_columns), _IN_PARTS)
        return file.read()


def from_numpy(path: Path, source: str) -> Patterns | Table:
    with records.damage_named(source):
        if not zipfile.is_zipfile(path):
            with path.open("rb") as file:
                return frames.of_array(_array(file, path), source)
        with zipfile.ZipFile(path) as archive:
            if not all(name.endswith(".npy") for name in archive.namelist()):
                raise InputError(f"{source} is an archive: unpack it, and pass the file in it.")
            check_fits(path, 2 * sum(member.file_size for member in archive.infolist()), _IN_PARTS)
            arrays = {name[:-4]: _member(archive, name, path) for name in archive.namelist()}
        if "gpudpp" in arrays:
            record = records.opened(str(arrays["gpudpp"]), "patterns", source)
            return _patterns(record, arrays["points"], np.diff(arrays["offsets"]), arrays)
        if len(arrays) == 1:
            return frames.of_array(next(iter(arrays.values())), source)
        if [len(shape) for shape in {array.shape for array in arrays.values()}] != [1]:
            raise InputError(
                f"{source} holds the arrays {', '.join(list(arrays)[:8])}, and any could be the "
                "points: save one (n, d) array, or columns named x and y."
            )
        return of_arrays(source, list(arrays), list(arrays.values()), 0)


def from_json(text: bytes, source: str) -> Patterns:
    record = records.opened(text, "patterns", source)
    with records.damage_named(source):
        points = [point for pattern in record["patterns"] for point in pattern]
        counts = np.array(list(map(len, record["patterns"])), np.int64)
        return _patterns(record, np.array(points, np.float64), counts, record)


def from_csv(path: Path, source: str) -> Patterns | None:
    """Return the patterns of a CSV that gpudpp wrote, or None if it has no record beside it."""
    sidecar = sidecar_of(path)
    if not sidecar.is_file() or not sidecar.stat().st_size or b"gpudpp" not in start_of(sidecar):
        return None
    from pyarrow import csv

    record = records.opened(sidecar.read_bytes(), "patterns", repr(str(sidecar)))
    check_fits(path, 3 * path.stat().st_size, _IN_PARTS)
    if atomic.checksum(path) != record.get("csv_crc32"):
        raise InputError(
            f"{source} was cut short or edited since {sidecar.name!r} was written: write it again, "
            "or remove that record and pass the window."
        )
    with records.damage_named(source):
        names, labels = column_names(record), record["settings"].get("marks")
        kinds = dict.fromkeys(names, "float64") | {"replicate": "int64", MARK: "string"}
        parsing = csv.ParseOptions(newlines_in_values=labels is not None)
        table = csv.read_csv(path, None, parsing, csv.ConvertOptions(column_types=kinds))
        columns = {name: table[name].to_numpy() for name in names}
        if labels is not None:
            written = {as_text(label): label for label in [*labels, ""]}
            columns[MARK] = np.array([written[cell] for cell in columns[MARK]], np.str_)
        return _from_rows(record, columns)


def _header(file: IO[bytes]) -> Any:
    """Read an array's shape, order and type."""
    formats: Any = np.lib.format
    is_first = formats.read_magic(file) == (1, 0)
    return (formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0)(file)


def _member(archive: zipfile.ZipFile, name: str, path: Path) -> NDArray[Any]:
    with archive.open(name) as file:
        return _array(file, path)


def _array(file: IO[bytes], path: Path) -> NDArray[Any]:
    shape, _, kind = _header(file)
    if kind.hasobject:
        raise InputError(
            f"{str(path)!r} holds pickled objects, which can run code and so are never opened: "
            "save an array of numbers."
        )
    check_fits(path, 3 * math.prod(shape) * kind.itemsize, _IN_PARTS)
    file.seek(0)
    return np.asarray(np.lib.format.read_array(file, allow_pickle=False))


def _from_rows(record: Record, columns: Mapping[str, NDArray[Any]]) -> Patterns:
    settings = record["settings"]
    index = (columns["replicate"] - settings["first"]) // settings["step"]
    if not 0 <= 24 * settings["replicates"] <= available_bytes():
        raise ValueError(f"it claims {settings['replicates']:,} patterns")
    steps = np.diff(index, prepend=-1, append=settings["replicates"])
    if not 0 <= steps.min() <= steps.max() <= 1:
        raise ValueError("its replicates are out of order, or some are missing")
    filled = ~np.isnan(columns[(axes := axes_of(record))[0]])
    points = np.column_stack([columns[name][filled] for name in axes])
    starts = np.flatnonzero(np.diff(index, prepend=-1))
    times = {name: columns[name][starts] for name in TIMES if name in columns}
    others = times | ({MARK: columns[MARK][filled]} if MARK in columns else {})
    counts = np.bincount(index[filled], minlength=settings["replicates"])
    return _patterns(record, points, counts, others)


def _patterns(record: Record, points: Floats, counts: Ints, others: Mapping[str, Any]) -> Patterns:
    settings = record["settings"]
    window = revived(settings["window"])
    points = points.astype(np.float64, copy=False).reshape(-1, window.d)
    if (
        not len(points) == counts.sum() == record["points"]
        or len(counts) != settings["replicates"]
        or (counts < 0).any()
    ):
        raise ValueError(f"it has {len(points):,} points, and its record says {record['points']:,}")
    if not np.isfinite(points).all():
        raise ValueError("a coordinate is not finite")
    if "points_crc32" in record and checksum_of(points) != record["points_crc32"]:
        raise ValueError("its points fail their checksum")
    times: Any = None
    if record["times"]:
        times = tuple(np.array(others[name], np.float64).reshape(len(counts)) for name in TIMES)
    marks = np.array(others[MARK], np.str_).reshape(len(points)) if "marks" in settings else None
    rest = bool(settings["periodic"]), records.info_of(record), times, marks
    return Patterns(points, offsets_of(counts), window, *rest)
