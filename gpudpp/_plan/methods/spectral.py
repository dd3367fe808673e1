"""What the spectral sampler offers: one offer for each basis that serves a model in a window."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import cast

import numpy as np

from gpudpp._core.errors import LimitError
from gpudpp._models.base import Model, SpectralModel, has_spectrum, is_isotropic
from gpudpp._models.ensembles.ensemble import Ensemble
from gpudpp._models.families.family import has_mixture
from gpudpp._models.families.ginibre import Ginibre
from gpudpp._models.general import Expansion
from gpudpp._models.items.finite import Finite
from gpudpp._models.multitype import Multitype
from gpudpp._plan import costs
from gpudpp._plan.independent_parts import far_plots
from gpudpp._plan.methods.numerical import numerical_offers
from gpudpp._plan.methods.offer import Bases, Bidder, Offer, Task, basis_offer
from gpudpp._plan.tori import tori_of
from gpudpp._spaces.box import MOST_AXES, Box
from gpudpp._spaces.round import disc_round
from gpudpp._spectra import ensembles
from gpudpp._spectra.basis import MOST_POINTS, Basis, check_size
from gpudpp._spectra.disc import DiscBasis
from gpudpp._spectra.fourier import FourierBasis
from gpudpp._spectra.items import ItemBasis
from gpudpp._spectra.numerical import nystrom
from gpudpp._spectra.numerical.conditional import Conditional
from gpudpp._spectra.typed import TypedBasis
from gpudpp._spectra.wide_torus import WideTorusBasis

Offering = Callable[[Task], Iterable[Offer]]


def finite_offers(task: Task) -> Iterator[Offer]:
    """The general sweep needs one basis of finitely many terms."""
    model = task.model
    if task.periodic:
        (whole,) = _closed_form(task)
        finite = basis_offer(
            "fourier", lambda: whole.build().each[0].truncated(task.tolerance)
        ).build
        yield replace(whole, build=lambda: replace(finite(), mean_count=whole.build().mean_count))
    elif model.eigenfunctions_on:
        yield from _closed_form(task)
    else:
        yield _by_landmarks(task)


@lru_cache(maxsize=8)
def _closed_form(task: Task) -> list[Offer]:
    model = task.model
    if model.eigenfunctions_on == "space":
        return [basis_offer("expansion", partial(nystrom.of_expansion, cast(Expansion, model)))]
    if isinstance(model, Finite):
        return [
            basis_offer(
                "items", lambda: ItemBasis.of(model._spectrum, model.space, model._most_rank)
            )
        ]
    if isinstance(model, Conditional):
        return [
            basis_offer("conditional", model.basis, model.planning_seconds(), 1e-4 * task.points)
        ]
    if isinstance(model, Multitype):
        return _on_padded_torus(model, task)
    if isinstance(model, Ensemble):
        check_size(model.n)
        each = costs.disc_seconds(model.n)
        return [_sized("ensemble", partial(ensembles.basis_of, model), task, model.n, each)]
    if model.eigenfunctions_on == "discs":
        ginibre, disc = cast(Ginibre, model), disc_round(task.window)
        points = ginibre.rho * disc.volume
        check_size(0, modes=points / ginibre.beta)
        in_disc = partial(DiscBasis, ginibre, disc)
        return [_sized("ginibre disc", in_disc, task, points, costs.disc_seconds(points))]
    assert has_spectrum(model)
    return _on_padded_torus(model, task)


@lru_cache(maxsize=8)
def _numerical(task: Task) -> list[Offer]:
    if has_spectrum(task.model):
        return numerical_offers(task.model, task.window, task.tolerance)
    return [_by_landmarks(task)]


def _offers(offering: Offering, task: Task) -> Iterator[Offer]:
    yield from _in_plots(offering, task)
    yield from offering(task)


def _in_plots(offering: Offering, task: Task) -> Iterator[Offer]:
    """Offer each basis that serves all of a window's far plots, to draw them one by one."""
    if task.is_conditioned or not is_isotropic(task.model):
        return
    if len(plots := far_plots(task.model, task.window, task.tolerance)) == 1:
        return
    boxes = tuple(plot.bounds for plot in plots)

    def joined(parts: list[Offer]) -> Bases:
        each = tuple(part.build().each[0] for part in parts)
        error = max(task.tolerance, *(basis.error for basis in each))
        return Bases(each, error, sum(basis.mean for basis in each), boxes)

    by_basis: dict[str | None, list[Offer]] = {}
    with suppress(LimitError):
        for offer in (offer for plot in plots for offer in offering(replace(task, window=plot))):
            by_basis.setdefault(offer.basis, []).append(offer)
    for name, parts in by_basis.items():
        if len(parts) == len(plots):
            yield Offer(
                cache(partial(joined, parts)),
                sum(part.planning_seconds for part in parts),
                sum(part.pattern_seconds for part in parts),
                f"{name} in plots",
                max(part.padding for part in parts),
            )


def _sized(name: str, build: Callable[[], Basis], task: Task, points: float, each: float) -> Offer:
    """A pattern that only a GPU can hold comes last, so that the backend changes no choice."""
    if points > MOST_POINTS and not task.on_gpu:
        check_size(points)
    planning = costs.CLOSED_FORM_PLANNING if points <= MOST_POINTS else np.inf
    return basis_offer(name, build, planning, each + costs.given_seconds(task.given))


def _on_padded_torus(model: SpectralModel | Multitype, task: Task) -> list[Offer]:
    """Offer waves, on the window if it is periodic, and else on a torus round it if one will do."""
    box, is_typed = task.window.bounds, isinstance(model, Multitype)
    torus, padding_error = (
        (box, 0.0) if task.periodic else _padded_torus(model._core, box, task.tolerance)
    )
    if torus is None and is_typed:
        raise LimitError(f"the kernel of {model} falls too slowly for a torus to stand for space.")
    if torus is None:
        return []

    def build() -> Basis:
        basis = _waves(model, torus)
        if basis.error > task.tolerance:
            raise LimitError(
                f"tolerance={task.tolerance:g} is out of reach for the spectral sampler: {model} "
                f"has a share of {basis.error:.2g} of its points in waves too short for float64."
            )
        if isinstance(basis, FourierBasis) and (table := basis.far_table) is not None:
            basis.error += table.error * basis.totals[-1] / max(basis.mean, 1e-300)
        basis.error += padding_error
        return basis

    points = model.rho * torus.volume
    name = "typed fourier" if is_typed else "fourier" if task.periodic else "padded fourier"
    offer = _sized(name, build, task, points, costs.fourier_seconds(points))
    return [replace(offer, padding=float((torus.sides - box.sides).max()))]


def _by_landmarks(task: Task) -> Offer:
    build = partial(nystrom.within_tolerance, task.model.matrix, task.window, task.tolerance)
    return basis_offer("landmarks", build)


def _waves(model: SpectralModel | Multitype, torus: Box) -> Basis:
    if isinstance(model, Multitype):
        return TypedBasis(model, torus)
    kind = WideTorusBasis if torus.d > 3 else FourierBasis
    return kind(model.spectral_density, torus, model._has_our_spectrum)


def _padded_torus(model: SpectralModel, box: Box, tolerance: float) -> tuple[Box | None, float]:
    """Return a torus on which the box sees K within the tolerance, if any, and its error."""
    if has_mixture(model):
        tori = tori_of([model], box, False, tolerance)
        return tori.box_of(0), float(tori.errors[0])

    r = np.linspace(0, 60 * model.rho ** (-1 / model.d), 1201)
    envelope = np.maximum.accumulate(np.abs(model.kernel(r))[::-1])[::-1] / model.rho
    if envelope[len(r) // 2] < tolerance / 1000:
        shells = np.arange(1, 100)
        images = (2 * shells + 1) ** model.d - (2 * shells - 1) ** model.d
        for pad in r[1 : len(r) // 2]:
            nearest = pad + (shells - 1) * (pad + box.sides.min())
            if (error := float(images @ np.interp(nearest, r, envelope, right=0))) <= tolerance:
                return Box(box.lower, np.add(box.upper, pad)), error
    return None, np.inf


def _has_closed_form(model: Model, periodic: bool) -> bool:
    return model.has_spectral_density or model.eigenfunctions_on not in (None, "items")


def _needs_quadrature(model: Model, periodic: bool) -> bool:
    return not (periodic or model.eigenfunctions_on or model.is_poisson)


_spectral = partial(Bidder, "spectral", "the models that have eigenfunctions")
CLOSED_FORM = _spectral(
    _has_closed_form, partial(_offers, _closed_form), costs.least_closed_form, most_axes=MOST_AXES
)
NUMERICAL = _spectral(_needs_quadrature, partial(_offers, _numerical), costs.least_numerical)
