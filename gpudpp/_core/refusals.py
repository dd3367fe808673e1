"""The error of a request that other options might bring within reach."""

from gpudpp._core.errors import InputError


class LimitError(InputError):
    """A method cannot serve a request.

    The message suggests no option. _sampling/advice.py adds those that it has seen to work.
    """

    def __init__(self, message: str, alpha: float | None = None, method: str | None = None) -> None:
        """`alpha` is the largest within this limit, and `method` one that was tried at length."""
        super().__init__(message)
        self.alpha, self.method = alpha, method
