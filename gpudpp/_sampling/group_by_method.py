"""Which models of a list are drawn together, each by the method that it would take alone."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpudpp._core import blas
from gpudpp._core.errors import LimitError
from gpudpp._core.types import Floats, Ints
from gpudpp._engines.axis_packing import AxisVariants
from gpudpp._engines.batched_plans import Variants, plan_variants
from gpudpp._models.base import Model, SpectralModel, has_spectrum
from gpudpp._models.families.cauchy import Cauchy
from gpudpp._models.families.gaussian import Gaussian
from gpudpp._models.families.matern import Matern
from gpudpp._plan import costs
from gpudpp._plan.axis.plan import Cells, check_served
from gpudpp._plan.axis.tables import Tables, is_scalable, shapes_of, tables_for, top_drawn
from gpudpp._plan.cell_grid import is_sparse
from gpudpp._plan.methods import axis
from gpudpp._plan.methods.axis import AXIS
from gpudpp._plan.methods.coupling import LAZY
from gpudpp._plan.methods.offer import Bidder, job_seconds
from gpudpp._plan.methods.spectral import CLOSED_FORM
from gpudpp._plan.planner import bidders_for
from gpudpp._plan.tables.interpolated import HIGHEST_TOP, SHAPE_EDGES, Shapes, series_for
from gpudpp._plan.tori import Tori, tori_of
from gpudpp._plan.torus_layout import TILE_BITS
from gpudpp._sampling.options import Options
from gpudpp._spaces.box import Box, Space

_COUPLED = (Gaussian, Matern, Cauchy)
# A series repays its making with so many models: at one nu, and over a range of them.
LEAST_MODELS = (4, 40)
# With more points on a torus or from one model, or more replicates, planning counts for little.
_MOST_ON_TORUS, _MOST_POINTS, _MOST_ON_GPU = 5000, 300_000, 20_000_000
_MOST_SPECTRAL_POINTS, _MOST_SPECTRAL_REPLICATES = 750, 100
_LONGEST_POINT_SECONDS = 1e-3  # a model that is slower may be past the coupling's limits
# Costs that are closer than this are left to the exact plan.
_DOUBT = 1e-3


class AxisBid(NamedTuple):
    """Some models of a group, by their places in it, which share the tables of method="axis"."""

    members: Ints
    tables: Tables
    cells: Cells


@dataclass
class Sorted:
    """Models are named by their positions. Those in neither group are drawn alone."""

    coupled: list[tuple[Ints, Variants | AxisVariants]] = field(default_factory=list)
    spectral: dict[int, tuple[SpectralModel, Box]] = field(default_factory=dict)
    spectral_error: float = 0.0


class Sorter:
    """Applies the planner's costs to arrays. A model that they do not settle is left to it."""

    def __init__(self, models: Sequence[Model], each: int, window: Space, options: Options) -> None:
        self.each, self.window, self.options = each, window, options
        self.on_gpu = options["backend"] == "cuda"  # under "auto", once a GPU has drawn a block
        self.may_share = (
            options["backend"] != "numpy"
            and options["schur"] == "screened"
            and all(
                options.get(name) is None
                for name in ("given", "count", "region", "excluded", "observed")
            )
            and window.d <= 3
            and len(window._plots) == 1
            and not is_sparse(window)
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
        found, groups, others = Sorted(), defaultdict(list), defaultdict(list)
        for i, model in enumerate(models if self.may_share else ()):
            if (shapes := self.series.get((type(model), getattr(model, "nu", 0)))) is not None:
                groups[type(model), shapes].append(i)
            elif self.options["periodic"] and has_spectrum(model):
                points = model.rho * self.window.volume
                least = self._least_seconds(model, points, model.top_eigenvalue)
                if _is_cheapest(CLOSED_FORM, least, _fourier_seconds(points, points)):
                    self._add_spectral(found, i, model, self.window.bounds, 0.0)
            elif has_spectrum(model) and is_scalable(model):
                others[type(model), shapes_of(model)].append(i)
        most = (_MOST_ON_GPU if self.on_gpu else _MOST_POINTS) / max(self.each, 1)
        with blas.limited(1):
            for group in others.values():
                alike: list[Any] = [models[i] for i in group]
                rhos, tops = np.array([(m.rho, m.top_eigenvalue) for m in alike]).T
                least = self._least_seconds(alike[0], rhos * self.window.volume, tops)
                bids = self._bid_along_axis(alike, rhos, tops, least)
                self._add_along_axis(found, np.array(group), alike, bids, least)
            for (family, shapes), group in groups.items():
                given = self.window.bounds, self.options["periodic"], self.options["tolerance"]
                tori = tori_of([models[i] for i in group], *given)
                is_small = tori.points <= min(_MOST_ON_TORUS, most)
                if len(small := np.flatnonzero(is_small)):
                    self._sort_family(found, np.array(group)[small], tori[small], family, shapes)
        return found

    def _sort_family(
        self, found: Sorted, positions: Ints, tori: Tori, family: Any, shapes: Shapes
    ) -> None:
        points = tori.rhos * self.window.volume
        least = self._least_seconds(tori.models[0], points, tori.tops)
        fourier = _fourier_seconds(tori.points, points)
        if CLOSED_FORM in least:
            least[CLOSED_FORM] = np.maximum(least[CLOSED_FORM], fourier)
        bids = self._bid_along_axis(tori.models, tori.rhos, tori.tops, least)
        may_couple = _is_cheapest(LAZY, least, 0 * points) & (tori.tops <= HIGHEST_TOP)
        if len(tried := np.flatnonzero(may_couple)):
            series = series_for(family, self.window.d, shapes)
            variants = plan_variants(tori[tried], series, self.each)
            each_point, lazy = variants.point_seconds, 0 * points
            pattern = variants.tori.mean_counts * each_point
            is_known = variants.can_couple & (each_point < _LONGEST_POINT_SECONDS)
            lazy[tried] = is_known * job_seconds(costs.LAZY_PLANNING, pattern, points[tried])
            if len(chosen := np.flatnonzero(is_known & _is_cheapest(LAZY, least, lazy)[tried])):
                variants = variants.only(chosen)
                variants = variants if self.on_gpu else variants.with_lanes()
                found.coupled.append((positions[tried[chosen]], variants))
            least[LAZY] = np.maximum(least[LAZY], lazy)
        for i in np.flatnonzero(_is_cheapest(CLOSED_FORM, least, fourier)).tolist():
            self._add_spectral(found, positions[i], tori.models[i], tori.box_of(i), tori.errors[i])
        self._add_along_axis(found, positions, tori.models, bids, least)

    def _bid_along_axis(
        self, models: Sequence[Any], rhos: Floats, tops: Floats, least: dict[Bidder, Any]
    ) -> list[AxisBid]:
        """Return a bid for each set of models that share their tables, and raise `least` to it."""
        if AXIS not in least:
            return []
        points, seconds = rhos * self.window.volume, np.array(least[AXIS])
        groups, bids = defaultdict(list), []
        names = [name for name, _ in shapes_of(models[0])]
        for i, (model, top) in enumerate(zip(models, top_drawn(tops).tolist(), strict=True)):
            groups[top, *(getattr(model, name) for name in names)].append(i)
        for (_, *shapes), members in groups.items():
            group, model = np.array(members), models[members[0]]
            if len(group) == 1 and (share := axis.tables_per_pattern(shapes)):
                floor = job_seconds(0, share * costs.axis_planning_seconds(0, False), points[group])
                seconds[group] = np.maximum(seconds[group], floor)
                continue
            tables = tables_for(model, self.options["tolerance"])
            try:
                check_served(model, tables)
            except LimitError:
                seconds[group] = np.inf
                continue
            cells = Cells.of(tables, rhos[group], tops[group], self.window.bounds)
            drawn = rhos[group] * self.window.bounds.volume
            times = axis.seconds_for(tables, cells, self.window, drawn, shapes, False)
            seconds[group] = np.maximum(seconds[group], job_seconds(*times, points[group]))
            bids.append(AxisBid(group, tables, cells))
        least[AXIS] = seconds
        return bids

    def _add_along_axis(
        self,
        found: Sorted,
        positions: Ints,
        models: Sequence[Any],
        bids: list[AxisBid],
        least: dict[Bidder, Any],
    ) -> None:
        """Add the models whose bids win, if their patterns are one tile and not too many points."""
        wins = _is_cheapest(AXIS, least, np.zeros(len(models)))
        for group, tables, cells in bids:
            bits = np.ceil(np.log2(cells.wanted)).sum(axis=1)
            is_small = (bits <= TILE_BITS[self.window.d - 1]) & (
                10 * 2**bits * self.each <= 4 * _MOST_POINTS
            )
            if len(chosen := np.flatnonzero(wins[group] & is_small)):
                alike = [models[i] for i in group[chosen]]
                # The planner says why a model's tables cannot be made, or finds another method.
                with suppress(LimitError):
                    variants = AxisVariants.of(
                        alike, self.each, tables, cells[chosen], self.window.bounds
                    )
                    found.coupled.append((positions[group[chosen]], variants))

    def _least_seconds(self, model: Model, points: Any, tops: Any) -> dict[Bidder, Any]:
        bidders = bidders_for(self.options["method"], model, self.options["periodic"])
        return {bidder: bidder.least_seconds(points, tops, model.d) for bidder in bidders}

    def _add_spectral(
        self, found: Sorted, position: int, model: SpectralModel, torus: Box, error: float
    ) -> None:
        """Add a model to the spectral group, unless it is too large or too rough."""
        is_large = model.rho * torus.volume > _MOST_SPECTRAL_POINTS
        if is_large or self.each > _MOST_SPECTRAL_REPLICATES:
            return
        unresolved = model.intensity_beyond(2.0**35 / torus.sides.max()) / model.rho
        if unresolved <= self.options["tolerance"] / 100:
            found.spectral[int(position)] = model, torus
            found.spectral_error = max(found.spectral_error, float(error + unresolved))


def _fourier_seconds(on_torus: Any, points: Any) -> Any:
    return job_seconds(costs.CLOSED_FORM_PLANNING, costs.fourier_seconds(on_torus), points)


def _is_cheapest(bidder: Bidder, least: dict[Bidder, Any], seconds: Floats) -> Any:
    """Return where an offer of these seconds is sure to beat all other bidders."""
    is_cheapest = np.full(np.shape(seconds), bidder in least)
    seconds = (1 + _DOUBT) * np.maximum(seconds, least.get(bidder, 0))
    for rival in least.keys() - {bidder}:
        is_cheapest &= seconds < least[rival]
    return is_cheapest
