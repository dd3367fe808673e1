"""Models that declare their parameters. Checks, fits, the command's flags and files read that."""

from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cache
from typing import Any, ClassVar, Self
from weakref import WeakValueDictionary

from gpudpp._core import checks
from gpudpp._models.base import Isotropic
from gpudpp._spaces.box import MOST_AXES

# Every such class by its name, so that a file can bring one back.
DEFINED: WeakValueDictionary[str, Any] = WeakValueDictionary()


@dataclass(frozen=True)
class Parameter:
    """The declaration of one parameter of a family."""

    about: str
    limits: tuple[float, float] | None = None  # if not just any positive number
    fitted: tuple[float, float] | None = None  # the range that a fit searches, for a shape
    default: Any = field(default_factory=lambda: MISSING)

    @property
    def is_required(self) -> bool:
        return self.default is MISSING

    def checked(self, name: str, value: object) -> Any:
        """Return the value in its plain form, and refuse one outside the limits."""
        if name == "d":
            return checks.whole(name, value, 1, MOST_AXES)
        value = checks.positive(name, value) if name in ("rho", "alpha") else value
        return value if self.limits is None else checks.between(name, value, *self.limits)


STANDARD = {
    "rho": Parameter("points per unit volume", (1e-60, 1e60)),
    "alpha": Parameter("range of the repulsion, or max for the largest"),
    "d": Parameter("dimension (default: the window's, or 2)"),
}


def parameter(
    low: float,
    high: float,
    *,
    fitted: tuple[float, float] | None = None,
    default: Any = MISSING,
    about: str = "shape",
) -> Any:
    """Declare a field of a `Family` as a shape parameter, with values from `low` to `high`.

    `fit` searches all of that range, or only the part that is `fitted`.
    """
    declared = Parameter(about, (low, high), fitted or (low, high))
    return field(default=default, metadata={"parameter": declared})


class Parametric(Isotropic):
    """A frozen dataclass whose fields are `rho`, `alpha`, `d`, or declared by `parameter`."""

    repulsion: ClassVar[str | None] = None  # the parameter that runs from Poisson to the bound

    def __init_subclass__(cls) -> None:
        DEFINED[cls.__name__] = cls

    def __post_init__(self) -> None:
        for name, declared in self.parameters().items():
            object.__setattr__(self, name, declared.checked(name, getattr(self, name)))

    @classmethod
    @cache
    def parameters(cls) -> "dict[str, Parameter]":
        """Return the declared parameters, by name."""
        return {
            entry.name: replace(declared, default=entry.default)
            for entry in fields(cls)  # type: ignore[arg-type]
            if (declared := entry.metadata.get("parameter") or STANDARD.get(entry.name))
        }

    @classmethod
    def with_repulsion(cls, share: float, /, **others: Any) -> Self:
        """Return the model whose range is this share of the largest that the `others` allow."""
        raise NotImplementedError

    @classmethod
    def _checked(cls, **values: Any) -> list[Any]:
        return [cls.parameters()[name].checked(name, value) for name, value in values.items()]


def standardized(model: Isotropic) -> tuple[Any, float]:
    """Return the model that stands for all that differ only in scale and repulsion, so that they
    share tables, and the length of its unit."""
    if not isinstance(model, Parametric) or model.repulsion is None:
        return model, 1.0
    others = {name: getattr(model, name) for name in model.parameters() if name != model.repulsion}
    unit = (getattr(model, "top_eigenvalue") / model.rho) ** (1 / model.d)  # noqa: B009
    return model.with_repulsion(1, **others | {"rho": 1.0}), unit
