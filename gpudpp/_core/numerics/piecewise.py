"""A function of one variable as a table that compiled code can read: kernels/core/piecewise.hpp."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from gpudpp._core.numerics import chebyshev
from gpudpp._core.types import Floats
from gpudpp._native import piecewise_values

TERMS = 16
_MOST_PIECES = 2**15


@dataclass(frozen=True)
class Piecewise:
    """A Chebyshev series between each two edges, and 0 past the last."""

    edges: Floats
    series: Floats
    error: float  # the largest that was found between the nodes, relative to the scale

    @staticmethod
    def of(
        function: Callable[[Floats], Floats],
        edges: Floats,
        scale: Callable[[Floats], Floats | float],
        tolerance: float,
    ) -> "Piecewise":
        """Fit a table to the function, halving its pieces until they resolve cusps and jumps."""
        between = chebpts2(TERMS + 1)
        while True:
            series = function(chebyshev.nodes(edges, TERMS)) @ chebyshev.values_to_series(TERMS).T
            widths = np.diff(edges)
            exact = function(edges[:-1, None] + widths[:, None] * (1 + between) / 2)
            misfits = np.abs(series @ chebvander(between, TERMS - 1).T - exact).max(axis=1)
            # What the rounding of x itself can do is no misfit, so a jump ends in a narrow piece.
            rounding = 4e-15 * np.maximum(edges[1:], 1e-6 * edges[-1] * (edges[:-1] == 0)) / widths
            errors = np.maximum(misfits - rounding * np.ptp(exact, axis=1), 0) / scale(edges[:-1])
            if errors.max() <= tolerance or len(edges) > _MOST_PIECES:
                return Piecewise(edges, series, float(errors.max()))
            edges = np.union1d(edges, (edges[:-1] + widths / 2)[errors > tolerance])

    def __call__(self, x: Floats) -> Floats:
        values = np.empty(np.shape(x))
        piecewise_values(self.edges, self.series, np.ascontiguousarray(x, np.float64), values)
        return values
