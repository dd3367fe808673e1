"""The eigenfunctions of any isotropic kernel in a box, by Nystrom's method.

Each is even or odd along each axis, which splits the eigenproblem into 2^d parts on one corner's
nodes. Every axis gets the nodes that its own length needs, so a thin box is cheap.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.linalg import hadamard

from gpudpp._core.eigenspaces import settle_repeated
from gpudpp._core.quadrature import panels, product
from gpudpp._core.types import Floats
from gpudpp._models.base import SpectralModel
from gpudpp._spaces.box import Box
from gpudpp._spectra.bands import terms_for
from gpudpp._spectra.landmarks import LandmarkBasis, Matrix, kernel_table, matrix_from


def nodes_for(box: Box, band: float, tolerance: float) -> list[int]:
    """Along half of each axis. Gauss's rule must integrate the product of two waves."""
    return [-(-terms_for(2 * math.pi * band * side, tolerance) // 4) for side in box.sides]


def eigenvalues_in(model: SpectralModel, box: Box, counts: Sequence[int]) -> Floats:
    nodes, roots = corner(box, counts)
    parts = by_parity(_matrix(model, box), nodes, nodes)
    return np.concatenate([np.linalg.eigvalsh(roots[:, None] * part * roots) for part in parts])


def basis_in(
    model: SpectralModel, box: Box, counts: Sequence[int], tolerance: float
) -> LandmarkBasis:
    """Its error is that of the kernel, on a finer grid, or of the quadrature, by a finer rule."""
    matrix, (nodes, roots) = _matrix(model, box), corner(box, counts)
    finer, finer_roots = corner(box, [n + 1 + n // 8 for n in counts], with_ends=True)
    least, copies = max(1e-4 * tolerance, 1e-15) * model.top_eigenvalue, 2**box.d
    values, turns, probed, error = [], [], [], 0.0
    among, across = (by_parity(matrix, rows, nodes) for rows in (nodes, finer))
    for signs, own, to_finer in zip(hadamard(copies), among, across, strict=True):
        rising, vectors = np.linalg.eigh(roots[:, None] * own * roots)
        rising, vectors = rising[rising > least], vectors[:, rising > least]
        settle_repeated(rising, vectors, 0, min(1e-9, tolerance / 1000))
        turn = roots[:, None] * vectors / rising / math.sqrt(copies)
        probed.append(to_finer @ turn)
        weighted = finer_roots[:, None] * probed[-1] * np.sqrt(copies * rising)
        error = max(error, np.abs(weighted.T @ weighted - np.diag(rising)).max(initial=0))
        values.append(rising)
        turns.append(np.kron(signs[:, None], turn))

    eigenvalues, squares = np.concatenate(values), np.hstack(probed) ** 2
    error = max(error, np.abs(1 - squares @ eigenvalues / model.rho).max())
    center = box.lower + box.sides / 2
    landmarks = center + (_mirrors(box.d)[:, None] * nodes).reshape(-1, box.d)
    basis = LandmarkBasis(
        np.minimum(eigenvalues, 1), matrix, landmarks, np.hstack(turns), box, center + finer, error
    )
    basis.radial, basis.probed = model, np.ascontiguousarray(squares.T)
    return basis


def _matrix(model: SpectralModel, box: Box) -> Matrix:
    return matrix_from(kernel_table(model, float(np.linalg.norm(box.sides))))


def corner(box: Box, counts: Sequence[int], with_ends: bool = False) -> tuple[Floats, Floats]:
    """Nodes in one corner, from the centre, and the roots of their weights. Ends have none."""
    axes, weights = [], []
    for side, count in zip(box.sides, counts, strict=True):
        nodes, own = panels(np.array([-side / 2, side / 2]), 2 * count)
        axes.append(np.append(nodes[count:], [0, side / 2] * with_ends))
        weights.append(np.append(own[count:], [0, 0] * with_ends))
    return product(axes), np.sqrt(np.ravel(reduce(np.multiply.outer, weights)))


def _mirrors(d: int) -> Floats:
    """In the order of a Hadamard matrix's columns, whose rows are then the parities."""
    return product([np.array([1.0, -1.0])] * d)


def by_parity(matrix: Matrix, rows: Floats, columns: Floats) -> Floats:
    images = np.array([matrix(rows, columns * mirror) for mirror in _mirrors(rows.shape[1])])
    return np.tensordot(hadamard(len(images), float), images, 1)
