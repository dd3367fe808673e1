"""Whether a likelihood's stated error holds: each fit's stopping rule, against far finer levels.

    ./run python bench/likelihood_errors.py

It fails if any true error passes the 0.1 that a fit promises.
"""

import sys

import numpy as np
from timing import table

import gpudpp as dpp
from gpudpp._inference.likelihoods.choice import refined
from gpudpp._models.setting import Setting

FAMILIES = {
    "Gaussian": (dpp.Gaussian, {}),
    "Matérn, ν=1": (dpp.Matern, {"nu": 1}),
    "Cauchy, ν=1": (dpp.Cauchy, {"nu": 1}),
    "Bessel, σ=0": (dpp.Bessel, {"sigma": 0}),
    "power exponential, ν=6": (dpp.PowerExponential, {"nu": 6}),
    "Ginibre": (dpp.Ginibre, {}),
}
TOPS, RHO, PATTERNS = (0.1, 0.3, 0.7, 1), 300, 20


def errors(family, shape, top: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the true and the stated error of each pattern."""
    model = family.with_repulsion(top**0.5, rho=RHO, **shape)
    patterns = dpp.sample(model, PATTERNS, tolerance=1e-2, rng=1)
    settings = [Setting(model, patterns.window, False)]
    finest = refined(settings, [patterns], first=2, wanted=2e-3, of_each=True)
    each = [refined(settings, [patterns[i : i + 1]]) for i in range(PATTERNS)]
    values, stated = np.array([(found.values[0], found.error) for found in each]).T
    return np.abs(values - finest.values), stated


if __name__ == "__main__":
    found = []

    def cell(*case) -> str:
        found.append(errors(*case))
        return "{:.3f} ({:.3f})".format(*np.max(found[-1], axis=1))

    table(
        ["largest error (and stated)", *(f"q={top}" for top in TOPS)],
        ([name, *(cell(*family, top) for top in TOPS)] for name, family in FAMILIES.items()),
    )
    true, stated = np.hstack(found)
    print(f"\n{np.mean(true > stated):.0%} pass the stated one, by up to {max(true - stated):.3f}.")
    sys.exit(int(true.max() > 0.1))
