"""The eigenfunctions of any kernel in any space, with no help from a symmetry.

A pivoted Cholesky factor picks landmarks Z, and K(x, Z) K(Z, Z)^-1 K(Z, y) stands for the kernel.
What that leaves out is itself a positive kernel, so its diagonal bounds the error everywhere. The
stand-in's eigenvalues come from Gauss quadrature, and a finer rule checks both.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from gpudpp._core.errors import InputError, LimitError
from gpudpp._core.types import Floats
from gpudpp._models.general import Expansion
from gpudpp._models.items.item_spectrum import of_matrix
from gpudpp._spaces.box import Space
from gpudpp._spaces.finite import FiniteSet
from gpudpp._spectra.basis import Basis, Features, FiniteBasis, squared_lengths
from gpudpp._spectra.items import ItemBasis
from gpudpp._spectra.numerical.landmarks import LandmarkBasis, Matrix as Matrix

MOST_NODES = 4096
MOST_MEAN = 1500
# Of a user's eigenfunctions from orthonormal: if it is certain, and if it may be the quadrature's.
_MOST_GAP, _MOST_BLURRED = 2e-3, 0.03


@dataclass(frozen=True)
class Solved:
    basis: FiniteBasis  # its error is that of the kernel or of the quadrature, whichever is larger
    trace: float  # of the kernel itself
    quadrature_error: float


def within_tolerance(matrix: Matrix, space: Space, tolerance: float) -> FiniteBasis:
    return first_within(tolerance, [lambda: solve(matrix, space, tolerance).basis])


def first_within(tolerance: float, tries: Iterable[Callable[[], FiniteBasis]]) -> FiniteBasis:
    """Build the bases in turn, until one's error is within the tolerance."""
    for build in tries:
        if (basis := build()).error <= tolerance:
            return basis
    raise LimitError(
        f"tolerance={tolerance:g} is out of reach in this window: {len(basis.eigenvalues):,} "
        f"eigenfunctions leave an error of {basis.error:.2g}. Use a smaller window, or a "
        "smoother kernel."
    )


def solve(matrix: Matrix, space: Space, tolerance: float, most_nodes: int = MOST_NODES) -> Solved:
    """Use more and more nodes, until the tolerance is met or there are `most_nodes`."""
    nodes, weights = space._quadrature(256)
    mean = float(diagonal(matrix, nodes) @ weights) if len(nodes) <= 8 * MOST_NODES else np.inf
    if isinstance(space, FiniteSet) and len(nodes) <= MOST_NODES:
        return _on_finite_set(matrix, space)
    if isinstance(space, FiniteSet):
        raise InputError(
            f"a Kernel takes up to {MOST_NODES:,} points of a finite set, not {len(nodes):,}: pass "
            "its matrix to Finite(K=...), or to Finite(L=...) if it is an L-ensemble."
        )
    if mean > MOST_MEAN:
        size = max(len(nodes), 3 * mean if np.isfinite(mean) else 0)
        raise LimitError(
            f"the kernel's eigenfunctions in this window would need {size:,.0f} nodes or more and "
            f"{80 * size**2 / 1e9:,.1f} GB; the limits are {MOST_NODES:,} nodes and {MOST_MEAN:,} "
            "points. Use a smaller or simpler window."
        )
    size = min(max(128, int(4 * mean)), most_nodes)
    while (
        solved := _at_size(matrix, space, tolerance, size)
    ).basis.error > tolerance and size < most_nodes:
        size = min(2 * size, most_nodes)
    return solved


def of_expansion(model: Expansion) -> FiniteBasis:
    """Return the user's terms as a basis, once they are seen to be orthonormal."""
    space, terms = model.space, len(model.eigenvalues)
    size, is_exact = max(2048, 16 * terms) * (8 if space.d > 3 else 1), isinstance(space, FiniteSet)

    def gaps_at(size: int) -> Features:
        return _gram(model.functions, *space._quadrature(size)) - np.eye(terms)

    gaps = [gaps_at(size)]
    if np.abs(gaps[0]).max() > 1e-6 and not is_exact:
        gaps += [gaps_at(3 * size), gaps_at(finest := max(32768, 4 * size))]
        size = size if np.abs(gaps[0]).max() < _MOST_BLURRED else finest
    gap = np.abs(gaps[-1])
    # Quadrature integrates functions with jumps poorly, but then its rules disagree.
    is_real = all(np.abs(other - gaps[-1]).max() <= gap.max() / 20 for other in gaps)
    if gap.max() < (1e-8 if is_exact else _MOST_GAP if is_real else _MOST_BLURRED):
        probes = np.vstack([space._quadrature(size)[0], space._edge(size)])
        error = float(gap.max()) * is_real
        return FiniteBasis(model.eigenvalues, model.functions, space, probes, error, model.bound)
    i, j = np.unravel_index(gap.argmax(), gap.shape)
    raise InputError(
        f"the eigenfunctions are not orthonormal on {space}: the inner product of numbers {i} and "
        f"{j} is off by {gap.max():.3g}. Normalise them for its volume, area or count."
    )


def check_resolved(basis: Basis, matrix: Matrix, given: Floats, tolerance: float) -> None:
    """Refuse a given point at which the basis's error is large beside the intensity itself."""
    exact = diagonal(matrix, given)
    misses = np.abs(basis.kernel_at(given).diagonal() - exact) > max(0.01, 10 * tolerance) * exact
    if misses.any():
        raise InputError(
            f"the given point {given[misses.argmax()].tolist()} has an intensity of "
            f"{exact[misses.argmax()]:.3g}, too low for eigenfunctions that are found within "
            f"tolerance={tolerance:g} of the highest. Leave it out."
        )


def diagonal(matrix: Matrix, points: Floats) -> Floats:
    parts = np.array_split(points, 1 + len(points) // 32)
    return np.concatenate([matrix(part, part).diagonal().real for part in parts])


def _at_size(matrix: Matrix, space: Space, tolerance: float, size: int) -> Solved:
    candidates = np.vstack([space._quadrature(size)[0], space._edge(size)])
    candidates = candidates[:: 1 + len(candidates) // (2 * size)]
    among = _hermitian(matrix, candidates)
    peak = float(among.diagonal().real.max())
    if peak == 0:
        return Solved(
            FiniteBasis(np.zeros(1), lambda x: np.zeros((len(x), 1)), space, candidates), 0, 0
        )
    pivoted: Any = scipy.linalg.get_lapack_funcs("pstrf", [among])
    factor, order, rank, _ = pivoted(among, tol=max(tolerance / 16, 1e-14) * peak, lower=True)
    landmarks, factor = candidates[order[:rank] - 1], np.tril(factor[:rank, :rank])

    def factors(x: Floats) -> Features:
        """Return rows whose inner products are the stand-in kernel."""
        return np.asarray(
            scipy.linalg.solve_triangular(factor, matrix(landmarks, x), lower=True).conj().T
        )

    nodes, weights = space._quadrature(3 * size)
    probes = np.vstack([nodes, space._edge(3 * size)])
    exact, rows = diagonal(matrix, probes), factors(probes)
    left_out = (exact - squared_lengths(rows)) / peak
    if left_out.min() < -1e-6:
        raise InputError(
            f"the kernel has a negative eigenvalue: a Schur complement at "
            f"{probes[left_out.argmin()].tolist()} is {left_out.min() * peak:.3g}. Eigenvalues "
            "must lie in [0, 1]."
        )
    gram = rows[: len(nodes)].conj().T * weights @ rows[: len(nodes)]
    quadrature_error = float(np.abs(gram - _gram(factors, *space._quadrature(2 * size))).max())
    values, vectors = np.linalg.eigh(gram)
    _check_eigenvalues(values, max(tolerance, 1e-9) + 2 * len(values) * quadrature_error)

    kept = values > 1e-15 * values[-1]
    turn = scipy.linalg.solve_triangular(factor.conj().T, vectors[:, kept] / np.sqrt(values[kept]))
    error = max(float(np.abs(left_out).max()), quadrature_error)
    basis = LandmarkBasis(
        np.minimum(values[kept], 1), matrix, landmarks, turn, space, probes, error
    )
    return Solved(basis, float(exact[: len(nodes)] @ weights), quadrature_error)


def _on_finite_set(matrix: Matrix, space: FiniteSet) -> Solved:
    among = _hermitian(matrix, space.points)
    try:
        spectrum = of_matrix("K", among, 0)
    except InputError:
        _check_eigenvalues(np.linalg.eigvalsh(among), 1e-9)  # which advises in a Kernel's terms
        raise
    basis = ItemBasis.of(spectrum, space, len(among))
    return Solved(basis, basis.mean, 0)


def _gram(functions: Callable[[Floats], Features], nodes: Floats, weights: Floats) -> Features:
    total = np.zeros(())
    for part in np.array_split(np.arange(len(nodes)), 1 + len(nodes) // 2048):
        values = functions(nodes[part])
        total = total + values.conj().T * weights[part] @ values
    return total


def _hermitian(matrix: Matrix, points: Floats) -> Features:
    among = matrix(points, points)
    gap = np.abs(among - among.conj().T)
    if gap.max() > 1e-9 * np.abs(among).max():
        i, j = np.unravel_index(gap.argmax(), gap.shape)
        raise InputError(
            f"the kernel is not Hermitian: K(x, y) = {among[i, j]:.6g} but K(y, x) = "
            f"{among[j, i]:.6g} at x={points[i].tolist()}, y={points[j].tolist()}. Each must be "
            "the other's conjugate."
        )
    if (lowest := among.diagonal().real.min()) < -1e-300:
        raise InputError(
            f"the kernel is {lowest:.6g} on its diagonal: an intensity must be 0 or more."
        )
    return among


def _check_eigenvalues(rising: Floats, margin: float) -> None:
    if rising[-1] > 1 + margin:
        raise InputError(
            f"the kernel has the eigenvalue {rising[-1]:.8g} in this window, and a DPP needs all "
            "in [0, 1]. If it is an L-ensemble on a finite set, pass its matrix to Finite(L=...). "
            "If it is meant as a marginal kernel, lower its intensity or its range."
        )
    if rising[0] < -margin:
        raise InputError(
            f"the kernel has the eigenvalue {rising[0]:.6g}: a DPP needs all in [0, 1]."
        )
