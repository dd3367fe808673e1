"""The settings and provenance of a result as JSON, and back. docs/files.md has the format."""

import hashlib
import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.version import VERSION
from gpudpp._files.results.descriptions import OURS, Record, described, plain, revived
from gpudpp._models.base import Model
from gpudpp._models.model_list import checked_models, is_several
from gpudpp._models.parameters import DEFINED
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.box import Space

FORMAT_VERSION = 3

# Records before format version 3 name no basis. Where one of these serves, no other ever did.
_UNRIVALLED_BASES = ("fourier", "items", "expansion", "ginibre disc")
_OTHER_ERRORS = ("dropped", "mean_size_error")
_RUN = ("method", "basis", "padding", "backend", "schur", "devices")


def header(kind: str, info: Mapping[str, Any]) -> Record:
    """Return a record's first keys. A result of an old release keeps its stream version."""
    return {
        "format": f"gpudpp {kind}",
        "format_version": FORMAT_VERSION,
        "gpudpp_version": info.get("version", VERSION),
    } | _picked(info, "stream_version")


def plan_of(info: Mapping[str, Any]) -> Record:
    """Return the settings by which two runs of one seed can draw different patterns."""
    sampler = "coupling" if info["method"] in ("lazy", "sweep") else info["method"]
    others = _picked(info, "basis", "sampler_revision")
    return {"sampler": sampler} | {name: value for name, value in others.items() if value}


def settings(info: Mapping[str, Any], window: Space, periodic: bool, count: int) -> Record:
    """Return all that `count` patterns depend on. A user's own patterns have no model or seed."""
    replicates = info.get("replicates", range(count))
    found = {
        "window": described(window),
        "periodic": periodic,
        "first": replicates.start,
        "step": replicates.step,
        "replicates": count,
    }
    if "seed" in info:
        found |= {
            "model": described(info["model"]),
            **plan_of(info),
            "tolerance": info["tolerance"],
            "seed": str(info["seed"]),  # as text, since many readers round large integers
        }
    if "given" in info:
        found |= {"given": info["given"].tolist(), "count": info["count"]}
        found |= plain(_picked(info, "excluded"))
    if "observed" in info:
        found["observed"] = _identity(info["observed"])
    if "whole_window" in info:
        found |= {name: described(info[name]) for name in ("whole_window", "region")}
        found["whole_periodic"] = info["whole_periodic"]
    return found


def _identity(observed: Patterns | Record) -> Record:
    """A survey may be far larger than what is drawn in its gap, so only its digest is kept."""
    if not isinstance(observed, Patterns):
        return observed
    digest = hashlib.sha256(observed.points.astype("<f8").tobytes()).hexdigest()
    return {"window": described(observed.window), "points": len(observed.points), "sha256": digest}


def provenance(info: Mapping[str, Any]) -> Record:
    if "seed" not in info:
        return {}
    errors = {"kernel": info["kernel_error"], "j": info["j_error"]}
    return {"run": plain(_picked(info, *_RUN)), "errors": errors | _picked(info, *_OTHER_ERRORS)}


def _picked(source: Mapping[str, Any], *names: str) -> Record:
    return {name: source[name] for name in names if name in source}


def info_of(record: Record) -> dict[str, Any]:
    """Return the `info` that `header`, `settings` and `provenance` were made from."""
    stored = record["settings"]
    first, step, count = (int(stored[name]) for name in ("first", "step", "replicates"))
    info: dict[str, Any] = {"replicates": range(first, first + step * count, step)}
    if "seed" in stored:
        info |= record["run"] | {
            "model": revived(stored["model"]),
            "seed": int(stored["seed"]),
            "kernel_error": record["errors"]["kernel"],
            "j_error": record["errors"]["j"],
            "version": record["gpudpp_version"],
        }
        info |= _picked(stored, "tolerance", "sampler_revision")
        info |= _picked(record["errors"], *_OTHER_ERRORS) | _picked(record, "stream_version")
    if "given" in stored:
        given = np.reshape(stored["given"], (-1, revived(stored["window"]).d))
        info |= {"given": given, "count": stored["count"]}
        info |= {name: np.array(items) for name, items in _picked(stored, "excluded").items()}
    info |= _picked(stored, "observed")
    if "whole_window" in stored:
        info |= {name: revived(stored[name]) for name in ("whole_window", "region")}
        info["whole_periodic"] = stored["whole_periodic"]
    return info


def differences(ours: Record, theirs: Record) -> list[str]:
    """Return the names of the settings that differ."""
    ignored = ["rounding"]  # Old checkpoints have it, and it never changed a figure by over 1e-9.
    if any({ours.get("basis"), theirs.get("basis")} == {None, b} for b in _UNRIVALLED_BASES):
        ignored.append("basis")
    names = [name for name in ours | theirs if name not in ignored]
    return [name for name in names if not _are_alike(ours.get(name), theirs.get(name))]


def _are_alike(ours: Any, theirs: Any) -> bool:
    """A window that names no coordinate system is like the same window that names one."""
    if not all(isinstance(each, dict) and "shape" in each for each in (ours, theirs)):
        return bool(ours == theirs)
    optional: set[str] = {"crs", "unit"} - (ours.keys() & theirs.keys())
    return optional.issuperset(differences(ours, theirs))


def holds_functions(settings: Record) -> bool:
    """Return whether a run has users' functions, which its settings cannot describe."""
    model = settings["model"]
    if "models" in model:
        return any(holds_functions(settings | {"model": each}) for each in model["models"])
    while "model" in model or "types" in model:
        model = model.get("model") or model["types"][0][1]
    kind = OURS.get(model.get("family")) or DEFINED.get(model.get("family"))
    formula = kind and getattr(kind, "spectral_shape", getattr(kind, "kernel", kind))
    is_ours = kind is not None and str(formula.__module__).startswith("gpudpp.")
    return not is_ours or {"function": None} in settings.get("statistics", {}).values()


def undescribed(model: object) -> dict[str, object]:
    """Return the model, or each model of a list, that a record cannot describe in full."""
    named = {"model": model}
    if is_several(model):
        named = {f"model {index}": each for index, each in enumerate(checked_models(model))}
    return {
        name: each
        for name, each in named.items()
        if isinstance(each, Model) and holds_functions({"model": described(each)})
    }


def sealed(record: Record, indent: int | None = None) -> str:
    """Return the record as JSON, with its checksum."""
    return json.dumps(record | {"crc32": _checksum(record)}, indent=indent)


def opened(text: str | bytes, kind: str, source: str, *others: str) -> Record:
    """Parse and check a record of this kind, or of one of the others."""
    with damage_named(source):
        record: Record = json.loads(text)
        if record["format"] not in [f"gpudpp {name}" for name in (kind, *others)]:
            raise InputError(f"{source} holds a {record['format']}, not {kind}: pass another file.")
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{source} has format version {record['format_version']}, and this gpudpp reads up "
                f"to {FORMAT_VERSION}: upgrade it."
            )
        is_sealed = "crc32" in record or record["format_version"] > 2
        if is_sealed and record.pop("crc32", None) != _checksum(record):
            raise ValueError("its description fails its checksum")
    return record


@contextmanager
def damage_named(source: str) -> Iterator[None]:
    """Report any failure inside as damage to the file, since decoders fail in many ways."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:160]
        raise InputError(
            f"{source} is cut short or damaged ({cause}): copy it or write it again."
        ) from None


@contextmanager
def parquet_file(path: str | Path, source: str) -> Iterator[Any]:
    """Open a Parquet file, whose pages are checked as they are read."""
    from pyarrow.parquet import ParquetFile

    with damage_named(source), ParquetFile(path, page_checksum_verification=True) as file:
        yield file


def _checksum(record: Record) -> int:
    return zlib.crc32(json.dumps(record, sort_keys=True).encode())
