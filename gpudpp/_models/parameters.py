"""Models that declare their parameters. Checks, fits, the command's flags and files read that."""

import inspect
from abc import ABCMeta
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cache
from typing import Any, ClassVar, Self
from weakref import WeakValueDictionary

from gpudpp._core import checks
from gpudpp._core.errors import InputError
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


class _TakesQ(ABCMeta):
    """Lets every family, a user's too, take q in place of the parameter that sets its repulsion."""

    def __call__(cls: Any, *values: Any, **named: Any) -> Any:
        if "q" not in named or not _takes_q(cls):
            return super().__call__(*values, **named)
        given = inspect.signature(cls).bind_partial(*values, **named).arguments
        if cls.repulsion in given:
            raise InputError(f"q and {cls.repulsion} both set the repulsion: leave one out.")
        if (q := checks.positive("q", given.pop("q"))) > 1:
            raise InputError(f"q={q:g} is too large: the top eigenvalue of a DPP is at most 1.")
        declared = cls.parameters()
        for name in declared.keys() - {cls.repulsion, *given}:
            if declared[name].is_required:
                raise InputError(f"{cls.__name__} needs {name} as well as q: pass it.")
        if cls.repulsion == "beta":
            return cls(beta=q, **given)
        d = declared["d"].checked("d", given.get("d", cls.d))
        return cls.with_repulsion(q ** (1 / d), **given)

    @property
    def __signature__(cls: Any) -> inspect.Signature:
        _, *declared = inspect.signature(cls.__init__).parameters.values()
        q = inspect.Parameter("q", inspect.Parameter.KEYWORD_ONLY, default=None)
        return inspect.Signature([*declared, q] if _takes_q(cls) else declared)


def _takes_q(family: Any) -> bool:
    is_ready = hasattr(family, "__dataclass_fields__") and family.repulsion
    return bool(is_ready and "q" not in family.parameters())


class Parametric(Isotropic, metaclass=_TakesQ):
    """A frozen dataclass whose fields are `rho`, `alpha`, `d`, or declared by `parameter`.

    `q=`, the top eigenvalue, may stand for `alpha`, or for Ginibre's `beta`.
    """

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
