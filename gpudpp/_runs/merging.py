"""Opening finished studies, and pooling those of one run's parts."""

import heapq
from collections.abc import Sequence
from functools import partial, reduce
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._files.results import atomic, record as records, studies, study_lists, values
from gpudpp._files.results.descriptions import revived
from gpudpp._files.results.folders import Content, ResultFolder
from gpudpp._files.results.record import Record
from gpudpp._files.tables.text import as_utf8
from gpudpp._runs import checkpoint, fingerprints, finished
from gpudpp._runs.study_folder import CHECKPOINT
from gpudpp._statistics.study.measures import Measure, UsersMeasure
from gpudpp._statistics.study.moments import Moments
from gpudpp._statistics.study.results import Study
from gpudpp._statistics.study.studies import Studies
from gpudpp._statistics.study.totals import StudyAccumulator, Totals

Part = tuple[Path, Record]


def read_study(
    *folders: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    same_functions: bool = False,
) -> Study | Studies:
    """Open the study in a folder, or pool several that differ in `first` and `replicates` alone.

    Together they must cover a range of replicates once. The result is then that of one study of
    the whole range, to the last bit. If the model was made from functions, `count_law` is None.
    Studies of a list of models give `Studies`.

    Args:
        folders: Where `study` wrote, or the study.json in each.
        out: A folder to write the result to.
        overwrite: Whether that may replace files that are not this study's.
        same_functions: Whether to pool parts although the code or the variables of your functions
            differed, or were not recorded, since you know that their results were the same.
    """
    if not folders:
        raise InputError("there is no study to read: name the folder of at least one.")
    overwrite = checks.flag("overwrite", overwrite)
    parts = sorted(map(_opened, folders), key=lambda part: part[1]["settings"]["first"])
    result: Any
    if is_list := any("studies" in record for _, record in parts):
        result, settings, sums = _each_pooled(parts)
    else:
        result, sums = _pooled(parts)
        settings = result._settings
    functions = _functions_of(parts, checks.flag("same_functions", same_functions))
    each = result if is_list else [result]
    kept = _values_of(parts) if settings.get("keep") else {}
    if out is not None:
        folder, layout = atomic.path_of("out", out), study_lists if is_list else studies
        names = layout.names_for(settings | {"keep": bool(kept)})
        replaces = None if records.holds_functions(settings) else settings
        (destination := ResultFolder.at(folder, names, replaces, overwrite)).claim()
        if is_list:
            record = study_lists.record_of(result, settings, sums)
        else:
            record = studies.summary(result) | {"sums": sums}
        contents: dict[str, Content] = dict(layout.contents(result))
        contents |= {values.FILE: partial(_write_values, list(kept), each)} if kept else {}
        written = destination.write(record | functions, contents)
        kept = {str((folder / values.FILE).resolve()): written[values.FILE]} if kept else {}
    each = values.with_files(each, kept) if kept else each
    return Studies(result.models, each, result.errors) if is_list else each[0]


def _functions_of(parts: list[Part], same_functions: bool) -> Record:
    """Return the entry for the fingerprint that the parts share, if they have one."""
    shared: fingerprints.Fingerprint = {}
    if not records.holds_functions(parts[0][1]["settings"]):
        return {}
    for path, record in parts:
        changed = fingerprints.changes(shared, record.get("functions", {}))
        if len(parts) > 1 and not same_functions and (changed or "functions" not in record):
            cause = f"differs from the parts before it in {changed}"
            raise InputError(
                f"{str(path)!r} {cause if changed else 'has no fingerprint of your functions'}: "
                "pool only parts that used the same functions. If you know that these gave the "
                "same results, pass same_functions=True (--same-functions)."
            )
        shared = record.get("functions", {}) | {name: v for name, v in shared.items() if v}
    has_all = all("functions" in record for _, record in parts)
    return {"functions": dict(sorted(shared.items()))} if has_all else {}


def _values_of(parts: list[Part]) -> dict[str, int]:
    """Return the checksum of each part's file of values by its path, or nothing if none has one."""
    paths = [path.with_name(values.FILE).resolve() for path, _ in parts]
    checksums = {}
    for path, (_, record) in zip(paths, parts, strict=True):
        if path.is_file() and "files" not in record:
            _check_sums(str(path), record)
            checksums[str(path)] = atomic.checksum(path)
        elif path.is_file() and values.FILE in record["files"]:
            checksums[str(path)] = record["files"][values.FILE]
    if checksums and (missing := [path for path in paths if str(path) not in checksums]):
        raise InputError(
            f"{str(missing[0])!r} is missing, though other parts have their values: put it back, "
            "or move the others away to pool the rest."
        )
    values.check(checksums)
    return checksums


def _check_sums(path: str, record: Record) -> None:
    """Before format version 3 values have no checksum, but they must add up to the exact sums."""
    found: dict[tuple[int, str], Moments] = {}
    with records.damage_named(repr(path)), np.errstate(over="raise"):
        for rows in values.read([path]):
            for name, column in rows.columns.items():
                moments = UsersMeasure(name, None).moments(np.clip(column, -1e150, 1e150))
                key = rows.model, name
                found[key] = found[key] + moments if key in found else moments
    expected = {
        (model, name): entry["sums"]["statistics"][name]["sums"]
        for model, entry in enumerate(record.get("studies", [record]))
        for name, asked in record["settings"]["statistics"].items()
        if "sums" in entry and asked["function"] is None
    }
    if {key: moments.as_record()["sums"] for key, moments in found.items()} != expected:
        raise values.not_its_own(path)


def _write_values(paths: list[str], each: Sequence[Study | None], target: Path) -> None:
    """In the order of one run: by model, and then by replicate."""
    parts = heapq.merge(*(values.read([path]) for path in paths), key=lambda rows: rows.model)
    values.write(target, (rows for rows in parts if each[rows.model]))


def _each_pooled(parts: list[Part]) -> tuple[Studies, Record, Any]:
    """A model that failed in any part has no result, since the others alone could be biased."""
    for earlier, later in pairwise(parts):
        # Each model's own stream version is compared below.
        _check_follows(*((path, entry | {"stream_version": 0}) for path, entry in (earlier, later)))
    with records.damage_named(repr(str(parts[0][0]))):
        settings = parts[0][1]["settings"] | {
            "replicates": sum(record["settings"]["replicates"] for _, record in parts)
        }
        models, found, errors = revived(settings["model"]).models, [], []
        for index in range(len(models)):
            each = [(path, record["studies"][index]) for path, record in parts]
            errors.append(next((entry["error"] for _, entry in each if "error" in entry), None))
            found.append((None, None) if errors[-1] else _pooled(each))
    return (
        Studies(models, [study for study, _ in found], errors),
        settings,
        [sums for _, sums in found],
    )


def _pooled(parts: list[Part]) -> tuple[Study, Any]:
    """Return the study of the parts, and the record of its sums."""
    for earlier, later in pairwise(parts):
        _check_follows(earlier, later)
    path, record = parts[0]
    with records.damage_named(source := repr(str(path))):
        settings = record["settings"]
        # Only a user's statistic can differ in length from part to part.
        measures: dict[str, Measure] = {n: UsersMeasure(n, None) for n in settings["statistics"]}
        window = revived(settings["window"])
        added = StudyAccumulator(window, settings["periodic"], None, None, measures).added
        totals = reduce(added, (Totals.from_record(part["sums"]) for _, part in parts))
        if len(parts) == 1:
            return finished.stored_study(record, totals), record["sums"]
        return finished.pooled_study(record, totals, source), totals.as_record()


def _opened(folder: object) -> Part:
    path = atomic.path_of("folder", folder)
    if path.is_dir():
        if checkpoint.is_unfinished(path / CHECKPOINT) and not (path / studies.RECORD).exists():
            raise InputError(f"the study in {str(path)!r} is unfinished: repeat its call first.")
        path /= studies.RECORD
    source = repr(str(path))
    record = records.opened(as_utf8(path), "study", source, "studies")
    if not any("sums" in entry for entry in record.get("studies", [record])):
        raise InputError(f"{source} has no exact sums: pass the folder that --out wrote.")
    return path, record


def _check_follows(earlier: Part, later: Part) -> None:
    first, second = repr(str(earlier[0])), repr(str(later[0]))
    ours, theirs = (
        own["settings"] | {"stream_version": own["stream_version"]} for _, own in (earlier, later)
    )
    end, start = ours.pop("first") + ours.pop("replicates"), theirs.pop("first")
    del theirs["replicates"]
    if differences := records.differences(ours, theirs):
        remedy = "pool parts of one study only"
        if {"estimators", "sampler_revision"} & set(differences):
            remedy = "releases of gpudpp that compute them differently made them, so run one again"
        raise InputError(f"{first} and {second} differ in {' and '.join(differences)}: {remedy}.")
    if start < end:
        raise InputError(
            f"{first} and {second} both hold replicate {start:,}: leave one of them out."
        )
    if start > end:
        raise InputError(
            f"replicates {end:,} to {start - 1:,} are missing before {second}: add their study, "
            "since leaving out a part that was slow could bias the result."
        )
