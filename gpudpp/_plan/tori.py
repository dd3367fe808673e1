"""The tori on which models of one family are drawn, with the padding that they need."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpudpp._core.types import Floats, Ints
from gpudpp._native import pad_tori
from gpudpp._spaces.box import Box

# A padding is the least of these, times alpha, at which K's images are within the tolerance.
_FIRST_STEP = -32
_PADDINGS = np.array([2 ** (step / 8) for step in range(_FIRST_STEP, 641)])


@dataclass(frozen=True, eq=False)
class Tori:
    window: Box
    periodic: bool
    models: Sequence[Any]
    rhos: Floats
    alphas: Floats
    shapes: Floats  # nu, or 0
    tops: Floats
    sides: Floats
    images: Floats  # what they add to K / rho: at most in the window, or at 0 if it is periodic

    @property
    def points(self) -> Floats:
        """The mean count on each torus, but for what the images add."""
        return np.asarray(self.rhos * self.sides.prod(axis=1))

    @property
    def errors(self) -> Floats:
        """The error of each kernel in the window, relative to rho."""
        return 0 * self.images if self.periodic else self.images

    @property
    def mean_counts(self) -> Floats:
        return self.rhos * self.window.volume * (1 + self.periodic * self.images)

    def box_of(self, index: int) -> Box:
        lower = self.window.lower
        return self.window if self.periodic else Box(lower, lower + self.sides[index])

    def __getitem__(self, chosen: Ints) -> "Tori":
        arrays: Any = {k: v[chosen] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, models=[self.models[i] for i in chosen], **arrays)


def tori_of(models: Sequence[Any], window: Box, periodic: bool, tolerance: float) -> Tori:
    d, count = window.d, len(models)
    rhos, alphas, shapes = np.array(
        [(m.rho, m.alpha, getattr(m, "nu", 0)) for m in models]
    ).T.copy()
    _, firsts, kinds = np.unique(shapes, return_index=True, return_inverse=True)
    distinct = [models[i] for i in firsts]
    # q goes as rho alpha^d.
    tops = np.array([model.top_eigenvalue for model in distinct])[kinds]
    tops *= (rhos / rhos[firsts][kinds]) * (alphas / alphas[firsts][kinds]) ** d
    heights, scales = zip(*(model.scale_mixture() for model in distinct), strict=True)
    bounds = np.cumsum([0, *map(len, heights)])

    steps, images = np.empty(count, np.int64), np.empty(count)
    terms = np.concatenate(heights), np.concatenate(scales), bounds[kinds], bounds[kinds + 1]
    widths = [*window.sides, 0, 0][:3]
    pad_tori(*terms, alphas, widths, d, periodic, tolerance, steps, images)
    sides = (
        window.sides
        + (0 * alphas if periodic else alphas * _PADDINGS[steps - _FIRST_STEP])[:, None]
    )
    return Tori(window, periodic, models, rhos, alphas, shapes, tops, sides, images)
