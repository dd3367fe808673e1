"""A likelihood from one dense determinant, which shares only the kernel's formula with gpudpp's."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import roots_legendre

import gpudpp as dpp


def on_interval(length: float, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule, stretched so that its nodes are nearly even (Kosloff and Tal-Ezer, 1993)."""
    count = int(np.ceil(length / step)) + 2
    t, weights = roots_legendre(count)
    stretch = 1 / np.cosh(7 / count)
    weights = weights / np.sqrt(1 - (stretch * t) ** 2)
    x = (1 + np.arcsin(stretch * t) / np.arcsin(stretch)) / 2
    return length * x, length * weights / weights.sum()


@dataclass(frozen=True)
class Rule:
    nodes: np.ndarray
    weights: np.ndarray
    step: float

    @staticmethod
    def on_rectangles(rectangles: list, step: float, turn: np.ndarray) -> "Rule":
        """Each rectangle is (left, bottom, right, top), before all are multiplied by `turn`."""
        nodes, weights = [], []
        for left, bottom, right, top in rectangles:
            (x, along), (y, across) = (
                on_interval(right - left, step),
                on_interval(top - bottom, step),
            )
            nodes.append(np.dstack(np.meshgrid(left + x, bottom + y, indexing="ij")).reshape(-1, 2))
            weights.append(np.outer(along, across).ravel())
        return Rule(np.vstack(nodes) @ turn, np.concatenate(weights), step)

    @staticmethod
    def on_disc(radius: float, step: float) -> "Rule":
        nodes, weights = [], []
        for r, weight in zip(*on_interval(radius, step), strict=True):
            count = int(2 * np.pi * r / step) + 4
            angles = 2 * np.pi * np.arange(count) / count + r
            nodes.append(r * np.column_stack([np.cos(angles), np.sin(angles)]))
            weights.append(np.full(count, 2 * np.pi * r * weight / count))
        return Rule(np.vstack(nodes), np.concatenate(weights), step)


def log_likelihood(model, patterns: dpp.Patterns, rule: Rule, finer: Rule) -> float:
    try:
        return _by_nystrom(model, patterns, rule, finer, model.base.top_eigenvalue > 0.99)
    except np.linalg.LinAlgError:
        return _by_nystrom(model, patterns, rule, finer, True)


def _by_nystrom(model, patterns: dpp.Patterns, rule: Rule, finer: Rule, is_near_bound: bool):
    """Nystrom's method. The terms in K^2 hold most of its error, and are taken from finer rules."""
    base, window = model.base, patterns.window
    unit = np.sqrt(base.top_eigenvalue / base.rho)
    r = np.linalg.norm(window.bounds.sides) * np.linspace(0, 1, 2**13) ** 2
    spline, step = CubicSpline(r, base.kernel(r)), unit / 2048
    table = spline(np.arange(0, min(r[-1], 200 * unit) + step, step))
    table[-1] *= r[-1] < 200 * unit

    def nearest(r):
        return table.take((r / step + 0.5).astype(int), mode="clip")

    # Near the bound, eigenvalues may round past 1. That needs a finer kernel, and pivoting.
    def kernel(x, y, between=spline if is_near_bound else nearest):
        values = between(cdist(x, y))
        if isinstance(base, dpp.Ginibre):
            values, (i, j) = values.astype(complex), np.nonzero(values > 1e-9)
            values[i, j] *= np.exp(1j * np.pi / unit**2 * (x[i, 1] * y[j, 0] - x[i, 0] * y[j, 1]))
        return values

    def chances(x):
        return model.chances(x, window.bounds)

    masses = rule.weights * chances(rule.nodes)
    roots, size = np.sqrt(masses), len(masses)
    across = (kernel(patterns.points, rule.nodes) * roots).T
    single = np.complex64 if np.iscomplexobj(across) else np.float32
    matrix = np.zeros((size, size), across.dtype if is_near_bound else single)
    for start in range(0, size, 16):
        rows, columns = slice(start, start + 16), slice(0, size if is_near_bound else start + 16)
        values = roots[rows, None] * kernel(rule.nodes[rows], rule.nodes[columns]) * roots[columns]
        matrix[rows, columns] = 1e-10 - values  # products of smaller numbers underflow, slowly
    normalizer = _excess_of_squares(spline, chances, window, rule) / 2
    matrix[np.diag_indices(size)] += 1
    if is_near_bound:
        factor = scipy.linalg.lu_factor(matrix.T, overwrite_a=True, check_finite=False)
        normalizer += np.log(np.abs(factor[0].diagonal())).sum()
        solved = scipy.linalg.lu_solve(factor, across, check_finite=False)
    else:
        factor = scipy.linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        normalizer += 2 * np.log(factor[0].diagonal().real, dtype=float).sum()
        solved = scipy.linalg.cho_solve(factor, (across + 1e-10).astype(single), check_finite=False)
    total = len(patterns) * (normalizer + window.volume) + np.log(chances(patterns.points)).sum()
    solved, fine_roots = solved - across, np.sqrt(finer.weights * chances(finer.nodes))
    for x, start in zip(patterns, patterns.offsets, strict=False):
        rows, fine = slice(start, start + len(x)), kernel(x, finer.nodes) * fine_roots
        j = kernel(x, x, spline) + fine @ fine.conj().T + across[:, rows].T @ solved[:, rows].conj()
        total += np.linalg.slogdet(j)[1]
    return float(total)


def _excess_of_squares(kernel, chances, window, rule: Rule) -> float:
    """Return how far the rule overstates tr K^2. Only pairs within a few steps add to that."""

    def near(r):
        return kernel(r) ** 2 * np.exp(-((r / rule.step / 2.5) ** 2))

    reach, masses = 7 * rule.step, rule.weights * chances(rule.nodes)
    i, j = KDTree(rule.nodes).query_pairs(reach, output_type="ndarray").T
    apart = np.linalg.norm(rule.nodes[i] - rule.nodes[j], axis=1)
    by_rule = near(0) * masses @ masses + 2 * near(apart) * masses[i] @ masses[j]
    (t, weights), rng, finer = roots_legendre(16), np.random.default_rng(0), 0.0
    for r, weight in zip(reach * (1 + t) / 2, reach * weights / 2, strict=True):
        angles = 2 * np.pi * (rng.random((len(masses), 1)) + np.arange(12)) / 12
        ring = (rule.nodes[:, None] + r * np.dstack([np.cos(angles), np.sin(angles)])).reshape(
            -1, 2
        )
        inside = window.contains(ring)
        finer += (
            weight * np.pi / 6 * r * near(r) * (masses.repeat(12)[inside] @ chances(ring[inside]))
        )
    return float(by_rule - finer)
