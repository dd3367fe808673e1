"""Opening finished studies, and pooling those of one run's parts."""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._files import atomic, lists, record as records, studies, values
from gpudpp._files.descriptions import revived
from gpudpp._files.record import Record
from gpudpp._files.text import as_utf8
from gpudpp._runs.measuring import law_of, model_in
from gpudpp._statistics.estimator import Estimator
from gpudpp._statistics.measures import Measure, NamedMeasure, UsersMeasure
from gpudpp._statistics.results import PooledCurve, Study
from gpudpp._statistics.studies import Studies
from gpudpp._statistics.study_pairs import correction_in
from gpudpp._statistics.summary import Design
from gpudpp._statistics.totals import StudyAccumulator, Totals

Part = tuple[Path, Record]


def read_study(
    *folders: str | PathLike[str], out: str | PathLike[str] | None = None, overwrite: bool = False
) -> Study | Studies:
    """Open the study in a folder, or pool several that differ in `first` and `replicates` alone.

    Together they must cover a range of replicates once. The result is then that of one study of
    the whole range, to the last bit. If the model was made from functions, `count_law` is None.
    Studies of a list of models give `Studies`.

    Args:
        folders: Where `study` wrote, or the study.json in each.
        out: A folder to write the result to.
        overwrite: Whether that may replace files that are not this study's.
    """
    if not folders:
        raise InputError("there is no study to read: name the folder of at least one.")
    parts = sorted(map(_opened, folders), key=lambda part: part[1]["settings"]["first"])
    result: Any
    names: Sequence[str]
    if any("studies" in own for _, own in parts):
        result, settings, sums = _each_pooled(parts)
        names, contents = lists.FILES, partial(lists.contents, result, settings, sums)
    else:
        result, totals = _pooled(parts)
        settings = result._settings
        names, contents = studies.FILES, partial(studies.contents, result, totals)
    kept = [path.with_name(values.FILE).resolve() for path, _ in parts]
    has_values = bool(settings.get("keep")) and all(path.is_file() for path in kept)
    paths = list(map(str, kept))
    if out is not None:
        folder = atomic.path_of("out", out)
        same = records.settings_in(folder / "study.json") == settings
        same = same and not records.holds_functions(settings)
        may_replace = checks.flag("overwrite", overwrite) or same
        atomic.claim(folder, [*names, *[values.FILE][:has_values]], may_replace)
        files = contents()
        if has_values:
            _write_values(folder, paths, result if isinstance(result, Studies) else [result])
            paths = [str((folder / values.FILE).resolve())]
        atomic.write_all(folder, files, names)
    if has_values and isinstance(result, Studies):
        return Studies(result.models, values.with_files(result, paths), result.errors)
    return cast(Study | Studies, values.with_files([result], paths)[0] if has_values else result)


def _write_values(folder: Path, paths: list[str], each: Sequence[Study | None]) -> None:
    """In the order of one run: by model, and then by replicate."""
    rows = heapq.merge(*(values.read([path]) for path in paths), key=lambda own: own.model)
    with atomic.staged(folder) as staging:
        values.write(staging / values.FILE, (own for own in rows if each[own.model]))


def _each_pooled(parts: list[Part]) -> tuple[Studies, Record, list[Record | None]]:
    """A model that failed in any part has no result, since the others alone could be biased."""
    for earlier, later in pairwise(parts):
        # Each model's own stream version is compared below.
        _check_follows(*((path, own | {"stream_version": 0}) for path, own in (earlier, later)))
    with records.damage_named(repr(str(parts[0][0]))):
        settings = parts[0][1]["settings"] | {
            "replicates": sum(own["settings"]["replicates"] for _, own in parts)
        }
        models, found, errors = revived(settings["model"]).models, [], []
        for index in range(len(models)):
            each = [(path, own["studies"][index]) for path, own in parts]
            errors.append(next((own["error"] for _, own in each if "error" in own), None))
            found.append((None, None) if errors[-1] else _pooled(each))
    return (
        Studies(models, [study for study, _ in found], errors),
        settings,
        [sums for _, sums in found],
    )


def _pooled(parts: list[Part]) -> tuple[Study, Record]:
    """And its sums."""
    # Outside a box gpudpp 0.1 gave no pair correlation, so a pool with its parts has none.
    if any(own["settings"].get("r") is None for _, own in parts):
        for _, own in parts:
            own["settings"] |= {"r": None, "bandwidth": None}
            own["sums"]["pcf"] = [[], []]
    for earlier, later in pairwise(parts):
        _check_follows(earlier, later)
    path, record = parts[0]
    with records.damage_named(repr(str(path))):
        replicates = sum(own["settings"]["replicates"] for _, own in parts)
        settings = record["settings"] | {"replicates": replicates}
        info = records.info_of(record | {"settings": settings})
        accumulator = _accumulator(settings, info)
        totals = reduce(accumulator.added, (Totals.from_record(own["sums"]) for _, own in parts))
        result = accumulator.result(totals, law_of(accumulator), info, settings)
        # A model that was made from functions has no theory now but what the file kept.
        curves = {
            name: replace(curve, theory=np.array(record["statistics"][name]["theory"], np.float64))
            for name, curve in result.statistics.items()
            if isinstance(curve, PooledCurve)
        }
    return replace(result, statistics=result.statistics | curves), totals.as_record()


def _opened(folder: object) -> Part:
    path = atomic.path_of("folder", folder)
    if path.is_dir():
        if (path / ".checkpoint").is_dir() and not (path / "study.json").exists():
            raise InputError(f"the study in {str(path)!r} is unfinished: repeat its call first.")
        path /= "study.json"
    source = repr(str(path))
    record = records.opened(as_utf8(path), "study", source, "studies")
    if not any("sums" in own for own in record.get("studies", [record])):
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
        raise InputError(
            f"{first} and {second} differ in {differences}: pool parts of one study only."
        )
    if start < end:
        raise InputError(
            f"{first} and {second} both hold replicate {start:,}: leave one of them out."
        )
    if start > end:
        raise InputError(
            f"replicates {end:,} to {start - 1:,} are missing before {second}: add their study, "
            "since leaving out a part that was slow could bias the result."
        )


def _accumulator(settings: Record, info: Record) -> StudyAccumulator:
    window, periodic = revived(settings["window"]), settings["periodic"]
    pairs, model = None, model_in(info, window)
    if settings["r"] is not None:
        correction = correction_in(window, periodic)
        pairs = Estimator(window, correction, np.array(settings["r"]), settings["bandwidth"])
    measures: dict[str, Measure] = {}
    for name, own in settings["statistics"].items():
        if own["function"] is None:
            measures[name] = UsersMeasure(name, None)
        else:
            design = Design(window, periodic, settings["rho"], 1, settings.get("estimators", 1))
            measures[name] = NamedMeasure.of(own["function"], own["options"], design)
    return StudyAccumulator(window, periodic, model, pairs, measures)
