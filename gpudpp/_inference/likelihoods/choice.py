"""The one place that chooses how to compute a likelihood, and refines it to a known error."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, cast

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats, Ints
from gpudpp._inference.likelihoods.blocks import BlockDensity, is_rigid
from gpudpp._inference.likelihoods.density import MOST_DENSE, Density, MatrixDensity
from gpudpp._inference.likelihoods.edge_corrected import EdgeCorrectedDensity
from gpudpp._inference.likelihoods.expansions import (
    MOST_MODES,
    MOST_NODES,
    QuadratureDensity,
    TorusDensity,
)
from gpudpp._inference.likelihoods.items import ItemDensity
from gpudpp._inference.likelihoods.tiles import TileDensity
from gpudpp._models.anisotropic import straightened
from gpudpp._models.base import SpectralModel, has_spectrum
from gpudpp._models.items.finite import Finite
from gpudpp._models.multitype import Multitype
from gpudpp._models.setting import Setting, within_space
from gpudpp._patterns.patterns import Patterns
from gpudpp._plan import tiles

MOST_ERROR = 0.1  # of a log likelihood on which a fit or an AIC rests
LEVELS, _TILE_LEVELS = 7, 4  # the modes of finer tiles take many seconds to find
# Arithmetic for one evaluation: a fixed amount, and some for each point. A core does 3e10 a second.
_MOST_WORK, _MOST_FOR_A_POINT = 3e11, 1e8
_WORK_IN_A_MICROSECOND = 2e4
SPARE = 0.005  # the share of that which is spent on an error that is small already
_WEAK = 0.25  # the top eigenvalue past which the edge correction's own estimate is not trusted


def plainly(setting: Setting, patterns: Patterns) -> tuple[Setting, Patterns]:
    """Return both as the densities take them: with a stretch undone, and types as coordinates."""
    straight, frame = straightened(setting)
    if isinstance(base := setting.base, Multitype):
        return setting, patterns._with(points=base._typed(patterns.points, patterns.marks))
    if frame is None:
        return setting, patterns
    return straight, patterns._with(points=frame.back(patterns.points), window=straight.window)


def density_for(
    setting: Setting,
    counts: Ints,
    level: int,
    share: float = 1,
    effort: float = 1,
    for_ratios: bool = False,
) -> Density | None:
    """Return the way to compute the likelihood of patterns with these counts, if any is in reach.

    Each `level` is more exact. The patterns have this `share` of all the points, and so of the
    error. `effort` is the share of the most work that may be spent. Tiles give no
    Papangelou intensities, and so are not chosen `for_ratios`.
    """
    base: Any = setting.base._core if setting.base.labels else setting.base
    total, largest = int(np.sum(counts)), int(np.max(counts, initial=0))
    if isinstance(setting.model, Finite) and not base._spectrum.is_marginal:
        return ItemDensity(base)
    if base.d > 3:
        raise InputError(f"a likelihood needs d from 1 to 3, and {base} has more.")
    if not (base.is_poisson or tiles.takes(base)):
        return _by_quadrature(setting) if largest <= MOST_DENSE else None
    top = getattr(base, "top_eigenvalue", 0)
    # The first level only starts a search.
    allowed = MOST_ERROR * share / max(len(counts), 1) * (3.0 ** (1 - level) if level else 10)
    rough = edge_corrected(setting, largest, level) if 0 < top <= _WEAK else None
    if rough and rough.error <= allowed:
        return rough
    blocks = BlockDensity(setting, level)
    work, most = blocks.work(total), effort * (_MOST_WORK + _MOST_FOR_A_POINT * total)
    exact: MatrixDensity | None = None
    is_plain = not (setting.periodic or setting.base.labels)
    if has_spectrum(setting.model) and setting.periodic and largest <= MOST_DENSE:
        exact = _by_series(setting, counts, math.inf if any(blocks.grids[0].closed) else work)
    elif top and base.d == 1 and blocks.is_slow and is_plain and largest <= MOST_DENSE:
        nodes = int(5 * blocks.band * setting.window.volume) + 40
        if nodes <= 2 * MOST_NODES and 10 * nodes**3 <= min(work + 1e9, most):
            exact = QuadratureDensity(setting, nodes)
    if exact and exact.error <= allowed / 3:
        return exact
    if base._field and level < _TILE_LEVELS and not for_ratios:
        with suppress(InputError):
            by_tiles = TileDensity(setting, 1e-3 / 30**level)
            if (steps := by_tiles.plan.microseconds * len(counts) * _WORK_IN_A_MICROSECOND) < work:
                return by_tiles if steps <= most else None
    return blocks if work <= most else None


def _by_series(setting: Setting, counts: Ints, rival: float) -> TorusDensity | None:
    """Return a torus's Fourier series, unless that takes far more work than its `rival`."""
    model, box = cast(SpectralModel, setting.model), setting.window.bounds
    modes = np.prod(2 * TorusDensity.cutoff(model) * box.sides + 1)
    is_quick = modes <= MOST_MODES and modes * np.sum(np.square(counts)) <= 3 * rival + 1e9
    return TorusDensity(model, box) if is_quick or rival == math.inf else None


def edge_corrected(setting: Setting, count: int, level: int = 0) -> EdgeCorrectedDensity | None:
    """Return the quick approximation, if it can hold so many points."""
    base = setting.base._core
    if base.is_poisson or is_rigid(base) or (setting.base.labels and setting.model.thinnings):
        return None
    density = EdgeCorrectedDensity(setting, level)
    return density if density.suits(count) else None


@dataclass(frozen=True)
class Evaluation:
    """The log densities of some patterns, less their windows' volumes."""

    values: Floats
    errors: Floats
    error: float  # of their sum
    level: int  # the first that was as good


def refined(
    settings: Sequence[Setting],
    groups: Sequence[Patterns],
    *,
    first: int = 0,
    wanted: float = MOST_ERROR,
    of_each: bool = False,
) -> Evaluation | None:
    """Go up the levels until the error is within what is `wanted`, or the work is out of reach.

    That is the error of the sum, or with `of_each` that of every pattern.
    """
    found, earlier, effort = None, None, 1.0
    settings, groups = zip(*map(plainly, settings, groups), strict=True)
    total = sum(len(group.points) + 1 for group in groups)
    for level in range(first, LEVELS):
        densities: list[Any] = [
            density_for(setting, group.counts, level, (len(group.points) + 1) / total, effort)
            for setting, group in zip(settings, groups, strict=True)
        ]
        if None in densities:
            break
        try:
            each = [d.evaluated(patterns) for d, patterns in zip(densities, groups, strict=True)]
        except np.linalg.LinAlgError:  # an eigenvalue of 1 is lost in this level's rounding
            break
        values = np.concatenate([values for values, _ in each])
        stated = np.concatenate([np.full(len(v), np.nan) if e is None else e for v, e in each])
        is_compared, gaps = np.isnan(stated), np.full(len(values), np.inf)
        if found is not None:
            with np.errstate(invalid="ignore"):
                gaps = np.nan_to_num(
                    values - found.values, nan=np.inf, posinf=np.inf, neginf=np.inf
                )
        gaps, stated = np.where(is_compared, gaps, 0), np.where(is_compared, 0, stated)
        # Two levels may agree by chance, so the gap before theirs counts too.
        ratio = max(density.error_ratio for density in densities)
        before = np.where(is_compared, np.inf, 0) if earlier is None else earlier
        before = ratio * before if ratio else np.zeros(len(values))
        errors = stated + 1.5 * np.maximum(np.abs(gaps), np.abs(before))
        error = float(stated.sum() + max(_of_sum(gaps), _of_sum(before)))
        found = Evaluation(values, errors, error, level - int(is_compared.any()))
        earlier, worst = gaps, float(errors.max(initial=0)) if of_each else error
        # Only the edge correction has a stated error that the next level may better.
        is_final = not any(isinstance(d, EdgeCorrectedDensity) for d in densities)
        if worst <= wanted or (is_final and not is_compared.any() and worst <= MOST_ERROR):
            break
        effort = SPARE if worst <= MOST_ERROR else 1
    return found


def papangelou(
    setting: Setting, points: Floats, locations: Floats | None, wanted: float
) -> Floats | None:
    """Go up the levels until the intensities settle. Return None if they are 1% off at the last."""
    (setting, frame), found, gap = straightened(setting), None, math.inf
    if frame is not None:
        points, locations = frame.back(points), None if locations is None else frame.back(locations)
    for level in range(LEVELS):
        density = density_for(
            setting, np.array([len(points)]), level, 1, SPARE if gap < 0.01 else 1, for_ratios=True
        )
        if density is None:
            break
        earlier, found = found, density.papangelou(points, locations)
        if not isinstance(density, BlockDensity):
            return found
        if earlier is not None:
            scale = np.maximum(found, getattr(setting.base, "rho"))  # noqa: B009
            if (gap := float(np.max(np.abs(found - earlier) / scale, initial=0))) < wanted:
                break
    return found if gap < 0.01 else None


def _of_sum(gaps: Floats) -> float:
    """Patterns' errors are partly alike and partly independent."""
    return abs(float(gaps.sum())) + float(np.linalg.norm(gaps)) / 2


@lru_cache(maxsize=4)
def _by_quadrature(setting: Setting) -> QuadratureDensity:
    size, setting = 128, within_space(setting) or setting
    while (density := QuadratureDensity(setting, size)).error > 1e-7 and size < MOST_NODES:
        size *= 2
    if density.largest > 1 + 1e-6 + density.error or density.error > 0.5:
        raise InputError(
            f"{MOST_NODES:,} nodes give {setting.model} a top eigenvalue of {density.largest:.6g} "
            f"in this window, with an error of {density.error:.2g}. Use a smaller window, and a "
            "kernel whose eigenvalues are at most 1."
        )
    return density
