"""The plan of method="intermediate" (Derezinski, Calandriello and Valko, 2019).

A Poisson sample of a few items is accepted by its determinant, and the pattern is drawn among
those. That is exact whatever the rank of L. A factor of a low rank only makes acceptance likely.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from gpudpp._core.errors import InputError, LimitError
from gpudpp._core.numerics.graded import Matrix
from gpudpp._core.numerics.tilts import tilt_to
from gpudpp._core.types import Floats, Ints
from gpudpp._models.items.entries import Entries
from gpudpp._models.items.factor import Factor
from gpudpp._models.items.low_rank import Sought, most_rank

MOST_SIZE = 100
# The log of the proposals for one that is accepted, which the factor's shortfall may cost.
_USUAL_LOSS, _MOST_LOSS = 0.5, 5.0
_SAMPLED = 192


@dataclass(frozen=True, eq=False)
class IntermediatePlan:
    """L is `scale` times the entries, less the part that the given items explain."""

    entries: Entries
    of_given: Matrix
    scale: float
    leverages: Floats
    totals: Floats
    density: float  # the items that are proposed for each unit of leverage
    offset: float  # of the logarithm of the chance of acceptance
    count: int | None
    error: float

    @property
    def mean_count(self) -> float:
        return float(self.totals[-1])

    @property
    def seconds(self) -> float:
        size = self.density * self.mean_count
        return 1e-3 + 3e-7 * size**2 + 2e-10 * size**3

    def block(self, items: Ints) -> Matrix:
        known = self.of_given[:, items]
        return np.asarray(self.scale * (self.entries.block(items, items) - known.conj().T @ known))


def plan_for(entries: Entries, sought: Sought) -> IntermediatePlan:
    """Raise the factor's rank until a sample shows that few proposals will be refused."""
    if (sought.size or 0) > MOST_SIZE:
        raise _too_large(sought.size or 0)
    factor = Factor(entries, sought.given, sought.excluded)
    while True:
        rank, has_more = max(1.4 * len(factor.pivots), factor.given + 1), True
        while len(factor.pivots) < rank and (has_more := factor.grow()):
            pass
        plan, loss = _with_factor(factor, sought)
        is_last = not has_more or len(factor.pivots) >= most_rank(entries)
        explained = np.sum(1 - 1 / (1 + plan.scale * factor.eigenvalues()))
        if max(explained, plan.mean_count - 2 * loss) > MOST_SIZE + 1 or (
            is_last and loss > _MOST_LOSS
        ):
            raise _too_large(plan.mean_count)
        # With many items, more pivots would cost more than many proposals.
        if loss <= _USUAL_LOSS + min(1, entries.size / 1e5) or is_last:
            break
    if plan.error > sought.tolerance:
        raise LimitError(
            f"at this scale or count=, rounding in L could move a chance by {plan.error:.1g}, and "
            f"tolerance={sought.tolerance:g}."
        )
    return plan


def _with_factor(factor: Factor, sought: Sought) -> tuple[IntermediatePlan, float]:
    """Return the plan, and an estimate of the logarithm of the proposals that it needs."""
    entries, values, left = factor.entries, factor.eigenvalues(), np.maximum(factor.left, 0)
    scale, count = math.exp(sought.log_scale), None if sought.size is None else int(sought.size)
    if count is not None:
        if count > len(values) and not factor.unexplained.any():
            raise InputError(
                f"count={count} is impossible: within rounding, a pattern has at most "
                f"{len(values)} items besides any that are given."
            )
        # What the factor leaves stands for very many equal eigenvalues.
        logs = np.log(np.append(values, left.sum() / 1e6 + 1e-300))
        weights = np.append(np.ones(len(values)), 1e6)
        scale = math.exp(tilt_to(max(count, 0.5), logs, weights))
    rows, gram = factor.rows[factor.given :], factor.gram[factor.given :, factor.given :]
    lower = np.linalg.cholesky(np.eye(len(gram)) + scale * gram)
    whitened = scipy.linalg.solve_triangular(lower, np.eye(len(gram)), lower=True) @ rows
    explained = scale * np.einsum("ij,ij->j", whitened.conj(), whitened).real
    leverages = explained + scale * left
    leverages[factor.pivots[: factor.given]] = 0
    totals, error = np.cumsum(leverages), max(1e-15, entries.step) * scale * entries.diagonal.sum()
    offset = explained.sum() - 2 * np.log(lower.diagonal().real).sum()
    of_given, density = factor.rows[: factor.given].copy(), max(2.0, 0.4 * totals[-1])
    plan = IntermediatePlan(
        entries, of_given, scale, leverages, totals, density, offset, count, error
    )
    if totals[-1] == 0:
        return plan, 0.0

    # With E for what is left, the loss is about the trace of E (E / 2 + the factor's own K).
    ticks = (np.arange(_SAMPLED) + 0.5) / _SAMPLED * totals[-1]
    items = np.searchsorted(totals, ticks, side="right")
    near, rest = whitened[:, items], plan.block(items)
    rest -= scale * rows[:, items].conj().T @ rows[:, items]
    terms = (rest.conj() * (rest / 2 + scale * near.conj().T @ near)).real
    terms[items[:, None] == items] = 0
    weights = totals[-1] / _SAMPLED / leverages[items]
    alone = scale * left @ (scale * left / 2 + explained)
    return plan, min(float(weights @ terms @ weights + alone), scale * left.sum())


def _too_large(size: float) -> LimitError:
    return LimitError(
        f"method='intermediate' draws up to about {MOST_SIZE} items, and a pattern may hold "
        f"{size:,.0f}. Ask for fewer, with count= or mean_size=."
    )
