"""The errors and warnings that gpudpp raises."""


class InputError(ValueError):
    """A request that is wrong or past a limit. The message names the value and the remedy."""


class CouplingError(RuntimeError):
    """A chain used up its budget. The whole call fails, since dropping it would bias the law."""


class GpuError(RuntimeError):
    """A GPU was asked for, and is missing, has failed, or cannot take the job."""


class NoGpuError(GpuError):
    """There is no CuPy or no card, which `backend="auto"` passes over quietly."""


class GpuWarning(UserWarning):
    """There is a card, but it failed, so the CPU is doing the work."""


class ThinBoxWarning(UserWarning):
    """A periodic box is so thin that the mean count is not rho times its volume."""


class DataWarning(UserWarning):
    """Points were read, but something about them or their window may spoil the results."""
