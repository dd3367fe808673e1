"""Which parts of a window lie so far apart that their patterns are independent."""

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._models.base import Isotropic
from gpudpp._spaces.box import Space
from gpudpp._spaces.polygon import Polygon


def far_plots(model: Isotropic, window: Space, tolerance: float) -> list[Space]:
    """Return groups of parts, between whose boxes the kernel is within the tolerance of 0."""
    if not isinstance(window, Polygon) or len(window._parts) < 2:
        return [window]
    r = np.linalg.norm(window.bounds.sides) * 2.0 ** np.arange(-40, 0.001, 1 / 128)
    try:
        # The half allows for the peaks of a kernel that oscillates between these distances.
        is_felt = np.abs(model.kernel(r)) > tolerance / 2 * model.rho
    except InputError:  # a user's spectrum may not give the kernel so far out
        return [window]
    return window._plots_apart(np.append(r, r[-1])[1 + np.flatnonzero(is_felt).max(initial=0)])
