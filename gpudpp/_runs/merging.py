"""Opening finished studies, and pooling those of one run's parts."""

from dataclasses import replace
from functools import reduce
from itertools import pairwise
from os import PathLike

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._files import atomic, record as records, studies
from gpudpp._files.record import Record
from gpudpp._files.text import as_utf8
from gpudpp._runs.study import law_of, model_in
from gpudpp._statistics.estimator import Estimator
from gpudpp._statistics.measures import Measure, NamedMeasure, UsersMeasure
from gpudpp._statistics.results import PooledCurve, Study
from gpudpp._statistics.study_pairs import correction_in
from gpudpp._statistics.summary import Design
from gpudpp._statistics.totals import StudyAccumulator, Totals


def read_study(
    *folders: str | PathLike[str], out: str | PathLike[str] | None = None, overwrite: bool = False
) -> Study:
    """Open the study in a folder, or pool several that differ in `first` and `replicates` alone.

    Together they must cover a range of replicates once. The result is then that of one study of
    the whole range, to the last bit. If the model was made from functions, `count_law` is None.

    Args:
        folders: Where `study` wrote, or the study.json in each.
        out: A folder to write the result to.
        overwrite: Whether that may replace files that are not this study's.
    """
    if not folders:
        raise InputError("there is no study to read: name the folder of at least one.")
    parts = sorted(map(_opened, folders), key=lambda part: part[1]["settings"]["first"])
    # Outside a box gpudpp 0.1 gave no pair correlation, so a pool with its parts has none.
    if any(own["settings"].get("r") is None for _, own in parts):
        for _, own in parts:
            own["settings"] |= {"r": None, "bandwidth": None}
            own["sums"]["pcf"] = [[], []]
    for earlier, later in pairwise(parts):
        _check_follows(earlier, later)
    source, record = parts[0]
    with records.damage_named(source):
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
        result = replace(result, statistics=result.statistics | curves)
    if out is not None:
        folder = atomic.path_of("out", out)
        same = records.settings_in(folder / "study.json") == settings
        same = same and not records.holds_functions(settings)
        atomic.claim(folder, studies.FILES, checks.flag("overwrite", overwrite) or same)
        atomic.write_all(folder, studies.contents(result, totals.as_record()), studies.FILES)
    return result


def _opened(folder: object) -> tuple[str, Record]:
    path = atomic.path_of("folder", folder)
    if path.is_dir():
        if (path / ".checkpoint").is_dir() and not (path / "study.json").exists():
            raise InputError(f"the study in {str(path)!r} is unfinished: repeat its call first.")
        path /= "study.json"
    source = repr(str(path))
    record = records.opened(as_utf8(path), "study", source)
    if "sums" not in record:
        raise InputError(f"{source} has no exact sums: pass the folder that --out wrote.")
    return source, record


def _check_follows(earlier: tuple[str, Record], later: tuple[str, Record]) -> None:
    ours, theirs = (
        own["settings"] | {"stream_version": own["stream_version"]} for _, own in (earlier, later)
    )
    end, start = ours.pop("first") + ours.pop("replicates"), theirs.pop("first")
    del theirs["replicates"]
    if differences := records.differences(ours, theirs):
        raise InputError(
            f"{earlier[0]} and {later[0]} differ in {differences}: pool parts of one study only."
        )
    if start < end:
        raise InputError(
            f"{earlier[0]} and {later[0]} both hold replicate {start:,}: leave one of them out."
        )
    if start > end:
        raise InputError(
            f"replicates {end:,} to {start - 1:,} are missing before {later[0]}: add their study, "
            "since leaving out a part that was slow could bias the result."
        )


def _accumulator(settings: Record, info: Record) -> StudyAccumulator:
    window, periodic = records.revived(settings["window"]), settings["periodic"]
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
