"""The record, tables and plots of one model's study. docs/files.md describes the format."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from gpudpp._files.results import record as records
from gpudpp._files.results.descriptions import Record, plain
from gpudpp._files.results.report import csv_table, pictures
from gpudpp._spaces.systems import symbol_of, system_of
from gpudpp._statistics.study.results import PooledCurve, PooledValue, Study


def summary(study: Study) -> Record:
    """Return the record of the whole result, but for the exact sums."""
    counts, patterns, chances = study._count_table()
    record = records.header("study", study.info) | {"settings": study._settings}
    record |= records.provenance(study.info)
    record["errors"]["count_law"] = study.count_law and study.count_law.error
    record |= {
        "count_mean": asdict(study.count_mean),
        "count_variance": asdict(study.count_variance),
        "counts": {"count": counts, "patterns": patterns, "theory": chances},
        "pcf": study.pcf and _columns(study.pcf),
        "statistics": {name: _columns(pooled) for name, pooled in study.statistics.items()},
    }
    return dict(plain(record))


def place_of(study: Study) -> str:
    """Return its window in words, with the unit of length if it has one."""
    crs, name = study.window.crs, study.window.unit
    unit = f" (lengths in {symbol_of(name)}, in {system_of(crs).name})" if crs and name else ""
    return f"{'periodic ' if study.periodic else ''}{study.window}{unit}"


def tables(study: Study) -> dict[str, dict[str, Any]]:
    """Return the columns of each of its CSV files."""
    counts, patterns, chances = study._count_table()
    frequency = patterns / study.replicates
    stderr = np.sqrt(frequency * (1 - frequency) / study.replicates)
    columns = {"count": counts, "patterns": patterns, "frequency": frequency, "stderr": stderr}
    found: dict[str, dict[str, Any]] = {"counts.csv": columns | {"theory": chances}}
    if (curve := study.pcf) is not None:
        is_text = isinstance(model := study.info["model"], str)
        unsmoothed = np.nan * curve.r if is_text else model.pcf(curve.r)
        found["pcf.csv"] = _columns(curve) | {"unsmoothed": unsmoothed}
    if study.statistics:
        found["statistics.csv"] = _long_table(study.statistics)
    return found


def contents(study: Study, figures: str) -> dict[str, bytes]:
    """Return its tables and figures, by their files' names."""
    files = {name: csv_table(columns) for name, columns in tables(study).items()}
    files |= pictures("counts", study._plot_counts, figures, study._title())
    if study.pcf is not None:
        files |= pictures("pcf", study.pcf.plot, figures, study._title())
    return files


def _columns(pooled: PooledCurve | PooledValue) -> dict[str, Any]:
    names = ["mean", "stderr"]
    names = ["r", *names, "theory"] if isinstance(pooled, PooledCurve) else [*names, "patterns"]
    return {name: getattr(pooled, name) for name in names}


def _long_table(statistics: Mapping[str, PooledCurve | PooledValue]) -> dict[str, list[Any]]:
    table: dict[str, list[Any]] = {
        name: [] for name in ("statistic", "index", "r", "mean", "stderr", "theory")
    }
    for name, pooled in statistics.items():
        size = np.size(pooled.mean)
        rows: dict[str, Any] = {"statistic": name, "index": np.arange(size)} | _columns(pooled)
        for column, cells in table.items():
            cells += np.broadcast_to(rows.get(column, np.nan), size).tolist()
    return table
