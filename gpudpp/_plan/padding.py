"""How nearly a window on a padded torus shows the process of R^d."""

import numpy as np

from gpudpp._models.mixture import Mixture
from gpudpp._types import Floats


def image_error(kernel: Mixture, window_sides: Floats, sides: Floats) -> float:
    """A bound on the sum of K's periodic images between two points of the window."""
    near, others = [], []
    for width, side in zip(window_sides, sides, strict=True):
        # Each term's images are largest where the points are farthest apart, or at 0 for a term
        # wider than the torus.
        x = np.array([0.0, min(width, side - width)])
        images = kernel.other_images(x, side)
        if width > side / 2:
            images[1] += kernel.nearest_image(x[1]) - kernel.nearest_image(np.array(width))
        others.append(images.max(axis=0))
        near.append(images[0] + 1)
    # All images but one, as a sum over the first axis along which the image is shifted.
    shifted = sum(np.prod(near[axis + 1 :], axis=0) * others[axis] for axis in range(kernel.d))
    return float(kernel.heights @ shifted)
