"""The errors and warnings that gpudpp raises."""

import sys
import warnings
from types import FrameType


class InputError(ValueError):
    """A request is wrong or past a limit. The message names the value and the remedy."""


class UnknownOptionError(InputError, TypeError):
    """A call was given a keyword that it does not have. Python would raise a TypeError."""


class CouplingError(RuntimeError):
    """A chain used up its budget. The whole call fails, since dropping it would bias the law."""


class GpuError(RuntimeError):
    """A GPU was asked for, and is missing, has failed, or cannot take the job."""


class NoGpuError(GpuError):
    """There is no CuPy or no GPU, which `backend="auto"` passes over quietly."""


class GpuWarning(UserWarning):
    """There is a GPU, but it failed, so the CPU is doing the work."""


class ThinBoxWarning(UserWarning):
    """A periodic box is so thin that the mean count is not rho times its volume."""


class DataWarning(UserWarning):
    """Points were read, but something about them or their window may spoil the results."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's line, however deep in gpudpp this is."""
    frame: FrameType | None = sys._getframe()
    level = 1
    inner = "gpudpp.", "contextlib"
    while frame is not None and frame.f_globals.get("__name__", "").startswith(inner):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
