"""The eigenfunctions of any isotropic kernel in a box, by Nystrom's method.

Each is even or odd along each axis, which splits the eigenproblem into 2^d parts on one corner's
nodes. Every axis gets the nodes that its own length needs, so a thin box is cheap.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import hadamard

from gpudpp._core.numerics.quadrature import gauss, product, product_rule
from gpudpp._core.types import Floats
from gpudpp._models.base import SpectralModel
from gpudpp._spaces.box import Box
from gpudpp._spectra.numerical.bands import terms_for
from gpudpp._spectra.numerical.eigenproblem import Rule
from gpudpp._spectra.numerical.landmarks import LandmarkBasis, Matrix, tabulated_matrix


def nodes_for(box: Box, band: float, tolerance: float) -> list[int]:
    """Return the nodes along half of each axis, with which a product of two waves is integrated."""
    return [-(-terms_for(2 * math.pi * band * side, tolerance) // 4) for side in box.sides]


def operators_in(matrix: Matrix, box: Box, counts: Sequence[int]) -> Floats:
    """Return a matrix for each parity. Their eigenvalues are the kernel's."""
    rule = _corner(box, counts)
    return rule.operator(_by_parity(matrix, rule.nodes, rule.nodes))


def basis_in(
    model: SpectralModel, box: Box, counts: Sequence[int], tolerance: float
) -> LandmarkBasis:
    """The basis's error is that of the kernel or of the quadrature, as a finer rule shows it."""
    matrix, rule, copies = tabulated_matrix(model, box.sides), _corner(box, counts), 2**box.d
    finer = _corner(box, [n + 1 + n // 8 for n in counts], with_ends=True)
    values, turns, probed, error = [], [], [], 0.0
    parts = (_by_parity(matrix, rows.nodes, rule.nodes) for rows in (rule, finer))
    for signs, among, to_finer in zip(hadamard(copies), *parts, strict=True):
        rising, vectors = rule.eigenpairs(among, model.top_eigenvalue, tolerance)
        turn = rule.roots[:, None] * vectors / rising / math.sqrt(copies)
        probed.append(to_finer @ turn)
        weighted = finer.roots[:, None] * probed[-1] * np.sqrt(copies * rising)
        error = max(error, np.abs(weighted.T @ weighted - np.diag(rising)).max(initial=0))
        values.append(rising)
        turns.append(np.kron(signs[:, None], turn))

    eigenvalues, squares = np.concatenate(values), np.hstack(probed) ** 2
    error = max(error, np.abs(1 - squares @ eigenvalues / model.rho).max())
    center = box.lower + box.sides / 2
    landmarks = center + (_mirrors(box.d)[:, None] * rule.nodes).reshape(-1, box.d)
    turn, probes = np.hstack(turns), center + finer.nodes
    basis = LandmarkBasis(np.minimum(eigenvalues, 1), matrix, landmarks, turn, box, probes, error)
    basis.radial, basis.probed = model, np.ascontiguousarray(squares.T)
    return basis


def _corner(box: Box, counts: Sequence[int], with_ends: bool = False) -> Rule:
    """Return Gauss's rule in one corner, measured from the centre. The ends have no weight."""
    halves = []
    for side, count in zip(box.sides, counts, strict=True):
        nodes, weights = gauss(2 * count, -side / 2, side / 2)
        ends = np.array([0, side / 2] * with_ends)
        halves.append((np.append(nodes[count:], ends), np.append(weights[count:], 0 * ends)))
    return Rule(*product_rule(halves))


def _mirrors(d: int) -> Floats:
    """They come in the order of a Hadamard matrix's columns, whose rows are then the parities."""
    return product([np.array([1.0, -1.0])] * d)


def _by_parity(matrix: Matrix, rows: Floats, columns: Floats) -> Floats:
    images = np.array([matrix(rows, columns * mirror) for mirror in _mirrors(rows.shape[1])])
    return np.tensordot(hadamard(len(images), float), images, 1)
