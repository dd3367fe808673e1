"""The studies of a list of models, as one table and one figure."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from gpudpp._core import checks
from gpudpp._core.checks import counted, int_if_whole
from gpudpp._core.errors import InputError
from gpudpp._core.notebook import Tabular, chosen_of
from gpudpp._models.anisotropic import Anisotropic
from gpudpp._models.parameters import Parametric
from gpudpp._patterns import grids, plots
from gpudpp._statistics.study.results import PooledCurve, PooledValue, Study


class Studies(Sequence[Study | None], Tabular):
    """A `Study` for each of the `models`, or None for one that failed. `errors` has the reasons."""

    def __init__(
        self, models: Sequence[Any], studies: Sequence[Study | None], errors: Sequence[str | None]
    ) -> None:
        self.models, self._studies, self.errors = list(models), list(studies), list(errors)

    def __len__(self) -> int:
        return len(self._studies)

    @overload
    def __getitem__(self, index: int) -> Study | None: ...

    @overload
    def __getitem__(self, index: slice | list[Any] | NDArray[Any]) -> "Studies": ...

    def __getitem__(self, index: Any) -> "Study | Studies | None":
        if isinstance(index, slice) or np.ndim(index):
            places = (
                range(len(self))[index] if isinstance(index, slice) else chosen_of(index, len(self))
            )
            each: tuple[list[Any], ...] = self.models, self._studies, self.errors
            return Studies(*([items[i] for i in places] for items in each))
        number: int = int_if_whole(index)
        return self._studies[number]

    def __repr__(self) -> str:
        return f"<Studies: {self._title()}>"

    def to_pandas(self) -> Any:
        """Return a DataFrame with a row for each model.

        It has the family, the parameters and q; the count's mean and variance and the mean of each
        number of your own, with `_stderr` and `_theory`; the method; and the `error`, if any.
        """
        import pandas

        return pandas.DataFrame(self._table()).rename_axis("model")

    def plot(self, *, overlay: str = "q", **style: Any) -> "plots.Figure":
        """Draw g and the counts beside theory in small panels, and return the new figure.

        Models that differ only in `overlay` share their panels: "q", "family", or a parameter such
        as "rho". The first 48 such sets are shown. `style` goes to Matplotlib's `plot`.
        """
        return self._draw(plots.new_figure(), overlay, style)

    def _title(self) -> str:
        each = max((study.replicates for study in self if study), default=0)
        failed = f", {n:,} of which failed" if (n := sum(map(bool, self.errors))) else ""
        return f"{counted(each, 'pattern')} each of {counted(len(self), 'model')}{failed}"

    def _table(self) -> dict[str, list[Any]]:
        table = {}
        for rows in (list(map(parameters_of, self.models)), list(map(_figures, self))):
            names = dict.fromkeys(name for row in rows for name in row)
            for name in sorted(names, key=("d", "q").__contains__):
                table[name] = [row.get(name, math.nan) for row in rows]
        methods = [study and study.info["method"] for study in self]
        return table | {"method": methods, "error": self.errors}

    def _draw(
        self, figure: "plots.Figure", overlay: str = "q", style: plots.Style | None = None
    ) -> "plots.Figure":
        done = [
            (_varied(model), study) for model, study in zip(self.models, self, strict=True) if study
        ]
        if not done:
            raise InputError("none of these studies has a result to draw.")
        checks.choice(
            "overlay", overlay, list(dict.fromkeys(["q", *(k for v, _ in done for k in v)]))
        )
        curves = [_curve(values, study) for values, study in done]
        grids.draw(figure, curves, overlay, self._title(), done[0][1].window, style or {})
        return figure


def parameters_of(model: Any) -> dict[str, Any]:
    """Return a model's columns of the table. One with no declared parameters has only its text."""
    base = getattr(model, "base", None)
    stretch = {}
    if isinstance(base, Anisotropic) and base.angle is not None:
        stretch = {"ratio": base.ratio, "angle": base.angle}
        base = base.model
    retentions = getattr(model, "thinnings", ())
    if not isinstance(base, Parametric) or any(callable(p) or np.ndim(p) for p in retentions):
        return {"family": str(model)}
    found: dict[str, Any] = {"family": type(base).__name__}
    found |= {name: getattr(base, name) for name in base.parameters()} | stretch
    found |= {"retention": float(np.prod(retentions))} if retentions else {}
    return found | {"q": float(f"{getattr(base, 'top_eigenvalue', math.nan):.12g}")}


def _figures(study: Study | None) -> dict[str, float]:
    if study is None:
        return {}
    found = {name: asdict(getattr(study, name)) for name in ("count_mean", "count_variance")}
    for name, pooled in study.statistics.items():
        if isinstance(pooled, PooledValue) and not np.ndim(pooled.mean):
            column = "own_count_mean" if name == "count" else f"{name}_mean"
            found[column] = {"value": pooled.mean, "stderr": pooled.stderr}
    return {
        name if part == "value" else f"{name}_{part}": value
        for name, parts in found.items()
        for part, value in parts.items()
    }


def _varied(model: Any) -> dict[str, Any]:
    """Return the parameters by which a figure is laid out. q stands for the range."""
    left_out = "d", getattr(getattr(model, "_core", None), "repulsion", None)
    return {name: value for name, value in parameters_of(model).items() if name not in left_out}


def _curve(values: dict[str, Any], study: Study) -> grids.Curves:
    counts, patterns, chances = study._count_table()
    curve = study.pcf or study.statistics.get("pcf")
    pcf = (curve.r, curve.mean, curve.theory) if isinstance(curve, PooledCurve) else None
    return grids.Curves(values, pcf, (counts, patterns / study.replicates, chances))
