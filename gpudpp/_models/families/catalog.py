"""The models that have a name, for the command and for files."""

from typing import Any

from gpudpp._models.families.bessel import Bessel, Sine
from gpudpp._models.families.cauchy import Cauchy
from gpudpp._models.families.gaussian import Gaussian
from gpudpp._models.families.ginibre import Ginibre
from gpudpp._models.families.matern import Matern
from gpudpp._models.families.poisson import Poisson
from gpudpp._models.families.power_exponential import PowerExponential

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
