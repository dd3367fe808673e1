"""How far the edge-corrected log likelihood lies from quadrature, where both can be had.

python bench/edge_correction.py
"""

import numpy as np
from timing import model_of, table

import gpudpp as dpp
from gpudpp._inference.density import MOST_NODES, WindowDensity
from gpudpp._inference.radial import RadialDensity
from gpudpp._inference.likelihoods.transform import Transform
from gpudpp._models.setting import setting_of

FAMILIES = {
    "Gaussian": (dpp.Gaussian, ()),
    "Matérn, ν=2": (dpp.Matern, (2,)),
    "Cauchy, ν=5": (dpp.Cauchy, (5,)),
    "Cauchy, ν=0.5": (dpp.Cauchy, (0.5,)),
    "Bessel, σ=0": (dpp.Bessel, (0,)),
    "power exponential, ν=6": (dpp.PowerExponential, (6,)),
}
TOPS, RHO, SQUARE = (0.25, 0.6, 1), 40, dpp.Box([0, 0], [1, 1])


def error(family, shape, top: float) -> str:
    model = model_of(family, shape, 2, top, RHO)
    exact = WindowDensity(setting_of(model, SQUARE, False), MOST_NODES)
    quick = RadialDensity(model, SQUARE, False, Transform(model))
    patterns = dpp.sample(model, 20, tolerance=1e-2, rng=1)
    gaps = [quick.log_density(x) - exact.log_density(x) for x in patterns]
    return f"{np.sqrt(np.mean(np.square(gaps))):.2f} ({quick.error:.2f})"


if __name__ == "__main__":
    table(
        ["root mean square error (and stated)", *(f"q={top}" for top in TOPS)],
        ([name, *(error(*family, top) for top in TOPS)] for name, family in FAMILIES.items()),
    )
