"""Fast, exact simulation of continuous determinantal point processes.

The names below are the public interface. Modules that start with an underscore are not.
"""

from importlib.util import find_spec as _find_spec

if _find_spec("gpudpp._native") is None:
    raise ImportError(
        f"gpudpp was imported from {__path__[0]}, which has no compiled extension. If that is the "
        "source tree, run Python from another folder, or install with `pip install --editable .`."
    )

from gpudpp._errors import (
    CouplingError,
    DataWarning,
    GpuError,
    GpuWarning,
    InputError,
    ThinBoxWarning,
)
from gpudpp._files.reading import read
from gpudpp._files.windows import read_window
from gpudpp._inference.envelopes import Envelope, envelope
from gpudpp._inference.fitting import Fit, fit
from gpudpp._inference.likelihood import log_likelihood, papangelou
from gpudpp._merging import read_study
from gpudpp._models.base import Model
from gpudpp._models.bessel import Bessel, Sine
from gpudpp._models.cauchy import Cauchy
from gpudpp._models.gaussian import Gaussian
from gpudpp._models.general import Expansion, Kernel
from gpudpp._models.ginibre import Ginibre
from gpudpp._models.matern import Matern
from gpudpp._models.power_exponential import PowerExponential
from gpudpp._models.stationary import Stationary
from gpudpp._models.thinned import Thinned
from gpudpp._patterns import Patterns
from gpudpp._request import VERSION as __version__
from gpudpp._sampling import sample
from gpudpp._spaces.box import Box
from gpudpp._spaces.finite import FiniteSet
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball, Sphere
from gpudpp._statistics.count_law import count_law
from gpudpp._statistics.curves import Curves
from gpudpp._statistics.distribution import CountLaw
from gpudpp._statistics.functions import (
    f_function,
    g_function,
    j_function,
    k_function,
    l_function,
    pcf,
    structure_factor,
)
from gpudpp._statistics.results import Study
from gpudpp._streaming import sample_to, stream
from gpudpp._study import study
from gpudpp._trace import Trace, trace

__all__ = [
    "Ball",
    "Bessel",
    "Box",
    "Cauchy",
    "CountLaw",
    "CouplingError",
    "Curves",
    "DataWarning",
    "Envelope",
    "Expansion",
    "FiniteSet",
    "Fit",
    "Gaussian",
    "Ginibre",
    "GpuError",
    "GpuWarning",
    "InputError",
    "Kernel",
    "Matern",
    "Model",
    "Patterns",
    "Polygon",
    "PowerExponential",
    "Sine",
    "Sphere",
    "Stationary",
    "Study",
    "ThinBoxWarning",
    "Thinned",
    "Trace",
    "__version__",
    "count_law",
    "envelope",
    "f_function",
    "fit",
    "g_function",
    "j_function",
    "k_function",
    "l_function",
    "log_likelihood",
    "papangelou",
    "pcf",
    "read",
    "read_study",
    "read_window",
    "sample",
    "sample_to",
    "stream",
    "structure_factor",
    "study",
    "trace",
]
