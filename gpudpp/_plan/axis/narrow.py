"""The float32 table of R in kernels/coupling/narrow.hpp, and the bound on its error.

It has a polynomial in each cell of the distance between two points, the cosine of its angle with
the axis, and the lesser of their depths. A kernel's cusp is smooth in those.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.sparse import csr_array

from gpudpp._core.types import Floats
from gpudpp._plan.axis.half_space import Sheets
from gpudpp._plan.axis.splines import DEGREE

# These three are PolarCells in kernels/core/domain.hpp, and the powers that narrow_r takes.
_DISTANCE_BITS, _ANGLE_BITS, _DEPTH_BITS = 4, 3, 3
_POWERS = "000 100 200 300 010 110 020 030 001 101 011 111 021 002 102 012"
_SAMPLES = np.array([-0.5, -0.25, 0.25, 0.5])  # in each cell, with its ends, where a fit errs most
_WORST_CELL = 5e-4


@dataclass(frozen=True)
class PolarTable:
    cells: NDArray[np.float32]  # (distances, angles, depths, 16); the last distance has zeros
    farthest: float
    deepest: float  # twice the depth, as the cells take it
    error: float
    slope: float  # the steepest, by which an error in a location changes an entry


def polar_table(sheets: Sheets, kernel: Callable[[Floats], Floats], radius: float) -> PolarTable:
    """Tabulate the correlations that R gives points within `radius` of the candidate."""
    is_line = sheets.coefficients.shape[-1] == 1
    distances = _edges(radius * (1.001 if is_line else 2.001), _DISTANCE_BITS)
    angles, depths = _edges(0.999, _ANGLE_BITS), _edges(2.001 * radius, _DEPTH_BITS) / 2
    r, cosine, depth = map(_sampled, (distances, angles, depths))
    if is_line:
        angles, cosine = np.ones(2), np.ones(len(_SAMPLES))
    along, across = np.outer(r, cosine), np.outer(r, np.sqrt(1 - cosine**2))

    rows = sheets.depths.basis(along)
    if not is_line:
        rows = _products(rows, sheets.widths.basis(across))
    by_depth = sheets.depths.basis(depth) @ sheets.coefficients[0].reshape(sheets.depths.size, -1)
    values = (rows @ by_depth.T).reshape(*along.shape, -1)
    values = (values + kernel(r)[:, None, None]).astype(np.float32)
    # Scaling a neighbour changes no intensity, so the diagonal is made 1.
    fine = np.linspace(0, depth[-1] + r[-1], 8192)
    ends = sheets.depths.nodes
    diagonal = sheets.depths.basis(fine) @ (
        sheets.depths.to_coefficients @ sheets.at(ends, ends, 0 * ends)
    )
    scales = np.abs(diagonal + kernel(np.zeros(1))) ** -0.5
    values *= np.interp(depth, fine, scales).astype(np.float32)
    values *= np.interp(along[..., None] + depth, fine, scales).astype(np.float32)

    size, step = (len(_SAMPLES),) * 3, slice(None, None, len(_SAMPLES) - 1)
    in_cells = sliding_window_view(values, size)[step, step, step]
    samples = in_cells.reshape(-1, math.prod(size))
    terms = np.array([_term(*map(int, powers)) for powers in _POWERS.split()])
    cells = samples @ np.linalg.pinv(terms).astype(np.float32)
    misses = np.abs(samples - cells @ terms.astype(np.float32)).max(axis=1)
    cells = cells.reshape(*in_cells.shape[:3], -1)
    errors = 1.25 * misses.reshape(in_cells.shape[:3])

    # The deeper point of a pair lies within the radius too.
    is_met = np.add.outer(np.outer(distances[:-1], angles[:-1]), depths[:-1]) <= radius
    # A cell that passes the end of R's table is trusted only if it is as good as the others.
    is_inside = np.add.outer(np.outer(distances[1:], angles[1:]), depths[1:]) <= sheets.depths.end
    is_trusted = is_met & (errors <= min(errors.max(where=is_inside, initial=0), _WORST_CELL))
    slopes = np.abs(np.diff(values[:, :, :: len(_SAMPLES) - 1], axis=0)).max(axis=(1, 2)) / np.diff(
        r
    )
    cells[~is_trusted] = np.nan
    return PolarTable(
        cells=np.concatenate([cells, np.zeros_like(cells[:1])]),
        farthest=float(distances[-1] * 1.001),
        deepest=float(2 * depths[-1] * 0.9999),
        error=float(errors.max(where=is_trusted, initial=0)),
        slope=2 * float(slopes.max()),
    )


def _edges(end: float, bits: int) -> Floats:
    """Return the edges, up to the first past `end`, that part each octave of x + 1 evenly."""
    cells = np.arange(2**bits * (2 + int(math.log2(1 + end))))
    edges = 2.0 ** (cells >> bits) * (1 + cells % 2**bits / 2**bits) - 1
    return np.asarray(edges[: np.searchsorted(edges, end) + 1])


def _sampled(edges: Floats) -> Floats:
    inner = edges[:-1, None] + np.diff(edges)[:, None] * (_SAMPLES[:-1] + 0.5)
    return np.append(inner, edges[-1])


def _term(*powers: int) -> Floats:
    return np.asarray(np.einsum("i,j,k->ijk", *(_SAMPLES**power for power in powers)).ravel())


def _products(first: csr_array, second: csr_array) -> csr_array:
    """Return the basis of two variables from that of each."""
    count, width = DEGREE + 1, second.shape[1]
    data = first.data.reshape(-1, count, 1) * second.data.reshape(-1, 1, count)
    indices = first.indices.reshape(-1, count, 1) * width + second.indices.reshape(-1, 1, count)
    starts = np.arange(len(data) + 1) * count**2
    return csr_array((data.ravel(), indices.ravel(), starts), (len(data), first.shape[1] * width))
