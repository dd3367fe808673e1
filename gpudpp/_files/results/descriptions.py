"""Models and windows as plain data that JSON can hold, and back."""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import shapely

import gpudpp.ensembles as ensembles
from gpudpp._models.anisotropic import Anisotropic
from gpudpp._models.families.catalog import FAMILIES
from gpudpp._models.model_list import Several
from gpudpp._models.multitype import Multitype
from gpudpp._models.parameters import DEFINED
from gpudpp._models.thinned import Thinned
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.finite import FiniteSet, Items
from gpudpp._spaces.part import Part
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball, Sphere

Record = dict[str, Any]

OURS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *FAMILIES.values(),
        Thinned,
        Anisotropic,
        Multitype,
        Box,
        Ball,
        Sphere,
        FiniteSet,
        Items,
        Part,
    )
} | {f"ensembles.{name}": getattr(ensembles, name) for name in ensembles.__all__}


def described(thing: object) -> Record:
    """Return a model's or window's parameters, or only its `repr` if they include functions."""
    if isinstance(thing, Space) and thing.crs is not None:
        return _parameters(thing) | {"crs": thing.crs, "unit": thing.unit}
    return _parameters(thing)


def _parameters(thing: object) -> Record:
    name = {"shape" if isinstance(thing, Space) else "family": type(thing).__name__}
    if isinstance(thing, Several):
        return {"repr": repr(thing)} | vars(thing) | {"models": list(map(described, thing.models))}
    if isinstance(thing, Polygon):
        return name | {"geometry": plain(shapely.geometry.mapping(thing.geometry))}
    if isinstance(thing, Items):
        return name | {"count": len(thing.points)}
    if isinstance(thing, FiniteSet):
        return name | {"points": plain(thing.points)}
    if isinstance(thing, Part):
        return name | {"whole": described(thing.whole), "region": described(thing.region)}
    if OURS.get(ensemble := f"ensembles.{type(thing).__name__}") is type(thing):
        values = {entry.name: getattr(thing, entry.name) for entry in fields(OURS[ensemble])}
        return {"family": ensemble} | dict(plain(values))
    if isinstance(thing, Multitype):
        types = [[label, described(model)] for label, model in thing.types.items()]
        return name | {"types": types, "cross": thing.cross}
    if isinstance(thing, Anisotropic):
        is_plain = thing.angle is not None and thing == Anisotropic(
            thing.model, thing.ratio, thing.angle
        )
        how = (
            {"ratio": thing.ratio, "angle": thing.angle} if is_plain else {"matrix": thing.stretch}
        )
        return name | {"model": described(thing.model)} | dict(plain(how))
    is_raster = isinstance(thing, Thinned) and not callable(thing.retention)
    if is_raster and "repr" not in (base := described(vars(thing)["model"])):
        return name | {"model": base, "retention": plain(vars(thing)["retention"])}
    # A user's class with the name of one of ours must not come back as that.
    is_namesake = OURS.get(type(thing).__name__, type(thing)) is not type(thing)
    if is_dataclass(thing) and not is_namesake:
        values = plain(vars(thing))
        if isinstance(thing, Space):
            values.pop("crs", None)
        return name | dict(values)
    return {"repr": thing if isinstance(thing, str) else repr(thing)}


def revived(record: Record) -> Any:
    """Return the thing that was `described`.

    A model comes back as text if it held functions, or if its family is not defined here.
    """
    if "models" in record:
        return Several(tuple(map(revived, record["models"])), record["each"], record["first"])
    if "repr" in record:
        return str(record["repr"])
    values = dict(record)
    if "family" not in values and "crs" in values:
        crs, _ = values.pop("crs"), values.pop("unit", None)
        return revived(values)._in_system(crs)
    name = values.pop("family" if "family" in values else "shape")
    if name == "Polygon":
        return Polygon(shapely.geometry.shape(values["geometry"]))
    values = {key: revived(v) if isinstance(v, dict) else v for key, v in values.items()}
    kind = OURS.get(name) or (DEFINED.get(name) if "family" in record else OURS[name])
    if name == "Multitype":
        values["types"] = {label: revived(model) for label, model in values["types"]}
    parts = values["types"].values() if name == "Multitype" else [values.get("model")]
    if kind is None or any(isinstance(part, str) for part in parts):
        return f"{name}({', '.join(f'{key}={value}' for key, value in values.items())})"
    return kind(**values)


def plain(value: Any) -> Any:
    """Return the value as JSON holds it, with null for a figure that is unknown."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return {k: plain(item) for k, item in value.items()} if isinstance(value, Mapping) else value
