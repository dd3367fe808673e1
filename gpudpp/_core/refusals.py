"""The error of a request that other options might bring within reach."""

from gpudpp._core.errors import InputError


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
