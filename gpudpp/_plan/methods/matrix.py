"""What the matrix models offer: an ensemble on a line, as a tridiagonal matrix's eigenvalues."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

from gpudpp._core.errors import LimitError
from gpudpp._models.base import Model
from gpudpp._models.ensembles.polynomial import PolynomialEnsemble
from gpudpp._models.ensembles.weights import Weight
from gpudpp._plan.methods.offer import Bidder, Offer, Task


@dataclass(frozen=True)
class MatrixPlan:
    weight: Weight
    mean_count: int

    error = 1e-15

    @property
    def seconds(self) -> float:
        return self.mean_count * (2e-7 + 1e-8 * self.mean_count)


def _offers(task: Task) -> Iterator[Offer]:
    model = cast(PolynomialEnsemble, task.model)
    if task.given or task.count not in (None, model.n):
        raise LimitError("method='matrix' takes no given=, and draws all n points.")
    plan = MatrixPlan(model._weights[0], model.n)
    yield Offer(lambda: plan, 0, plan.seconds)


def _serves(model: Model, periodic: bool) -> bool:
    return isinstance(model, PolynomialEnsemble) and model.d == 1


MATRIX = Bidder("matrix", "GUE, Laguerre, and Jacobi with d=1", _serves, _offers, lambda *_: 0.0)
