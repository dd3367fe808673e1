"""What the summary functions should come to under a model."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from gpudpp._core.numerics.quadrature import graded, panels
from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic, sphere_area
from gpudpp._spaces.round import Ball
from gpudpp._spectra.numerical.eigenproblem import Rule
from gpudpp._statistics.estimator import Estimator

_MOST_IN_A_BALL = 24  # points on average; a larger ball is as good as never empty


def smoothed(g: Callable[[Floats], Floats], estimator: Estimator) -> Floats:
    r, width = estimator.r[:, None], estimator.bandwidth
    nodes, weights = panels(np.append(graded(10)[:-1], (0.75, 1)), order=10)
    low = np.maximum(r - width, 0)
    s, lengths = low + (r + width - low) * nodes, (r + width - low) * weights
    smoother = 0.75 / width * (1 - ((s - r) / width) ** 2)
    if estimator.divisor == "r":
        smoother *= estimator.area_ratio(s.T).T
    return np.asarray((smoother * g(s) * lengths).sum(axis=1))


def void_probability(model: Isotropic, r: Floats, round_a_point: float) -> Floats:
    """Return det(I - K) on balls of radius r, with the reduced Palm kernel if round a point.

    For a point of another type, `round_a_point` is the share of its repulsion that tells.
    """
    unit = sphere_area(model.d) / model.d
    if model.is_poisson or not r.any():
        return np.asarray(np.exp(-model.rho * unit * r**model.d))
    largest = min(r.max(), (_MOST_IN_A_BALL / model.rho / unit) ** (1 / model.d))
    knots = largest * np.linspace(0, 1, 25) ** 1.5
    logs = [0.0, *(_log_void(model, radius, round_a_point) for radius in knots[1:])]
    return np.asarray(np.exp(np.clip(CubicSpline(knots, logs)(np.minimum(r, largest)), -690, 0)))


def _log_void(model: Isotropic, radius: float, round_a_point: float) -> float:
    """Use quadrature, mended by the exact integrals of |K|^2, which coarse nodes may miss."""
    ball = Ball([0] * model.d, radius)
    rule = Rule(*ball._quadrature((120, 200, 400)[model.d - 1]))
    matrix = rule.operator(model.matrix(x := rule.nodes, x))
    squares = model.rho * ball.volume - float(model.number_variance(radius))
    missed = (np.sum(np.abs(matrix) ** 2) - squares) / 2
    if round_a_point:
        column = rule.roots * model.matrix(x, np.zeros((1, model.d)))[:, 0] / np.sqrt(model.rho)
        column = column * np.sqrt(float(round_a_point))
        taken = round_a_point * model.rho * (ball.volume - float(model.ripley_k(radius)))
        missed += np.log((1 + taken) / (1 + np.sum(np.abs(column) ** 2)))
        matrix = matrix - np.outer(column, column.conj())
    return float(max(np.linalg.slogdet(np.eye(len(x)) - matrix)[1], -690) + missed)
