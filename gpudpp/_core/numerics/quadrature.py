"""Gauss-Legendre rules on panels."""

from collections.abc import Iterable, Sequence
from functools import cache, reduce

import numpy as np
from scipy.special import roots_legendre

from gpudpp._core.types import Floats


def panels(edges: Floats, order: int = 16) -> tuple[Floats, Floats]:
    """Return nodes and weights, with `order` nodes between each two neighbouring edges."""
    nodes, weights = _legendre(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def gauss(order: int, low: float = 0.0, high: float = 1.0) -> tuple[Floats, Floats]:
    """Return the nodes and weights of one panel."""
    return panels(np.array([low, high]), order)


def graded(octaves: int) -> Floats:
    """Return edges on [0, 1] that halve towards 0, where kernels are rough or narrow."""
    return np.concatenate([[0.0], 2.0 ** np.arange(-octaves, 1)])


def interval(low: float, high: float, size: int) -> tuple[Floats, Floats]:
    """Return a rule of about `size` nodes on one interval, in as few panels as is quick."""
    count = -(-size // 128)
    return panels(np.linspace(low, high, count + 1), -(-size // count))


def product(axes: Sequence[Floats]) -> Floats:
    """Return each combination of a value from every axis as a row. The last axis runs fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def product_rule(rules: Iterable[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Return a box's nodes and weights, from those along each of its axes."""
    nodes, weights = zip(*rules, strict=True)
    return product(nodes), np.ravel(reduce(np.multiply.outer, weights))


@cache
def _legendre(order: int) -> tuple[Floats, Floats]:
    return roots_legendre(order)
