"""Fast, exact simulation of continuous determinantal point processes.

The names below are the public interface. Modules that start with an underscore are not.
"""

from importlib.util import find_spec as _find_spec

if _find_spec("gpudpp._native") is None:
    raise ImportError(
        f"gpudpp was imported from {__path__[0]}, which has no compiled extension. If that is the "
        "source tree, run Python from another folder, or install with `pip install --editable .`."
    )

from gpudpp import _moved as _moved, ensembles as ensembles
from gpudpp._core.errors import (
    CouplingError as CouplingError,
    DataWarning as DataWarning,
    GpuError as GpuError,
    GpuWarning as GpuWarning,
    InputError as InputError,
    ThinBoxWarning as ThinBoxWarning,
)
from gpudpp._core.signatures import show_plainly as _show_plainly
from gpudpp._core.version import VERSION as _VERSION
from gpudpp._files.rasters import read_raster as read_raster
from gpudpp._files.reading import read as read
from gpudpp._files.windows import read_window as read_window
from gpudpp._inference.envelope_tests.envelopes import Envelope as Envelope, envelope as envelope
from gpudpp._inference.fits.comparing import (
    Comparison as Comparison,
    LikelihoodRatio as LikelihoodRatio,
    compare as compare,
    likelihood_ratio as likelihood_ratio,
)
from gpudpp._inference.fits.fitting import Fit as Fit, fit as fit
from gpudpp._inference.hyperuniformity import (
    HyperuniformityTest as HyperuniformityTest,
    hyperuniformity_test as hyperuniformity_test,
)
from gpudpp._inference.likelihood import (
    LogLikelihoods as LogLikelihoods,
    log_likelihood as log_likelihood,
    papangelou as papangelou,
)
from gpudpp._inference.residuals import ResidualCurve as ResidualCurve, Residuals as Residuals
from gpudpp._models.anisotropic import Anisotropic as Anisotropic
from gpudpp._models.base import Isotropic as Isotropic, Model as Model
from gpudpp._models.families.bessel import Bessel as Bessel, Sine as Sine
from gpudpp._models.families.cauchy import Cauchy as Cauchy
from gpudpp._models.families.family import Family as Family
from gpudpp._models.families.gaussian import Gaussian as Gaussian
from gpudpp._models.families.ginibre import Ginibre as Ginibre
from gpudpp._models.families.matern import Matern as Matern
from gpudpp._models.families.poisson import Poisson as Poisson
from gpudpp._models.families.power_exponential import PowerExponential as PowerExponential
from gpudpp._models.families.stationary import Stationary as Stationary
from gpudpp._models.general import Expansion as Expansion, Kernel as Kernel
from gpudpp._models.items.finite import Finite as Finite
from gpudpp._models.model_list import grid as grid
from gpudpp._models.multitype import Multitype as Multitype
from gpudpp._models.parameters import Parameter as Parameter, parameter as parameter
from gpudpp._models.thinned import Thinned as Thinned
from gpudpp._models.trends.raster import Raster as Raster
from gpudpp._patterns.patterns import Patterns as Patterns
from gpudpp._runs.integration import integrate as integrate
from gpudpp._runs.merging import read_study as read_study
from gpudpp._runs.streaming import sample_to as sample_to, stream as stream
from gpudpp._runs.study import study as study
from gpudpp._sampling.drawing import sample as sample
from gpudpp._sampling.trace import States as States, Trace as Trace, trace as trace
from gpudpp._spaces.box import Box as Box, Space as Space
from gpudpp._spaces.finite import FiniteSet as FiniteSet, Items as Items
from gpudpp._spaces.part import Part as Part
from gpudpp._spaces.polygon import Polygon as Polygon
from gpudpp._spaces.round import Ball as Ball, Sphere as Sphere
from gpudpp._statistics.count_law import count_law as count_law
from gpudpp._statistics.distribution import CountLaw as CountLaw
from gpudpp._statistics.gaps import (
    ContinuousLaw as ContinuousLaw,
    gap_probability as gap_probability,
    largest_law as largest_law,
    smallest_law as smallest_law,
    spacing_law as spacing_law,
)
from gpudpp._statistics.prediction import Prediction as Prediction, predict as predict
from gpudpp._statistics.study.measures import batched as batched
from gpudpp._statistics.study.results import (
    Estimate as Estimate,
    PooledCurve as PooledCurve,
    PooledValue as PooledValue,
    Study as Study,
)
from gpudpp._statistics.study.studies import Studies as Studies
from gpudpp._statistics.summaries.curves import Curves as Curves
from gpudpp._statistics.summaries.directions import fry_plot as fry_plot
from gpudpp._statistics.summaries.functions import (
    f_function as f_function,
    g_function as g_function,
    j_function as j_function,
    k_function as k_function,
    l_function as l_function,
    number_variance as number_variance,
    pcf as pcf,
    structure_factor as structure_factor,
)
from gpudpp._statistics.summaries.hyperuniformity import (
    plot_hyperuniformity as plot_hyperuniformity,
)

__version__ = _VERSION
__all__ = ["__version__", *(name for name in dir() if not name.startswith("_"))]
for _name in __all__:
    _show_plainly(globals()[_name])
