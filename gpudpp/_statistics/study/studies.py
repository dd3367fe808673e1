"""The studies of a list of models, as one table and one figure."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, overload

import numpy as np

from gpudpp._core.checks import counted, int_if_whole
from gpudpp._models.parameters import Parametric
from gpudpp._patterns import plots
from gpudpp._statistics.study.results import PooledValue, Study

MOST_PANELS = 48


class Studies(Sequence[Study | None]):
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
    def __getitem__(self, index: slice) -> "Studies": ...

    def __getitem__(self, index: int | slice) -> "Study | Studies | None":
        if isinstance(index, slice):
            return Studies(self.models[index], self._studies[index], self.errors[index])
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

    def plot(self) -> "plots.Figure":
        """Draw g and the counts beside theory in small panels, and return the new figure.

        Models that differ in repulsion alone share their panels. The first 48 such sets are shown.
        """
        return self._draw(plots.new_figure())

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

    def _draw(self, figure: "plots.Figure") -> "plots.Figure":
        groups: dict[str, list[Study]] = {}
        for model, study in zip(self.models, self, strict=True):
            if study is not None:
                groups.setdefault(_group_of(model), []).append(study)
        panels = {title: list(map(_panel, groups[title])) for title in list(groups)[:MOST_PANELS]}
        more = f"; the first {len(panels)} of {len(groups):,} sets" * (len(groups) > len(panels))
        plots.small_panels(figure, panels, f"{self._title()}{more}. Dashed lines are theory.")
        return figure


def parameters_of(model: Any) -> dict[str, Any]:
    """Return a model's columns of the table. One with no declared parameters has only its text."""
    base = getattr(model, "base", None)
    retentions = getattr(model, "thinnings", ())
    if not isinstance(base, Parametric) or any(callable(p) or np.ndim(p) for p in retentions):
        return {"family": str(model)}
    found: dict[str, Any] = {"family": type(base).__name__}
    found |= {name: getattr(base, name) for name in base.parameters()}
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


def _group_of(model: Any) -> str:
    values = parameters_of(model)
    family = values.pop("family")
    varied = "q", "d", getattr(getattr(model, "base", None), "repulsion", None)
    return ", ".join([family[:40], *(f"{k}={v:.4g}" for k, v in values.items() if k not in varied)])


def _panel(study: Study) -> plots.Panel:
    counts, patterns, chances = study._count_table()
    curve, top = study.pcf, parameters_of(study.info["model"]).get("q", math.nan)
    pcf = (curve.r, curve.mean, curve.theory) if curve else None
    return plots.Panel(top, pcf, (counts, patterns / study.replicates, chances))
