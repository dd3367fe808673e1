"""A rule for integrating over a window, with a node in each cell that a grid of lines cuts."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import shapely

from gpudpp._core.types import Floats, Ints
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball

# A node's place in its cell moves by these irrational steps from one cell to the next. So no
# boundary or stripe can line up with the nodes, and the errors of a smooth function cancel.
_STEPS = np.sqrt([[2, 5 / 4, 3], [7 / 4, 13, 11], [17 / 9, 19, 23]])
# Less of a cell than this comes from rounding, where two lines or a line and the outline coincide.
_SLIVER = 1e-5


def in_cells(
    window: Space, lines: Sequence[Floats], size: float, phase: float
) -> tuple[Floats, Floats]:
    """Return `size` nodes or more, and their weights. `lines` has positions along each axis.

    The rule is exact for a function that is constant between the lines, except in a ball in space.
    Another `phase` between 0 and 1 puts the nodes elsewhere in their cells.
    """
    window = outline_of(window)
    rules = []
    for plot in window._plots:
        edges = _edges(plot, lines, max(16, size * plot.volume / window.volume))
        if isinstance(plot, Polygon):
            rules.append(_in_polygon(plot, edges, phase))
        else:
            rules.append(_in_box(plot, edges, phase))
    nodes, weights = map(np.concatenate, zip(*rules, strict=True))
    return nodes, weights * (window.volume / weights.sum())


def staggered(counts: Sequence[int]) -> Floats:
    """Return a node in each cell of a regular grid on the unit cube. The last axis runs fastest."""
    numbers = np.indices(counts).reshape(len(counts), -1).T
    return _whole(numbers, [np.linspace(0, 1, count + 1) for count in counts], 0.5)[0]


def count_of_cells(window: Space, lines: Sequence[Floats]) -> float:
    """Estimate how many of the cells between the lines meet the window."""

    def in_plot(plot: Space) -> float:
        counts = [len(axis) - 1.0 for axis in _edges(plot, lines, 0)]
        return float(np.prod(counts) * plot.volume / plot.bounds.volume)

    return sum(map(in_plot, window._plots))


def outline_of(window: Space) -> Space:
    """Replace a disc by a polygon inside it, which lacks a ten-millionth of its area."""
    if isinstance(window, Ball) and window.d == 2:
        return Polygon(shapely.Point(window.center).buffer(window.radius, quad_segs=2048))
    return window


def _edges(plot: Space, lines: Sequence[Floats], size: float) -> list[Floats]:
    """Return the lines that cross the plot's box, and more until there are `size` cells."""
    box, found = plot.bounds, {}
    left = size * box.volume / plot.volume
    for done, axis in enumerate(order := np.argsort(box.sides, kind="stable")):
        low, high = box.lower[axis], box.upper[axis]
        inner = np.sort(lines[axis][(lines[axis] > low) & (lines[axis] < high)])
        margin = _SLIVER * (high - low) / (len(inner) + 1)
        inner = inner[(np.diff(inner, prepend=low) > margin) & (inner < high - margin)]
        edges = np.concatenate([[low], inner, [high]])
        wanted = max(
            1, box.sides[axis] * (left / box.sides[order[done:]].prod()) ** (1 / (box.d - done))
        )
        pieces = np.ceil(np.diff(edges) / (high - low) * wanted * (1 - 1e-6)).astype(np.int64)
        gap, piece = _runs(pieces)
        found[axis] = np.append(edges[gap] + np.diff(edges)[gap] * piece / pieces[gap], high)
        left /= wanted
    return [found[axis] for axis in range(box.d)]


def _in_box(window: Space, edges: list[Floats], phase: float) -> tuple[Floats, Floats]:
    numbers = np.indices([len(axis) - 1 for axis in edges]).reshape(window.d, -1).T
    nodes, weights = _whole(numbers, edges, phase)
    inside = slice(None) if isinstance(window, Box) else window.contains(nodes)
    return nodes[inside], weights[inside]


def _whole(cells: Ints, edges: list[Floats], phase: float) -> tuple[Floats, Floats]:
    """Place a node in each of the cells, which are given by their numbers along each axis."""
    d = len(edges)
    places = 0.5 + 0.998 * ((cells @ _STEPS[:d, :d] + phase) % 1 - 0.5)
    widths = [np.diff(axis)[index] for axis, index in zip(edges, cells.T, strict=True)]
    for axis in range(d):
        places[:, axis] = edges[axis][cells[:, axis]] + places[:, axis] * widths[axis]
    return places, reduce(np.multiply, widths)


def _in_polygon(polygon: Polygon, edges: list[Floats], phase: float) -> tuple[Floats, Floats]:
    """Find the area and centroid of each cell's part of the polygon, by Green's theorem.

    A piece of outline adds the strip between itself and the left side of its cell, and the same
    strip right across every cell to the left of that.
    """
    origin = polygon.bounds.lower
    xs, ys = (axis - low for axis, low in zip(edges, origin, strict=True))
    start, end = _cut(_cut(polygon._edges(), xs, 0), ys, 1).reshape(-1, 2, 2).transpose(1, 0, 2)
    middle = (start + end) / 2
    column, row = (np.searchsorted(a[1:-1], b) for a, b in zip((xs, ys), middle.T, strict=True))
    keys, first, cell = np.unique(row * len(xs) + column, return_index=True, return_inverse=True)
    (u, v), (du, dv) = (middle - np.c_[xs[column], ys[row]]).T, (end - start).T
    pieces = [1, v, u, (u * u + du * du / 12) / 2, u * v + du * dv / 12]
    rise, rise_v, area, moment_u, moment_v = (np.bincount(cell, dv * piece) for piece in pieces)

    row, column = np.divmod(keys, len(xs))
    width, height = np.diff(xs)[column], np.diff(ys)[row]
    # What the cells to the right add. Each row's pieces cancel, so one sum serves all the rows.
    cover, cover_v = -np.cumsum(rise), -np.cumsum(rise_v)
    areas = area + cover * width
    moments = np.c_[moment_u + cover * width**2 / 2, moment_v + cover_v * width]
    kept = areas > _SLIVER * width * height
    nodes = (np.c_[xs[column], ys[row]] + origin)[kept] + moments[kept] / areas[kept, None]
    astray = ~polygon.contains(nodes)
    nodes[astray] = (middle + origin)[first[kept][astray]]

    is_inside = (cover > height / 2)[:-1] & (np.diff(row) == 0)
    before, step = _runs(np.where(is_inside, np.diff(column) - 1, 0))
    inner_nodes, inner_weights = _whole(np.c_[column[before] + 1 + step, row[before]], edges, phase)
    return np.vstack([nodes, inner_nodes]), np.concatenate([areas[kept], inner_weights])


def _cut(segments: Floats, lines: Floats, axis: int) -> Floats:
    """Cut segments, which are rows of (x, y, x, y), wherever they cross the lines of an axis."""
    a, b = segments[:, axis], segments[:, axis + 2]
    first = np.searchsorted(lines, np.minimum(a, b), "right")
    crossed = np.maximum(np.searchsorted(lines, np.maximum(a, b), "left") - first, 0)
    owner, piece = _runs(crossed + 1)
    start, end, is_cut = segments[owner, :2], segments[owner, 2:], piece > 0
    owner, piece = owner[is_cut], piece[is_cut]
    at = lines[first[owner] + np.where((a < b)[owner], piece - 1, crossed[owner] - piece)]
    share = (at - a[owner]) / (b - a)[owner]
    start[is_cut] += share[:, None] * (end - start)[is_cut]
    start[is_cut, axis] = at
    end[np.roll(is_cut, -1)] = start[is_cut]
    return np.hstack([start, end])


def _runs(lengths: Ints) -> tuple[Ints, Ints]:
    """For runs of these lengths laid end to end, return each item's run and its place in that."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]
