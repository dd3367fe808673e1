"""Models, windows and provenance as JSON, and back. docs/files.md describes the format."""

import json
import math
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from gpudpp._core.errors import InputError
from gpudpp._core.version import VERSION
from gpudpp._models.catalog import FAMILIES
from gpudpp._models.parameters import DEFINED
from gpudpp._models.several import Several
from gpudpp._models.thinned import Thinned
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.finite import FiniteSet, Items
from gpudpp._spaces.part import Part
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball, Sphere

FORMAT_VERSION = 2  # only patterns with marks need more than 1

Record = dict[str, Any]

_OURS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (*FAMILIES.values(), Thinned, Box, Ball, Sphere, FiniteSet, Items, Part)
}


def header(kind: str, info: Mapping[str, Any]) -> Record:
    return {
        "format": f"gpudpp {kind}",
        "format_version": 1,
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
    return {"run": run, "errors": errors | _dropped(info)}


def _dropped(source: Mapping[str, Any]) -> Record:
    return {"dropped": source["dropped"]} if "dropped" in source else {}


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
        info |= _dropped(record["errors"])
    if "given" in own:
        given = np.reshape(own["given"], (-1, revived(own["window"]).d))
        info |= {"given": given, "count": own["count"]}
    if "whole_window" in own:
        info |= {name: revived(own[name]) for name in ("whole_window", "region")}
        info["whole_periodic"] = own["whole_periodic"]
    return info


def described(thing: object) -> Record:
    """A model's or window's parameters, or only its `repr` if they include functions."""
    name = {"shape" if isinstance(thing, Space) else "family": type(thing).__name__}
    if isinstance(thing, Several):
        # The first release reads this as text.
        return {"repr": repr(thing)} | vars(thing) | {"models": list(map(described, thing.models))}
    if isinstance(thing, Polygon):
        return name | {"geometry": plain(shapely.geometry.mapping(thing.geometry))}
    if isinstance(thing, Items):
        return name | {"count": len(thing.points)}
    if isinstance(thing, FiniteSet):
        return name | {"points": plain(thing.points)}
    if isinstance(thing, Part):
        return name | {"whole": described(thing.whole), "region": described(thing.region)}
    is_raster = isinstance(thing, Thinned) and not callable(thing.retention)
    if is_raster and "repr" not in (base := described(vars(thing)["model"])):
        return name | {"model": base, "retention": plain(vars(thing)["retention"])}
    # A user's class with the name of one of ours must not come back as that.
    is_namesake = _OURS.get(type(thing).__name__, type(thing)) is not type(thing)
    if is_dataclass(thing) and not is_namesake:
        return {**name, **plain(vars(thing))}
    return {"repr": thing if isinstance(thing, str) else repr(thing)}


def revived(record: Record) -> Any:
    """The inverse of `described`. A model comes back as text if it held functions, or if its
    family is a user's and is not defined here."""
    if "models" in record:
        return Several(tuple(map(revived, record["models"])), record["each"], record["first"])
    if "repr" in record:
        return str(record["repr"])
    values = dict(record)
    name = values.pop("family" if "family" in values else "shape")
    if name == "Polygon":
        return Polygon(shapely.geometry.shape(values["geometry"]))
    values = {key: revived(v) if isinstance(v, dict) else v for key, v in values.items()}
    kind = _OURS.get(name) or (DEFINED.get(name) if "family" in record else _OURS[name])
    if kind is None or isinstance(values.get("model"), str):
        return f"{name}({', '.join(f'{key}={value}' for key, value in values.items())})"
    return kind(**values)


def plain(value: Any) -> Any:
    """As JSON holds it, with null for a figure that is unknown."""
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def differences(ours: Record, theirs: Record) -> str:
    """The names of the settings that differ, for a message."""
    return " and ".join(name for name in ours | theirs if ours.get(name) != theirs.get(name))


def holds_functions(settings: Record) -> bool:
    """If so, equal settings do not show that two runs are the same."""
    model = settings["model"]
    if "models" in model:
        return any(holds_functions(settings | {"model": own}) for own in model["models"])
    while "model" in model:
        model = model["model"]
    kind = _OURS.get(model.get("family")) or DEFINED.get(model.get("family"))
    formula = kind and getattr(kind, "spectral_shape", kind.kernel)
    is_ours = kind is not None and str(formula.__module__).startswith("gpudpp.")
    return not is_ours or {"function": None} in settings.get("statistics", {}).values()


def as_file(record: Record) -> bytes:
    return (json.dumps(plain(record), indent=1) + "\n").encode()


def settings_in(path: Path) -> Record | None:
    """Those of the result in a JSON file, if that is what it holds."""
    try:
        return dict(json.loads(path.read_bytes())["settings"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None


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
        if "crc32" in record and record.pop("crc32") != _checksum(record):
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
