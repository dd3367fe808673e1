"""Solving for a log-linear intensity, by the equation that a Poisson likelihood gives.

That equation has mean 0 under any process with this intensity (Schoenberg, 2005).
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import linprog
from scipy.special import logsumexp

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._models.trends.centring import Combination, eliminated
from gpudpp._models.trends.trend import Terms

_MOST_STEPS = 60


@dataclass(frozen=True)
class Design:
    """A trend at one window's nodes. The basis there, times the weights' roots, is `q @ r`."""

    q: Floats
    r: Floats
    roots: Floats
    log_known: Floats
    edge_columns: Floats
    edge_log_known: Floats

    def logs(self, weights: Floats) -> Floats:
        """Return the intensity's logarithm at the nodes, for these weights of the basis."""
        return np.asarray(self.q @ (self.r @ weights) / self.roots + self.log_known)

    def peak(self, weights: Floats) -> tuple[float, Floats]:
        """Return the greatest logarithm at the nodes and on the edge, and the basis there."""
        logs = np.append(self.logs(weights), self.edge_columns @ weights + self.edge_log_known)
        at, count = int(logs.argmax()), len(self.roots)
        if at >= count:
            return float(logs[at]), self.edge_columns[at - count]
        return float(logs[at]), self.q[at] @ self.r / self.roots[at]

    def moments(self, to_weights: Floats, x: Floats) -> tuple[Floats, Floats]:
        """Integrate the unknowns' columns, and their products in pairs, against the intensity."""
        rates, of_q = np.exp(self.logs(to_weights @ x)), self.r @ to_weights
        return rates * self.roots @ self.q @ of_q, of_q.T @ (self.q.T * rates @ self.q) @ of_q


@dataclass(frozen=True)
class Unknowns:
    """Combinations of the coefficients whose columns are orthonormal over all the windows."""

    labels: list[str]  # of the coefficients, with the window's number if one is not shared
    maps: list[Floats]  # for each window, from the unknowns to the weights of its basis
    to_coefficients: Floats  # from the unknowns to the coefficients, in the order of `labels`
    picks: list[list[int]]  # for each window, the places of its coefficients among `labels`


def unknowns_for(
    all_terms: Sequence[Terms], designs: Sequence[Design], shared: Collection[str]
) -> Unknowns:
    """Choose the unknowns, or refuse a coefficient that the others determine."""
    columns: dict[str, dict[tuple[int, int], Fraction]] = {}
    names, labels = all_terms[0].formula.names, []
    for g, terms in enumerate(all_terms):
        labels.append([name if name in shared else f"{name}[{g}]" for name in names])
        for j, label in enumerate(labels[g]):
            mixture = terms.centring.mixtures[j] if terms.centring else {j: Fraction(1)}
            columns.setdefault(label, {}).update({(g, i): x for i, x in mixture.items()})
    vectors, _, recipes = eliminated(columns.values())
    maps = np.zeros((len(all_terms), len(names), len(columns)))
    for k, vector in enumerate(vectors):
        for (g, i), weight in vector.items():
            maps[g, i, k] = weight
    stacked = np.vstack([design.r @ part for design, part in zip(designs, maps, strict=True)])
    triangle = np.linalg.qr(stacked).R
    if (lost := np.abs(triangle.diagonal()) <= 1e-11 * np.linalg.norm(stacked, axis=0)).any():
        label = list(columns)[lost.argmax()]
        advice = ", or cross categories with * rather than : alone" if "]:" in label else ""
        raise InputError(
            f"in the window, the trend's {label} is constant or follows from its other terms: "
            f"leave it out{advice}."
        )
    inverse = solve_triangular(triangle, np.eye(len(columns)))
    places = {label: place for place, label in enumerate(columns)}
    picks = [[places[label] for label in of_window] for of_window in labels]
    return Unknowns(list(columns), list(maps @ inverse), _dense(recipes).T @ inverse, picks)


def _dense(combinations: Sequence[Combination]) -> Floats:
    matrix = np.zeros((len(combinations),) * 2)
    for row, combination in zip(matrix, combinations, strict=True):
        row[list(combination)] = list(combination.values())
    return matrix


def has_estimate(
    designs: Sequence[Design], maps: Sequence[Floats], at_data: Sequence[Floats]
) -> bool:
    """Tell whether the likelihood has a maximum.

    It has none if some sum of the columns is 0 at every point, and elsewhere negative or 0, since
    more of that sum always gains. A linear program seeks one, and takes in nodes as they refute it.
    """
    rows = np.vstack([np.linalg.qr(z, mode="r") @ m for z, m in zip(at_data, maps, strict=True)])
    _, sizes, directions = np.linalg.svd(np.linalg.qr(rows, mode="r"))
    free = directions[np.count_nonzero(sizes > 1e-11 * sizes.max(initial=0)) :].T
    if not free.size:
        return True
    at_nodes = np.vstack(
        [d.q @ (d.r @ m @ free) / d.roots[:, None] for d, m in zip(designs, maps, strict=True)]
    )
    at_nodes /= np.abs(at_nodes).max()
    chosen, fall = at_nodes[:: 1 + len(at_nodes) // 500], at_nodes.sum(axis=0)
    while True:
        best = linprog(fall, chosen, np.full(len(chosen), 1e-10), bounds=(-1, 1)).x
        if best is None or (values := at_nodes @ best).min() > -1e-5:
            return True
        if values.max() < 1e-6:
            return False
        chosen = np.vstack([chosen, at_nodes[np.argsort(values)[-50:]]])


def solved(
    designs: Sequence[Design],
    maps: Sequence[Floats],
    repeats: Sequence[int],
    at_data: Sequence[Floats],
) -> tuple[Floats, bool]:
    """Return the unknowns by Newton's method, and whether it converged.

    Each window has `repeats` patterns, and `at_data` is its basis at all their points.
    """
    parts = list(zip(designs, maps, repeats, strict=True))
    sums = np.sum([z.sum(axis=0) @ m for z, m in zip(at_data, maps, strict=True)], axis=0)
    total = max(sum(map(len, at_data)), 1)

    def value(x: Floats) -> float:
        with np.errstate(over="ignore"):
            return float(
                sums @ x - sum(n * np.exp(d.logs(m @ x)) @ d.roots**2 for d, m, n in parts)
            )

    exposure = logsumexp([logsumexp(d.log_known, b=n * d.roots**2) for d, _, n in parts])
    x = (np.log(total) - exposure) * np.sum([d.roots @ d.q @ d.r @ m for d, m, _ in parts], axis=0)
    for _ in range(_MOST_STEPS):
        slope, curvature = sums, np.zeros((len(x), len(x)))
        for design, to_weights, count in parts:
            means, products = design.moments(to_weights, x)
            slope, curvature = slope - count * means, curvature + count * products
        step = np.linalg.lstsq(curvature, slope, rcond=1e-15)[0]
        if slope @ step < 1e-13 * total:
            return np.asarray(x + step), bool(np.linalg.norm(slope) < 1e-4 * np.linalg.norm(sums))
        least = value(x) - 1e-9 * total
        while not value(x + step) >= least:
            step /= 2
        x = x + step
    return x, False
