"""The spectral sampler's sequential step."""

import numpy as np

from gpudpp._core.types import Floats
from gpudpp._spectra.basis import Features


class ReferenceProjection:
    """Given the points so far, the next has a density that is the squared distance of its features
    from their span (Hough, Krishnapur, Peres and Virag, 2006)."""

    def __init__(self, size: int, is_complex: bool) -> None:
        self.span = np.zeros((0, size), complex if is_complex else float)
        self.left = size

    def offer(self, features: Features, thresholds: Floats, /) -> list[int]:
        accepted = []
        for row, (rest, threshold) in enumerate(zip(features, thresholds, strict=True)):
            for _ in range(2):  # once more, to take out what rounding left
                rest = rest - (self.span.conj() @ rest) @ self.span
            if self.left > 0 and np.linalg.norm(rest) ** 2 > threshold:
                self.span = np.vstack([self.span, rest / np.linalg.norm(rest)])
                self.left -= 1
                accepted.append(row)
        return accepted
