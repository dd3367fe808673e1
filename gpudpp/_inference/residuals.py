"""Residuals from the Papangelou intensity (Baddeley, Turner, Moller and Hazelton, 2005).

With λ that intensity and h a weight, the sum of h over the points has the mean of the integral of
hλ. A residual is the first less the second, over some part of the window.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.notebook import Table, Tabular
from gpudpp._core.types import Floats
from gpudpp._inference.likelihood import intensities
from gpudpp._inference.likelihoods.choice import plainly
from gpudpp._inference.ranks import extremeness
from gpudpp._inference.simulation import data_sets, one_by_one
from gpudpp._inference.trends.covariates import in_window
from gpudpp._models.base import Model
from gpudpp._models.setting import Setting
from gpudpp._patterns import plots
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.box import axis_names
from gpudpp._statistics.edges import scattered_probes
from gpudpp._stream.seeds import Rng, seed_for, seed_from

_POWERS = {"pearson": 0.5, "raw": 0.0, "inverse": 1.0}  # h is λ to minus this power
_PROBES_FOR_A_POINT, _ERROR = 8, 0.01


class Residuals(Tabular):
    """`papangelou` has each point's intensity given the others, and `total` the sum of all."""

    def __init__(self, model: Model, patterns: Patterns, kind: str) -> None:
        self.model, self.patterns = model, patterns
        self.kind, window = checks.choice("kind", kind, list(_POWERS)), patterns.window
        size = np.clip(
            _PROBES_FOR_A_POINT * patterns.counts.mean(), 2**10 / len(patterns) ** 0.5, 2**20
        )
        probes = scattered_probes(window, int(size))[0] + window.bounds.lower
        setting, power, at_points = Setting(model, window, patterns.periodic), _POWERS[kind], []
        expected = np.zeros(len(probes))
        for one in (patterns[i : i + 1] for i in range(len(patterns))):
            points = plainly(setting, one)[1].points if model.base.labels else one.points
            at_points.append(
                intensities(setting, points, None, _ERROR) if len(points) else np.zeros(0)
            )
            at_probes = intensities(setting, points, probes, _ERROR).reshape(len(probes), -1)
            expected += np.where(at_probes > 0, at_probes ** (1 - power), 0).sum(axis=1)
        self.papangelou = np.concatenate(at_points)
        self._places = np.vstack([patterns.points, probes])
        self._masses = np.append(self.papangelou**-power, -expected * window.volume / len(probes))
        self.total = float(self._masses.sum())

    def smoothed(self, bandwidth: float | None = None, pixels: int = 128) -> Floats:
        """Return the residual for each unit of volume, on pixels of the window's bounds.

        The first axis is x, and pixels outside the window are NaN. `bandwidth` is the standard
        deviation of a normal kernel: by default a tenth of the window's width, or a mean spacing.
        """
        window, pixels = self.patterns.window, checks.whole("pixels", pixels, 2, 4096)
        box, spacing = (
            window.bounds,
            (window.volume / max(self.patterns.counts.mean(), 1)) ** (1 / window.d),
        )
        usual = max(window.volume ** (1 / window.d) / 10, spacing)
        width = usual if bandwidth is None else checks.positive("bandwidth", bandwidth)
        edges = list(map(np.linspace, box.lower, box.upper, [pixels + 1] * box.d))
        mode: Any = "wrap" if self.patterns.periodic else "constant"

        def blurred(weights: Floats) -> Floats:
            sums = np.histogramdd(
                np.clip(self._places, box.lower, box.upper), edges, weights=weights
            )[0]
            return np.asarray(gaussian_filter(sums, width / box.sides * pixels, mode=mode))

        are_probes = np.arange(len(self._places)) >= len(self.papangelou)
        volumes = blurred(are_probes * len(self.patterns) * window.volume / are_probes.sum())
        inside = plots.pixels(lambda x: np.ones(len(x)), window, pixels)
        return np.asarray(inside * blurred(self._masses) / np.where(volumes > 0, volumes, np.nan))

    def by(self, covariate: Any, *, replicates: int = 39, rng: Rng = 0) -> "ResidualCurve":
        """Sum the residual up to each value of a covariate: "x", "y", or one such as `fit` takes.

        The band holds 95% of the whole curves of patterns from the model. Each curve has the
        total taken off in proportion to volume, as fitting the intensity does.
        """
        replicates, window = checks.whole("replicates", replicates, 19, 10**5), self.patterns.window
        name = covariate if isinstance(covariate, str) else "covariate"
        at: Callable[[Floats], Any]
        if isinstance(covariate, str):
            names = axis_names(window.d)
            at = lambda x: x[:, names.index(checks.choice("covariate", name, names))]  # noqa: E731
        else:
            at = in_window(name, covariate, self.patterns).at
        if (everywhere := at(self._places[len(self.papangelou) :])).dtype.kind not in "biuf":
            raise InputError("the covariate holds the names of classes: pass numbers.")
        values = np.unique(np.quantile(everywhere * 1.0, np.linspace(0.02, 0.98, 49)))
        shares = (everywhere[:, None] <= values).mean(axis=0)

        def curve(of: Residuals) -> Floats:
            bins = np.searchsorted(values, at(of._places))
            sums = np.cumsum(np.bincount(bins, of._masses, len(values) + 1))[:-1]
            return np.asarray(sums - shares * of.total)

        like = [self.patterns]
        drawn = one_by_one(
            data_sets([self.model], like, replicates, seed_for(seed_from(rng), 8)), like
        )
        curves = np.array(
            [curve(self), *(curve(Residuals(self.model, x, self.kind)) for (x,) in drawn)]
        )
        ranks = extremeness(curves)
        inside = curves[ranks > 0.05 + 1e-12]
        band = inside.min(axis=0), inside.max(axis=0)
        return ResidualCurve(name, values, curves[0], *band, float(ranks[0]))

    def plot(
        self, ax: "plots.Axes | None" = None, *, bandwidth: float | None = None, **style: Any
    ) -> "plots.Axes":
        """Draw the smoothed map. Red parts have more points than the model expects."""
        if self.patterns.window.d > 2:
            raise InputError("residuals in space have no map: use by('x').plot().")
        ax = self.patterns.unmarked().plot(ax, **{"color": "black"} | style)
        label = f"smoothed {self.kind.replace('p', 'P')} residual"
        plots.field(self.smoothed(bandwidth), self.patterns.window, label, ax, is_signed=True)
        return ax

    def _table(self) -> Table:
        return self.patterns._table() | {"papangelou": self.papangelou}

    def __repr__(self) -> str:
        return (
            f"<Residuals: {self.kind}, of {len(self.papangelou):,} points, total {self.total:.3g}>"
        )


@dataclass(frozen=True, eq=False, repr=False)
class ResidualCurve(Tabular):
    """The residual where a covariate is up to each of the `values`. It rises where the data have
    more points than the model expects."""

    name: str
    values: Floats
    observed: Floats
    lower: Floats
    upper: Floats
    p_value: float

    def plot(self, ax: "plots.Axes | None" = None, **style: Any) -> "plots.Axes":
        """Draw the curve in its band."""
        labels = self.name, "cumulative residual", f"95% global envelope, p = {self.p_value:.2g}"
        return plots.envelope(
            self.values, self.observed, (self.lower, None, self.upper), labels, ax, style
        )

    def _table(self) -> Table:
        return {"value": self.values} | {
            n: getattr(self, n) for n in ("observed", "lower", "upper")
        }

    def __repr__(self) -> str:
        return f"<ResidualCurve: by {self.name}, p = {self.p_value:.3g}>"
