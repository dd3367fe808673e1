"""The errors and warnings that gpudpp raises."""

import sys
import warnings
from types import FrameType


class InputError(ValueError):
    """A request is wrong or past a limit. The message names the value and the remedy."""


class UnknownOptionError(InputError, TypeError):
    """A call was given a keyword that it does not have. Python would raise a TypeError."""


class LimitError(InputError):
    """A method cannot serve a request.

    The message suggests no option. _sampling/advice.py adds those that it has seen to work.
    """

    def __init__(
        self, message: str, alpha: float | None = None, is_of_points: bool = False
    ) -> None:
        """`alpha` is the largest that is within this limit, if a lower one would be.

        A refusal of the given points is shown before those of the model, which is harder to change.
        """
        super().__init__(message)
        self.alpha, self.is_of_points = alpha, is_of_points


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
