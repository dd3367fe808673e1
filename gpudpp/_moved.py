"""A pickle names the modules of the release that wrote it, so their names must still import."""

import sys

from gpudpp import _patterns, _sampling
from gpudpp._core import errors
from gpudpp._patterns.patterns import Patterns
from gpudpp._runs import merging, streaming, study
from gpudpp._sampling import drawing, trace

for module in (errors, merging, streaming, study, trace):
    sys.modules["gpudpp._" + module.__name__.rpartition(".")[2]] = module
vars(_patterns)["Patterns"] = Patterns
vars(_sampling)["sample"] = drawing.sample
