"""Nystrom's method, by which a quadrature rule turns a kernel's eigenproblem into a matrix's.

A symmetry splits that matrix into small ones: mirrored.py does so in a box, and polar.py on a disc.
Where there is none, nystrom.py first lowers the kernel's rank.
"""

from typing import Any

import numpy as np

from gpudpp._core.numerics.eigenspaces import settle_repeated
from gpudpp._core.types import Floats
from gpudpp._spectra.basis import Features


class Rule:
    """A quadrature rule. Its methods take the matrix of a kernel among its nodes."""

    def __init__(self, nodes: Floats, weights: Floats) -> None:
        self.nodes, self.roots = nodes, np.sqrt(weights)

    def operator(self, among: Features) -> Features:
        """Return the Hermitian matrix whose eigenvalues approach those of the kernel."""
        return np.asarray(self.roots[:, None] * among * self.roots)

    def void(self, model: Any, given: Floats | None = None) -> float:
        """Return det(I - K): the chance of no point, or of no other if one is `given`."""
        among = model.matrix(self.nodes, self.nodes)
        if given is not None:
            column = model.matrix(self.nodes, given)
            among = among - column @ column.conj().T / model.rho
        return float(np.linalg.det(np.eye(len(among)) - self.operator(among)).real)

    def eigenpairs(self, among: Features, top: float, tolerance: float) -> tuple[Floats, Features]:
        """Return the operator's eigenvalues that matter, rising, and their eigenvectors.

        They matter beside `top`, the largest of any symmetry. All machines get the same vectors.
        """
        rising, vectors = np.linalg.eigh(self.operator(among))
        matters = rising > max(1e-4 * tolerance, 1e-15) * top
        rising, vectors = rising[matters], vectors[:, matters]
        settle_repeated(rising, vectors, 0, min(1e-9, tolerance / 1000))
        return rising, vectors
