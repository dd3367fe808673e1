"""The two curves that show whether patterns are hyperuniform."""

from typing import Any

import numpy as np

from gpudpp._models.base import Model
from gpudpp._patterns import plots
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.box import Box
from gpudpp._statistics.summaries.curves import on_host
from gpudpp._statistics.summaries.functions import number_variance, structure_factor
from gpudpp._statistics.summaries.number_variance import usual_radius
from gpudpp._statistics.summaries.summary import Design

_ENOUGH_FOR_A_MEAN = 8  # patterns, whose mean count then serves large balls too


def plot_hyperuniformity(
    patterns: Patterns, model: Model | None = None, **style: Any
) -> "plots.Figure":
    """Draw the structure factor and the number variance on logarithmic axes, with a model's.

    In a hyperuniform process the first falls to 0 with the frequency. The second then grows more
    slowly than a ball's volume, which is Poisson's line, and at the slowest as its surface does.
    In a box that is not periodic the first is tapered, and the edge's floor is marked.
    """
    patterns = on_host(patterns)
    design, figure = Design.of(patterns), plots.new_figure(10, 4)
    left, right = figure.subplots(1, 2)
    lowest = 1 / design.window.bounds.sides.max()
    largest = design.pair_range if len(patterns) >= _ENOUGH_FOR_A_MEAN else usual_radius(design)
    k = np.geomspace(lowest, max(1.5 / design.spacing, 4 * lowest), 32)
    taper = isinstance(design.window, Box) and not design.periodic
    structure_factor(patterns, k, bandwidth=lowest / 2, taper=taper).plot(
        left, model=model, **style
    )
    r = np.geomspace(min(design.spacing, largest) / 8, largest, 24)
    variance = number_variance(patterns, r)
    variance.plot(right, model=model, **style)
    surface = variance.mean[-1] * (r / largest) ** (design.window.d - 1)
    right.plot(r, surface, ":", color="grey", label="as the surface")
    right.legend()
    for ax in (left, right):
        ax.set(xscale="log", yscale="log")
        ax.tick_params(which="minor", labelbottom=False, labelleft=False)
    return figure
