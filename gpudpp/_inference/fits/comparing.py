"""Choosing between fits of the same data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.notebook import Table, Tabular, aligned
from gpudpp._core.types import Floats
from gpudpp._inference.fits.fitted import Fit, gathered
from gpudpp._inference.simulation import Groups
from gpudpp._native import Stop
from gpudpp._stream.seeds import Rng, seed_for, seed_from


@dataclass(frozen=True, repr=False)
class Comparison(Tabular):
    """A ranking of `fits` by AIC, the best first. Printing it shows the table."""

    fits: list[Fit]

    @property
    def best(self) -> Fit:
        """The fit with the lowest AIC."""
        return self.fits[0]

    def to_pandas(self) -> Any:
        """Return a row for each fit: its `model`, the number of its `parameters`, its
        `log_likelihood`, that `over_poisson`, its `error`, its `aic`, the `delta` to the lowest,
        and Akaike's `weight`."""
        return super().to_pandas()

    def __repr__(self) -> str:
        return aligned(self._shown())

    def _table(self) -> dict[str, list[Any]]:
        ties = _ties(self.fits)
        ranked = np.array([min(fit.aic or 0 for fit in tied) for tied in ties for _ in tied])
        odds = np.exp((ranked[0] - ranked) / 2)
        return {
            "model": list(map(_in_words, self.fits)),
            "parameters": [len(fit.parameters) for fit in self.fits],
            "log_likelihood": [fit.log_likelihood for fit in self.fits],
            "over_poisson": [fit.over_poisson for fit in self.fits],
            "error": [fit.likelihood_error for fit in self.fits],
            "aic": [fit.aic for fit in self.fits],
            "delta": (ranked - ranked[0]).tolist(),
            "weight": (odds / odds.sum()).tolist(),
        }

    def _heading(self) -> str:
        return "The fits by AIC, the best first"

    def _shown(self) -> list[list[str]]:
        """The log likelihood and the AIC themselves depend on the unit of length."""
        headings = {"over_poisson": "log likelihood over Poisson's", "delta": "AIC over the best"}
        table = {k: v for k, v in self._table().items() if k not in ("log_likelihood", "aic")}
        rows = [[headings.get(name, name) for name in table]]
        for name, count, *figures in zip(*table.values(), strict=True):
            rows.append([name, str(count), *(f"{round(figure, 2) + 0:.2f}" for figure in figures)])
        return rows


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodRatio(Tabular):
    """A test's result. `statistic` is twice the gain in log likelihood, as are the `simulated`."""

    statistic: float
    p_value: float
    simulated: Floats

    def _table(self) -> Table:
        figures = {
            "statistic": self.statistic,
            "p_value": self.p_value,
            "replicates": len(self.simulated),
        }
        return {name: [figure] for name, figure in figures.items()}

    def __repr__(self) -> str:
        return f"<LikelihoodRatio: {self.statistic:.3g}, p = {self.p_value:.3g}>"


def compare(fits: Sequence[Fit]) -> Comparison:
    """Rank likelihood fits of the same data by Akaike's criterion.

    Fits whose AICs differ by less than about 2 are as good. Those that differ by less than their
    errors have one rank and one weight, and come in the order of their parameters' number.
    """
    if not isinstance(fits, Sequence) or not fits:
        raise InputError(f"fits={fits!r} is not valid: pass a list of the results of fit.")
    _check_comparable(fits)
    return Comparison([fit for tied in _ties(fits) for fit in tied])


def likelihood_ratio(
    smaller: Fit,
    larger: Fit,
    *,
    replicates: int = 199,
    rng: Rng = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> LikelihoodRatio:
    """Test whether the larger model fits better than chance would let it, by the bootstrap.

    Both are refitted to data sets from the smaller one. So the test holds where a chi-square law
    does not, as for Poisson against a family, or for two families. For the p-value, the data are
    refitted just as the simulations are.

    Args:
        smaller: The likelihood fit to test.
        larger: That of the alternative, to the same data.
        replicates: The data sets to simulate.
        rng: Whatever `numpy.random.default_rng` takes.
        workers: Threads; all usable cores by default.
        progress: Whether to show a bar. By default a long test shows one on a terminal.
    """
    _check_comparable([smaller, larger])
    if len(smaller.parameters) > len(larger.parameters):
        raise InputError(
            f"the first fit has {len(smaller.parameters)} parameters, and the second "
            f"{len(larger.parameters)}: pass the smaller one first."
        )
    replicates, seed = checks.whole("replicates", replicates, 19, 10**7), seed_from(rng)

    def gain(data: Groups, stop: Stop) -> float:
        return 2 * (smaller._refit(data, stop)[2] - larger._refit(data, stop)[2])

    observed = gain(smaller._groups, Stop())
    refits = smaller._map_simulated(gain, replicates, seed_for(seed, 6), workers)
    gains = gathered(refits, replicates, progress)
    p_value = (1 + np.count_nonzero(~(gains < observed - 1e-9))) / (replicates + 1)
    statistic = 2 * (cast(float, larger.log_likelihood) - cast(float, smaller.log_likelihood))
    return LikelihoodRatio(statistic, float(p_value), gains)


def _ties(fits: Sequence[Fit]) -> list[list[Fit]]:
    """Group the fits, best first, so that each is within the errors of its group's best."""
    groups: list[list[Any]] = []
    ordered: list[Any] = sorted(fits, key=lambda fit: fit.aic or 0)
    for fit in ordered:
        best = groups[-1][0] if groups else None
        if best and fit.aic - best.aic <= 2 * (fit.likelihood_error + best.likelihood_error):
            groups[-1].append(fit)
        else:
            groups.append([fit])
    return [sorted(tied, key=lambda fit: (len(fit.parameters), _in_words(fit))) for tied in groups]


def _check_comparable(fits: Sequence[Fit]) -> None:
    for index, fit in enumerate(fits):
        if not isinstance(fit, Fit):
            raise InputError(f"item {index} is a {type(fit).__name__}: pass results of fit.")
        if fit.aic is None:
            raise InputError(
                f"fit {index} is by method={fit.method!r}, and has no likelihood to compare. Fit "
                "it by method='likelihood'. If you did, that was out of reach: use a part of the "
                "window."
            )
        if fit.model.base.labels != fits[0].model.base.labels:
            raise InputError(
                f"of fits 0 and {index}, only one accounts for these types, so their likelihoods "
                "cannot be compared. Hold cross=1 for random labelling, or 0 for independence."
            )
        pairs = zip(fit._groups, fits[0]._groups, strict=False)
        if not fit._is_of(fits[0]._groups) or any(a.periodic != b.periodic for a, b in pairs):
            raise InputError(
                f"fits 0 and {index} are of different data, {fits[0].patterns} and {fit.patterns}, "
                "so their likelihoods cannot be compared: fit the same points in the same window."
            )


def _in_words(fit: Fit) -> str:
    problem, words = fit._problem, [type(fit.model._core).__name__]
    words += [type(fit.model.base).__name__.lower()] * fit.model.base.is_wrapper
    words += [f"{name}={value:g}" for name, value in problem.fixed.items()]
    words += [trend.__name__ for trend in fit.model.thinnings]
    words += [f"{' and '.join(sorted(problem.apart))} by window"] if problem.apart else []
    return ", ".join(words)
