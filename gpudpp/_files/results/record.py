"""The settings and provenance of a result as JSON, and back. docs/files.md has the format."""

import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.version import VERSION
from gpudpp._files.results.descriptions import OURS, described, plain, revived
from gpudpp._models.base import Model
from gpudpp._models.model_list import checked_models, is_several
from gpudpp._models.parameters import DEFINED
from gpudpp._spaces.box import Space

FORMAT_VERSION = 3

Record = dict[str, Any]


def header(kind: str, info: Mapping[str, Any]) -> Record:
    return {
        "format": f"gpudpp {kind}",
        "format_version": FORMAT_VERSION,
        "stream_version": info.get("stream_version", 1),
        "gpudpp_version": info.get("version", VERSION),
    }


def settings(info: Mapping[str, Any], window: Space, periodic: bool, count: int) -> Record:
    """All that `count` patterns depend on. Those that were not drawn here have no model or seed."""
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
            "sampler": "coupling" if info["method"] in ("lazy", "sweep") else info["method"],
            "tolerance": info["tolerance"],
            "seed": str(info["seed"]),  # as text, since many readers round large integers
        }
    found |= _picked(info, "sampler_revision")
    if "given" in info:
        found |= {"given": info["given"].tolist(), "count": info["count"]}
    if "whole_window" in info:
        found |= {name: described(info[name]) for name in ("whole_window", "region")}
        found["whole_periodic"] = info["whole_periodic"]
    return found


def provenance(info: Mapping[str, Any]) -> Record:
    if "seed" not in info:
        return {}
    run = {name: info[name] for name in ("method", "backend", "schur", "devices") if name in info}
    errors = {"kernel": info["kernel_error"], "j": info["j_error"]}
    return {"run": run, "errors": errors | _picked(info, "dropped")}


def _picked(source: Mapping[str, Any], name: str) -> Record:
    return {name: source[name]} if name in source else {}


def info_of(record: Record) -> dict[str, Any]:
    """What `header`, `settings` and `provenance` were made from."""
    own = record["settings"]
    first, step, count = (int(own[name]) for name in ("first", "step", "replicates"))
    info: dict[str, Any] = {"replicates": range(first, first + step * count, step)}
    if "seed" in own:
        info |= record["run"] | {
            "model": revived(own["model"]),
            "seed": int(own["seed"]),
            "tolerance": own["tolerance"],
            "kernel_error": record["errors"]["kernel"],
            "j_error": record["errors"]["j"],
            "version": record["gpudpp_version"],
            "stream_version": record["stream_version"],
        }
        info |= _picked(record["errors"], "dropped") | _picked(own, "sampler_revision")
    if "given" in own:
        given = np.reshape(own["given"], (-1, revived(own["window"]).d))
        info |= {"given": given, "count": own["count"]}
    if "whole_window" in own:
        info |= {name: revived(own[name]) for name in ("whole_window", "region")}
        info["whole_periodic"] = own["whole_periodic"]
    return info


def differences(ours: Record, theirs: Record) -> list[str]:
    """Return the names of the settings that differ."""
    return [name for name in ours | theirs if not _are_alike(ours.get(name), theirs.get(name))]


def _are_alike(ours: Any, theirs: Any) -> bool:
    """A window that names no coordinate system is like the same window that names one."""
    if not all(isinstance(each, dict) and "shape" in each for each in (ours, theirs)):
        return bool(ours == theirs)
    optional: set[str] = {"crs", "unit"} - (ours.keys() & theirs.keys())
    return optional.issuperset(differences(ours, theirs))


def holds_functions(settings: Record) -> bool:
    """If so, equal settings do not show that two runs are the same."""
    model = settings["model"]
    if "models" in model:
        return any(holds_functions(settings | {"model": own}) for own in model["models"])
    while "model" in model:
        model = model["model"]
    kind = OURS.get(model.get("family")) or DEFINED.get(model.get("family"))
    formula = kind and getattr(kind, "spectral_shape", kind.kernel)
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


def as_file(record: Record) -> bytes:
    return (json.dumps(plain(record), indent=1) + "\n").encode()


def with_checksum(record: Record) -> Record:
    return record | {"crc32": _checksum(record)}


def sealed(record: Record) -> str:
    return json.dumps(with_checksum(record))


def opened(text: str | bytes, kind: str, source: str, *others: str) -> Record:
    """A record of this kind, or of one of the others."""
    with damage_named(source):
        record: Record = json.loads(text)
        if record["format"] not in [f"gpudpp {own}" for own in (kind, *others)]:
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
    """Libraries that decode files fail in many ways, and all mean the same to the user."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:160]
        raise InputError(
            f"{source} is cut short or damaged ({cause}): copy it or write it again."
        ) from None


def _checksum(record: Record) -> int:
    return zlib.crc32(json.dumps(record, sort_keys=True).encode())
