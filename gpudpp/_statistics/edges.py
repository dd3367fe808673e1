"""What edge corrections need to know of a window. Locations start at its bounds' lower corner."""

from functools import lru_cache

import numpy as np
import shapely
from scipy.special import betainc

from gpudpp._core.errors import InputError
from gpudpp._core.numerics.quadrature import product
from gpudpp._core.records import TYPES, fill, pointee
from gpudpp._core.types import Floats
from gpudpp._engines.cuda.pairs import Geometry
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._native import Stop, Window
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces import overlaps
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.grids import cells_meeting
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball, Sphere
from gpudpp._statistics.resident import measured


def check_measurable(window: Space) -> None:
    if window.d > 3:
        raise InputError(
            f"summaries and fits need d from 1 to 3, and these patterns have {window.d}."
        )
    if not isinstance(window, Box | Ball | Polygon):
        raise InputError(
            f"{window} has no edge correction: pass patterns in a Box, a Ball or a Polygon."
        )


@lru_cache(maxsize=16)
def geometry(window: Space) -> Window:
    """Return the window as the compiled sums take it (kernels/cpu/statistics/geometry.hpp)."""
    if isinstance(window, Sphere):  # Its pairs are found in its box, and need no correction.
        return geometry(window.bounds)
    check_measurable(window)
    edges = window._edges().tolist() if isinstance(window, Polygon) else []
    shape = 0 if isinstance(window, Box) else 1 if isinstance(window, Ball) else 2
    sides = [*window.bounds.sides, 1.0, 1.0][:3]
    return Window(shape, window.d, sides, window.volume, window._slack, edges)


@lru_cache(maxsize=4)
def packed_geometry(window: Space, overlaps_within: float | None = None) -> Geometry:
    """Return the window for a GPU, with a table of its overlaps up to any distance given."""
    packed, outline = geometry(window).packed(overlaps_within is not None)
    fields = np.frombuffer(packed, TYPES["Window"]).reshape(()).copy()
    arrays = {
        f"outline.{name}": np.frombuffer(data, pointee("Outline", name))
        for name, data in outline.items()
    }
    if overlaps_within:
        arrays["overlaps.shares"], step = overlap_table(window, overlaps_within)
        directions, lengths = arrays["overlaps.shares"].shape
        fill(fields["overlaps"], directions=directions, lengths=lengths, step=step)
    return Geometry(fields, arrays, window.bounds.lower)


def locations_of(patterns: Patterns) -> Floats:
    lower = patterns.window.bounds.lower
    return np.ascontiguousarray(patterns.points - lower if any(lower) else patterns.points, float)


def boundary_distances(patterns: Patterns, stop: Stop) -> Floats:
    def on_device(batch: DeviceBatch) -> Floats:
        found = packed_geometry(patterns.window).borders(batch.device, batch.points, stop)
        return batch.device.download(found)

    def on_host(some: Patterns) -> Floats:
        return geometry(some.window).boundary_distances(locations_of(some))

    return measured(patterns, "borders", on_device, on_host)


@lru_cache(maxsize=4)
def overlap_table(window: Space, reach: float) -> tuple[Floats, float]:
    return overlaps.table(geometry(window), window.volume, reach)


@lru_cache(maxsize=16)
def typical_width(window: Space) -> float:
    """Return the shortest side of the box round a plot, or less for a thin band in that box.

    Several plots count by their areas.
    """
    if len(plots := window._plots) > 1:
        widths, areas = zip(*((typical_width(plot), plot.volume) for plot in plots), strict=True)
        return float(np.average(widths, weights=areas))
    side = float(window.bounds.sides.min())
    if not isinstance(window, Polygon):
        return side
    return float(min(side, 2 * longest_distance(window, "translation"), 2 * window.volume**0.5))


@lru_cache(maxsize=64)
def longest_in_a_plot(window: Space, correction: str) -> float:
    return max(longest_distance(plot, correction) for plot in window._plots)


@lru_cache(maxsize=64)
def longest_distance(window: Space, correction: str) -> float:
    """Return the distance up to which the correction has pairs of every kind to weigh."""
    sides = window.bounds.sides
    if correction == "periodic":
        return float(sides.min()) / 2
    if isinstance(window, Polygon):
        if correction == "isotropic":
            return float(shapely.minimum_bounding_radius(window.geometry))
        corners = shapely.get_coordinates(shapely.oriented_envelope(window.geometry))
        return float(np.linalg.norm(np.diff(corners, axis=0), axis=1).min())
    if correction == "isotropic":
        return window.radius if isinstance(window, Ball) else float(np.linalg.norm(sides)) / 2
    return float(sides.min())


@lru_cache(maxsize=64)
def largest_ball(window: Space) -> float:
    """Return the radius of the largest ball inside; in a polygon, to a thousandth of its plot."""
    if not isinstance(window, Polygon):
        return float(window.bounds.sides.min()) / 2
    plots = [plot.geometry for plot in window._plots if isinstance(plot, Polygon)]
    return float(shapely.length(shapely.maximum_inscribed_circle(plots)).max())


def overlap_shares(window: Space, directions: Floats, lengths: Floats) -> Floats:
    """Return the share of the window that a shifted copy covers, by direction and length.

    In a polygon it is exact at 512 even steps up to the longest, and interpolated between them.
    """
    if isinstance(window, Polygon):
        angles = np.arctan2(directions[:, 1], directions[:, 0])
        even, step = np.linspace(0, lengths.max(), 513, retstep=True)
        lost = geometry(window).lost_by_shifts(angles, step, len(even)).reshape(len(angles), -1)
        return np.array([1 - np.interp(lengths, even, row) / window.volume for row in lost])
    if isinstance(window, Ball):
        rest = np.maximum(1 - (lengths / (2 * window.radius)) ** 2, 0)
        return np.tile(betainc((window.d + 1) / 2, 0.5, rest), (len(directions), 1))
    shares = np.ones((len(directions), len(lengths)))
    for along in np.abs(directions / window.bounds.sides).T:
        shares *= np.maximum(1 - np.outer(along, lengths), 0)
    return shares


@lru_cache(maxsize=16)
def probes(window: Space, count: int, is_scattered: bool = False) -> tuple[Floats, Floats]:
    """Return a grid of about `count` locations in the window, and their distances to its edge.

    Each plot has a grid of its own, unless it is too small for a single location.
    """
    grids = [
        grid_in(plot, count * (plot.volume / window.volume), is_scattered)
        + np.subtract(plot.bounds.lower, window.bounds.lower)
        for plot in window._plots
        if count * plot.volume / window.volume >= 0.5
    ]
    if not len(locations := np.concatenate([np.zeros((0, window.d)), *grids])):
        raise InputError(f"a grid of {count:,} locations misses {window}: pass a finer one.")
    return locations, geometry(window).boundary_distances(locations)


def scattered_probes(window: Space, count: int) -> tuple[Floats, Floats]:
    """Return `probes` that each lie elsewhere in their cell, so that no lattice keeps step."""
    return probes(window, count, is_scattered=True)


def grid_in(plot: Space, count: float, is_scattered: bool = False) -> Floats:
    """Return about `count` locations, one in each cell of a grid over the box round the plot."""
    box = plot.bounds
    left, counts = count * box.volume / plot.volume, np.ones(plot.d, np.int64)
    for done, axis in enumerate(order := np.argsort(box.sides)):
        step = (np.prod(box.sides[order[done:]]) / left) ** (1 / (plot.d - done))
        counts[axis] = max(1, round(box.sides[axis] / step + 1e-9))
        left = max(1.0, left / counts[axis])
    if np.allclose(box.sides / box.sides[0], 1):
        counts[:] = counts.min()  # or else the order of the axes would matter
    if isinstance(plot, Polygon) and plot.volume < box.volume / 4:
        step = box.sides / counts
        blocks, _ = cells_meeting(plot, box.lower, 8 * step, -(-counts // 8), step / 100)
        cells = (8 * blocks[:, None] + product([np.arange(8.0)] * 2)).reshape(-1, 2)
    else:
        cells = product([np.arange(0.0, n) for n in counts])
    # Irrational steps spread the places evenly over a cell, and treat the axes alike.
    steps = np.sqrt(2) * (cells + 1) + np.sqrt(3) * (cells.sum(axis=1, keepdims=True) - cells)
    locations = (cells + (0.5 + is_scattered * steps) % 1) / counts * box.sides
    return np.asarray(locations[plot.contains(locations + box.lower)])
