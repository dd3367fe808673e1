"""Which parts of a window lie so far apart that their patterns are independent."""

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gpudpp._core.errors import InputError
from gpudpp._models.base import Isotropic
from gpudpp._spaces.box import Space
from gpudpp._spaces.polygon import Polygon


def far_plots(model: Isotropic, window: Space, tolerance: float) -> list[Space]:
    """Groups of parts, between whose boxes the kernel is within the tolerance of 0."""
    if not isinstance(window, Polygon) or len(parts := shapely.get_parts(window.geometry)) < 2:
        return [window]
    r = np.linalg.norm(window.bounds.sides) * 2.0 ** np.arange(-40, 0.001, 1 / 128)
    try:
        # The half allows for the peaks of a kernel that oscillates between these distances.
        is_felt = np.abs(model.kernel(r)) > tolerance / 2 * model.rho
    except InputError:  # a user's spectrum may not give the kernel so far out
        return [window]
    reach = np.append(r, np.inf)[1 + np.flatnonzero(is_felt).max(initial=0)]
    groups = list(parts) if np.isfinite(reach) else [window.geometry]
    while len(groups) > 1:
        low, high = np.hsplit(shapely.bounds(groups), 2)
        boxes = shapely.box(*(low - reach / 2).T, *(high + reach / 2).T)
        pairs = shapely.STRtree(boxes).query(boxes)
        count, labels = connected_components(sparse.coo_array((pairs[0] >= 0, tuple(pairs))))
        if count == len(groups):
            return [Polygon(groups[i]) for i in np.lexsort(low.T)]
        joined = [shapely.get_parts(np.array(groups)[labels == i]) for i in range(count)]
        groups = [shapely.multipolygons(own) for own in joined]
    return [window]
