"""Which models of a list are drawn together, each by the method that it would take alone."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from gpudpp._core import blas
from gpudpp._core.types import Ints
from gpudpp._engines.batched_plans import Variants, plan_variants
from gpudpp._models.base import Model, SpectralModel, has_spectrum
from gpudpp._models.families.cauchy import Cauchy
from gpudpp._models.families.gaussian import Gaussian
from gpudpp._models.families.matern import Matern
from gpudpp._plan import torus_layout, version_2
from gpudpp._plan.interpolated import HIGHEST_TOP, SHAPE_EDGES, Shapes, series_for
from gpudpp._plan.tori import Tori, tori_of
from gpudpp._sampling.options import Options
from gpudpp._spaces.box import Box, Space

_COUPLED = (Gaussian, Matern, Cauchy)
# A series repays its making with so many models: at one nu, and over a range of them.
LEAST_MODELS = (4, 40)
# With more points on a torus or from one model, or more replicates, planning counts for little.
_MOST_ON_TORUS, _MOST_POINTS, _MOST_SPECTRAL_REPLICATES = 5000, 300_000, 100
# Costs that are closer than this are left to the exact plan.
_DOUBT = 1e-3


@dataclass
class Sorted:
    """Models are named by their positions. Those in neither group are drawn alone."""

    coupled: list[tuple[Ints, Variants, Tori]] = field(default_factory=list)
    spectral: dict[int, tuple[SpectralModel, Box]] = field(default_factory=dict)
    spectral_error: float = 0.0


class Sorter:
    def __init__(self, models: Sequence[Model], each: int, window: Space, options: Options) -> None:
        self.each, self.window, self.options = each, window, options
        self.may_share = (
            options["method"] in ("auto", "lazy", "spectral")
            and options["backend"] != "numpy"
            and options["schur"] == "screened"
            and all(options.get(name) is None for name in ("given", "count", "region"))
            and len(window._plots) == 1
        )
        alike = Counter((type(m), getattr(m, "nu", 0)) for m in models if type(m) in _COUPLED)
        self.series: dict[tuple[type, float], Shapes] = {}
        ranges = defaultdict(list)
        for (family, nu), count in alike.items():
            if count >= max(LEAST_MODELS[0], len(models) / 64 if nu else 0):
                self.series[family, nu] = (nu,) if nu else ()
            elif nu >= SHAPE_EDGES[0]:
                above = next(i for i, edge in enumerate(SHAPE_EDGES[1:], 1) if nu <= edge)
                ranges[family, SHAPE_EDGES[above - 1 : above + 1]].append(nu)
        for (family, ends), values in ranges.items():
            if sum(alike[family, nu] for nu in values) >= LEAST_MODELS[1]:
                self.series |= {(family, nu): ends for nu in values}

    def sorted(self, models: Sequence[Model]) -> Sorted:
        found, groups = Sorted(), defaultdict(list)
        for i, model in enumerate(models if self.may_share else ()):
            if (shapes := self.series.get((type(model), getattr(model, "nu", 0)))) is not None:
                groups[type(model), shapes].append(i)
            elif self.options["periodic"] and has_spectrum(model) and self._is_spectral(model):
                self._add_spectral(found, i, model, self.window.bounds, 0.0)
        with blas.limited(1):
            for (family, shapes), own in groups.items():
                given = self.window.bounds, self.options["periodic"], self.options["tolerance"]
                tori = tori_of([models[i] for i in own], *given)
                is_small = tori.points <= min(_MOST_ON_TORUS, _MOST_POINTS / max(self.each, 1))
                if len(small := np.flatnonzero(is_small)):
                    self._sort_family(found, np.array(own)[small], tori[small], family, shapes)
        return found

    def _sort_family(
        self, found: Sorted, positions: Ints, tori: Tori, family: Any, shapes: Shapes
    ) -> None:
        method, box = self.options["method"], self.window.bounds
        is_spectral = np.full(len(positions), method == "spectral")
        if method != "spectral":
            variants = plan_variants(tori, series_for(family, box.d, shapes), self.each)
            # Past the highest q this is too low, which still tells where the coupling loses.
            lazy = variants.planned["microseconds"]
            is_lazy = variants.can_couple & (tori.tops <= HIGHEST_TOP) & np.isfinite(lazy)
            if method == "auto":
                rival: Any = torus_layout.spectral_microseconds(cast(Any, tori.points))
                is_thick = tori.sides.min(axis=1) ** box.d * tori.rhos > torus_layout.THICK**box.d
                is_spectral = (lazy > (1 + _DOUBT) * rival) & (
                    (tori.tops <= HIGHEST_TOP) | is_thick
                )
                is_lazy &= (lazy < (1 - _DOUBT) * rival) & np.logical_not(
                    version_2.prefers_tiles(cast(Any, 2 * lazy))
                )
            if len(chosen := np.flatnonzero(is_lazy)):
                variants = variants.only(chosen).with_lanes()
                found.coupled.append((positions[chosen], variants, tori[chosen]))
        for i in np.flatnonzero(is_spectral).tolist():
            torus = box if tori.periodic else Box(box.lower, box.lower + tori.sides[i])
            error = 0.0 if tori.periodic else float(tori.images[i])
            self._add_spectral(found, int(positions[i]), tori.models[i], torus, error)

    def _is_spectral(self, model: SpectralModel) -> bool:
        """On a torus, for a model that has no series."""
        if self.options["method"] != "auto":
            return self.options["method"] == "spectral"
        is_rivalled = model.has_scale_mixture or model.as_mixture() is not None
        return not is_rivalled or model.top_eigenvalue > 0.96

    def _add_spectral(
        self, found: Sorted, position: int, model: SpectralModel, torus: Box, error: float
    ) -> None:
        """Unless it is so large that other methods come into question, or too rough."""
        cost = torus_layout.spectral_microseconds(model.rho * torus.volume)
        if version_2.prefers_tiles(2 * cost) or self.each > _MOST_SPECTRAL_REPLICATES:
            return
        unresolved = model.intensity_beyond(2.0**35 / torus.sides.max()) / model.rho
        if unresolved <= self.options["tolerance"] / 100:
            found.spectral[position] = model, torus
            found.spectral_error = max(found.spectral_error, error + unresolved)
