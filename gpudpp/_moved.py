"""The migration of pickles, which name the modules of the release that wrote them."""

import sys
from importlib import import_module

from gpudpp import _patterns, _sampling
from gpudpp._patterns.patterns import Patterns
from gpudpp._sampling.drawing import sample

# From the start of an old name to that of today's, and the ends that follow both.
_MOVED = {
    ("_", "_core."): "errors",
    ("_", "_runs."): "merging streaming study",
    ("_", "_sampling."): "trace",
    ("_files.", "_files.results."): "values",
    ("_inference.", "_inference.envelope_tests."): "envelopes statistic",
    ("_inference.", "_inference.fits."): "comparing criteria fitted fitting search",
    ("_inference.", "_inference.trends."): "intensity",
    ("_models.", "_models.families."): (
        "bessel cauchy family gaussian ginibre hankel matern mixture poisson power_exponential "
        "stationary"
    ),
    ("_models.", "_models.items."): "finite",
    ("_models.", "_models.trends."): "formula raster trend",
    ("_models.several", "_models.model_list"): "",
    ("_statistics.", "_statistics.study."): "kept measures results studies",
    ("_statistics.", "_statistics.summaries."): (
        "cross curves distance_summaries functions groups hyperuniformity number_variance "
        "pair_summaries scattering summary"
    ),
}

for (old, new), ends in _MOVED.items():
    for end in ends.split(" "):
        sys.modules[f"gpudpp.{old}{end}"] = import_module(f"gpudpp.{new}{end}")
vars(_patterns)["Patterns"] = Patterns
vars(_sampling)["sample"] = sample
