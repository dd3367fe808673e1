"""Writing the folder of a study, of one model or of a list. docs/files.md describes the format."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

from gpudpp._files.results import record as records, studies, study_lists, values
from gpudpp._files.results.descriptions import Record
from gpudpp._files.results.folders import Content, ResultFolder
from gpudpp._files.results.report import FIGURES, image_names
from gpudpp._statistics.study.studies import Studies

RECORD, CHECKPOINT = "study.json", ".checkpoint"


def destination(folder: Path, settings: Record, overwrite: bool, figures: str) -> ResultFolder:
    """Return the place of the files of a study with these settings."""
    if "models" in settings["model"]:
        names = [
            "models.csv",
            *image_names("models", figures),
            "report.html",
            "counts.csv",
            "pcf.csv",
        ]
    else:
        names = ["counts.csv", *image_names("counts", figures)]
        names += ["pcf.csv", *image_names("pcf", figures)] * (settings["r"] is not None)
    names += ["statistics.csv"] if settings["statistics"] else []
    names += [values.FILE] if settings.get("keep") else []
    replaces = None if records.holds_functions(settings) else settings
    return ResultFolder.at(folder, [*names, RECORD], replaces, overwrite)


def write(
    target: ResultFolder,
    result: Studies,
    settings: Record,
    sums: Sequence[Record | None],
    fingerprint: Record,
    kept: Iterable[values.Rows] | None,
) -> Studies:
    """Write the result with each model's exact sums. Returns it with any values that it kept."""
    record: Record = study_lists.summary(result) | {"settings": settings}
    for entry, model_sums in zip(record["studies"], sums, strict=True):
        entry |= {"sums": model_sums} if model_sums else {}
    contents: dict[str, Content] = {}
    figures = next(
        (kind for kind in FIGURES[1:] if any(n.endswith(kind) for n in target.names)), "png"
    )
    if "models" in settings["model"]:
        contents |= study_lists.contents(result, figures)
    elif study := result[0]:
        record = record["studies"][0]
        contents |= studies.contents(study, figures)
    if kept is not None:
        contents[values.FILE] = partial(values.write, result, kept)
    checksums = target.write(record | ({"functions": fingerprint} if fingerprint else {}), contents)
    path = str((target.folder / values.FILE).resolve())
    return result if kept is None else values.with_files(result, {path: checksums[values.FILE]})
