"""Opening finished studies, and pooling those of one run's parts."""

import heapq
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import cast

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._files.results import atomic, record as records, study_folders, values
from gpudpp._files.results.descriptions import Record, revived
from gpudpp._files.tables.text import as_utf8
from gpudpp._runs import checkpoint, fingerprints, finished
from gpudpp._runs.recorded_plan import with_basis
from gpudpp._statistics.moments import Moments
from gpudpp._statistics.study.measures import moments_of
from gpudpp._statistics.study.results import Study
from gpudpp._statistics.study.studies import Studies
from gpudpp._statistics.study.totals import Totals

Part = tuple[Path, Record]


def read_study(
    *folders: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    figures: str = "png",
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
        figures: "pdf" or "svg", to write the plots in that form too.
        overwrite: Whether that may replace files that are not this study's.
        same_functions: Whether to pool parts although the code or the variables of your functions
            differed, or were not recorded, since you know that their results were the same.
    """
    if not folders:
        raise InputError("there is no study to read: name the folder of at least one.")
    overwrite = checks.flag("overwrite", overwrite)
    parts = sorted(map(_opened, folders), key=lambda part: part[1]["settings"]["first"])
    result, settings, sums = _pooled(parts)
    fingerprint = _fingerprint_of(parts, checks.flag("same_functions", same_functions))
    checksums = _values_of(parts) if settings.get("keep") else {}
    if out is not None:
        target = study_folders.destination(atomic.path_of("out", out), settings, overwrite, figures)
        target.names = [name for name in target.names if checksums or name != values.FILE]
        target.claim()
        # The order is that of one run: by model, and then by replicate.
        rows = heapq.merge(*(values.read([path]) for path in checksums), key=lambda r: r.model)
        kept = rows if checksums else None
        result = study_folders.write(target, result, settings, sums, fingerprint, kept)
    elif checksums:
        result = values.with_files(result, checksums)
    return result if "studies" in parts[0][1] else cast(Study, result[0])


def _pooled(parts: list[Part]) -> tuple[Studies, Record, list[Record | None]]:
    """Return the studies of the parts, their settings, and each model's exact sums."""
    _check_follow(parts)
    path, first = parts[0]
    studies: list[Study | None] = []
    sums: list[Record | None] = []
    errors = []
    with records.damage_named(source := repr(str(path))):
        for entries in zip(*(r.get("studies", [r]) for _, r in parts), strict=True):
            # A model that failed in any part has no result, since the others could be biased.
            errors.append(next((entry["error"] for entry in entries if "error" in entry), None))
            totals = [] if errors[-1] else [Totals.from_record(entry["sums"]) for entry in entries]
            if totals:
                _check_follow([(p, e) for (p, _), e in zip(parts, entries, strict=True)])
            studies.append(finished.study_of(entries[0], totals, source) if totals else None)
            sums.append(sum(totals[1:], totals[0]).as_record() if totals else None)
        replicates = sum(record["settings"]["replicates"] for _, record in parts)
        subject = revived(first["settings"]["model"])
    result = Studies(getattr(subject, "models", [subject]), studies, errors)
    return result, first["settings"] | {"replicates": replicates}, sums


def _fingerprint_of(parts: list[Part], same_functions: bool) -> fingerprints.Fingerprint:
    """Return the fingerprint that the parts share, which is empty if one has none."""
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
    return dict(sorted(shared.items())) if has_all else {}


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
                moments = moments_of(np.clip(column, -1e150, 1e150))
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


def _opened(folder: object) -> Part:
    path = atomic.path_of("folder", folder)
    if path.is_dir():
        is_begun = checkpoint.is_unfinished(path / study_folders.CHECKPOINT)
        if is_begun and not (path / study_folders.RECORD).exists():
            raise InputError(f"the study in {str(path)!r} is unfinished: repeat its call first.")
        path /= study_folders.RECORD
    source = repr(str(path))
    record = records.opened(as_utf8(path), "study", source, "studies")
    if not any("sums" in entry for entry in record.get("studies", [record])):
        raise InputError(f"{source} has no exact sums: pass the folder that --out wrote.")
    return path, record


def _check_follow(parts: list[Part]) -> None:
    """Refuse parts that are not consecutive ranges of one run."""
    for (first, earlier), (second, later) in pairwise((repr(str(p)), r) for p, r in parts):
        ours, theirs = with_basis(earlier["settings"]), with_basis(later["settings"])
        # A list's method is only what was asked. Each of its models records its sampler.
        differences = set(records.differences(ours, theirs)) - {"first", "replicates", "method"}
        versions = {record.get("stream_version") for record in (earlier, later)} - {None}
        if len(versions) > 1 and ours.get("sampler") == "spectral":
            differences.add("basis")  # which old records tell only by this
        if differences:
            remedy = "pool parts of one study only"
            if {"estimators", "basis", "sampler_revision"} & differences:
                remedy = "releases that compute them differently made them, so run one again"
            if "sampler" in differences and "sums" in earlier and "sums" in later:
                methods = " and ".join(repr(record["run"]["method"]) for record in (earlier, later))
                remedy = f"they were drawn by {methods}, so run one again with the other's method="
            named = " and ".join(sorted(differences))
            raise InputError(f"{first} and {second} differ in {named}: {remedy}.")
        if (start := theirs["first"]) < (end := ours["first"] + ours["replicates"]):
            raise InputError(
                f"{first} and {second} both hold replicate {start:,}: leave one of them out."
            )
        if start > end:
            raise InputError(
                f"replicates {end:,} to {start - 1:,} are missing before {second}: add their "
                "study, since leaving out a part that was slow could bias the result."
            )
