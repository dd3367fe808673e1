"""The models that have a name, for the command and for files."""

from typing import Any

from gpudpp._models.bessel import Bessel, Sine
from gpudpp._models.cauchy import Cauchy
from gpudpp._models.gaussian import Gaussian
from gpudpp._models.ginibre import Ginibre
from gpudpp._models.matern import Matern
from gpudpp._models.poisson import Poisson
from gpudpp._models.power_exponential import PowerExponential

FAMILIES: dict[str, Any] = {
    "gaussian": Gaussian,
    "matern": Matern,
    "cauchy": Cauchy,
    "bessel": Bessel,
    "power-exponential": PowerExponential,
    "ginibre": Ginibre,
    "sine": Sine,
    "poisson": Poisson,
}
