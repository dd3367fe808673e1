"""The errors and warnings that gpudpp raises."""


class InputError(ValueError):
    """A request that is wrong or past a limit. The message names the value and the remedy."""


class CouplingError(RuntimeError):
    """A chain used up its budget. The whole call fails, since dropping it would bias the law."""


class ThinBoxWarning(UserWarning):
    """A periodic box is so thin that the mean count is not rho times its volume."""
