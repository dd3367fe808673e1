"""A study's folder of tables and plots. docs/files.md describes the format."""

import csv
import io
import json
import math
import os
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import asdict, is_dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._errors import InputError
from gpudpp._spaces.box import Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._statistics.results import Study
from gpudpp._types import Floats

FORMAT_VERSION = 1
FILES = ("counts.csv", "counts.png", "pcf.csv", "pcf.png", "study.json")


def settings(
    info: Mapping[str, Any], window: Space, periodic: bool, grid: tuple[Floats, float] | None
) -> dict[str, Any]:
    """All that the figures depend on. `grid` is the pair correlation's r and bandwidth."""
    replicates = info["replicates"]
    return {
        "model": described(info["model"], "family"),
        "window": described(window, "shape"),
        "periodic": periodic,
        "sampler": "spectral" if info["method"] == "spectral" else "coupling",
        "tolerance": info["tolerance"],
        "seed": str(info["seed"]),  # as text, since many readers round large integers
        "first": replicates.start,
        "replicates": len(replicates),
        "r": grid and grid[0].tolist(),
        "bandwidth": grid and grid[1],
    }


def described(thing: object, kind: str) -> dict[str, Any]:
    """A model's or window's parameters, or only its `repr` if they include functions or arrays."""
    if isinstance(thing, Polygon):
        return {kind: "Polygon", "wkt": thing.geometry.wkt}
    if not is_dataclass(thing):
        return {kind: type(thing).__name__, "repr": repr(thing)}
    values = {name: list(v) if isinstance(v, tuple) else v for name, v in vars(thing).items()}
    return {kind: type(thing).__name__, **values}


def summary(study: Study) -> dict[str, Any]:
    """The whole result as JSON, in which an unknown figure is null."""
    curve = study.pcf
    counts, patterns, chances = study._count_table()
    record = {
        "format": "gpudpp study",
        "format_version": FORMAT_VERSION,
        "stream_version": study.info["stream_version"],
        "gpudpp_version": study.info["version"],
        "settings": settings(
            study.info, study.window, study.periodic, (curve.r, curve.bandwidth) if curve else None
        ),
        "run": {name: study.info[name] for name in ("method", "backend", "schur")},
        "errors": {
            "kernel": study.info["kernel_error"],
            "j": study.info["j_error"],
            "count_law": study.count_law.error,
        },
        "count_mean": asdict(study.count_mean),
        "count_variance": asdict(study.count_variance),
        "counts": {"count": counts, "patterns": patterns, "theory": chances},
        "pcf": curve
        and {"r": curve.r, "mean": curve.mean, "stderr": curve.stderr, "theory": curve.theory},
    }
    return {name: _plain(value) for name, value in record.items()}


def claim(out: str | PathLike[str], wanted: Mapping[str, Any], overwrite: bool) -> None:
    """Make sure, before any work, that the folder can take a study and that nothing is lost."""
    if not isinstance(out, str | PathLike):
        raise InputError(f"out={out!r} is not a path: pass the name of a folder.")
    folder = Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise InputError(
            f"cannot write to {str(folder)!r} ({reason}): choose another folder."
        ) from None
    for name in FILES:
        if (folder / name).is_dir():
            raise InputError(f"{str(folder / name)!r} is a folder: move it, or write elsewhere.")
    taken = [name for name in FILES if os.path.lexists(folder / name)]
    if taken and not overwrite and not _holds(folder, wanted):
        raise InputError(
            f"{str(folder)!r} already holds {', '.join(taken)}, and not from this study: choose "
            "another folder, or ask to overwrite."
        )


def write(out: str | PathLike[str], study: Study) -> None:
    """Write every file under a hidden name first, so that a failure leaves the old ones whole."""
    counts, patterns, chances = study._count_table()
    curve, frequency = study.pcf, patterns / study.replicates
    contents = {
        "counts.csv": _table(
            count=counts,
            patterns=patterns,
            frequency=frequency,
            stderr=np.sqrt(frequency * (1 - frequency) / study.replicates),
            theory=chances,
        ),
        "counts.png": _picture(study, study._plot_counts),
    }
    if curve is not None:
        contents["pcf.csv"] = _table(
            r=curve.r,
            mean=curve.mean,
            stderr=curve.stderr,
            theory=curve.theory,
            unsmoothed=study.info["model"].pcf(curve.r),
        )
        contents["pcf.png"] = _picture(study, curve.plot)
    contents["study.json"] = (json.dumps(summary(study), indent=1) + "\n").encode()
    with tempfile.TemporaryDirectory(prefix=".gpudpp-", dir=out) as staging:
        for name, content in contents.items():
            Path(staging, name).write_bytes(content)
        for name in FILES:
            if name in contents:
                Path(staging, name).replace(Path(out, name))
            else:  # it would be left over from the study that this one replaces
                Path(out, name).unlink(missing_ok=True)


def _holds(folder: Path, wanted: Mapping[str, Any]) -> bool:
    if "repr" in wanted["model"]:  # two functions of one name may differ
        return False
    try:
        return bool(json.loads((folder / "study.json").read_bytes())["settings"] == wanted)
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _table(**columns: NDArray[Any]) -> bytes:
    text = io.StringIO()
    rows = zip(*(_plain(column) for column in columns.values()), strict=True)
    csv.writer(text, lineterminator="\n").writerows([list(columns), *rows])
    return text.getvalue().encode()


def _picture(study: Study, draw: Callable[[Any], Any]) -> bytes:
    # A bare figure needs no display and leaves the user's pyplot alone.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    draw(figure.add_subplot()).set_title(study._title(), fontsize=10, wrap=True)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150)
    return image.getvalue()


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, np.ndarray):
        return [_plain(item) for item in value.tolist()]
    return None if isinstance(value, float) and math.isnan(value) else value
