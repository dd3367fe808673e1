"""Which expansion serves a model in a window."""

from dataclasses import dataclass
from functools import lru_cache
from typing import cast

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.refusals import LimitError
from gpudpp._models.base import (
    Isotropic,
    Model,
    SpectralModel,
    has_spectrum,
    is_isotropic,
    sphere_area,
)
from gpudpp._models.families.family import has_mixture, mixture_of
from gpudpp._models.families.ginibre import Ginibre
from gpudpp._models.general import Expansion
from gpudpp._models.items.finite import Finite
from gpudpp._plan import version_2
from gpudpp._plan.independent_parts import far_plots
from gpudpp._plan.torus_layout import MOST_SPECTRAL_POINTS, image_error, padding, tries_nystrom
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.round import disc_round
from gpudpp._spectra import mirrored, nystrom
from gpudpp._spectra.basis import Basis, FiniteBasis, check_size
from gpudpp._spectra.disc import DiscBasis
from gpudpp._spectra.fourier import FourierBasis
from gpudpp._spectra.items import ItemBasis
from gpudpp._spectra.landmarks import LandmarkBasis
from gpudpp._spectra.polar import PolarBasis


@dataclass(frozen=True)
class Needs:
    """What a request asks of its expansion."""

    periodic: bool
    tolerance: float
    latest: int  # the highest stream version that may serve
    is_finite: bool = False  # whether it must have finitely many terms
    is_whole: bool = False  # whether one must serve all of the window
    on_gpu: bool = False  # which has its own limit on the points


@dataclass(frozen=True)
class Bases:
    """One for the window, or one for each of the `boxes` round its far plots."""

    each: tuple[Basis, ...]
    error: float
    version: int = 1  # the lowest that gives these
    boxes: tuple[Box, ...] = ()


@lru_cache(maxsize=8)
def bases_for(model: Model, window: Space, needs: Needs) -> Bases:
    """Expansions on spaces that hold the window."""
    may_part = needs.latest > 1 and not (needs.is_whole or needs.is_finite)
    if may_part and len(plots := plots_drawn(model, window, needs.tolerance)) > 1:
        each = tuple(_basis(model, plot, needs)[0] for plot in plots)
        error = max(needs.tolerance, *(basis.error for basis in each))
        return Bases(each, error, 2, tuple(plot.bounds for plot in plots))
    basis, version = _basis(model, window, needs)
    return Bases((basis,), basis.error, version)


def plots_drawn(model: Model, window: Space, tolerance: float) -> list[Space]:
    """Those that stream version 2 draws one by one, or else the window."""
    if is_isotropic(model) and len(plots := far_plots(model, window, tolerance)) > 1:
        whole, *each = (points_drawn(model, own, tolerance) for own in (window, *plots))
        # If a plot's own padding is too much, one expansion in the window may serve better.
        is_padded = not tries_nystrom(each[0], model.rho * plots[0].volume)
        if (
            is_padded
            or not has_spectrum(model)
            or version_2.nystrom_is_slow(model, window, tolerance)
        ):
            return (
                plots if version_2.draws_apart(whole, each, model.rho * window.volume) else [window]
            )
    return [window]


def points_drawn(model: Isotropic, window: Space, tolerance: float) -> float:
    """On the padded torus, or in Ginibre's disc."""
    space = padded_torus(model, window.bounds, tolerance)[0] if has_spectrum(model) else None
    if model.eigenfunctions_on == "discs":
        return model.rho * disc_round(window).volume
    return np.inf if space is None else model.rho * space.volume


def _basis(model: Model, window: Space, needs: Needs) -> tuple[Basis, int]:
    """And its stream version."""
    if model.eigenfunctions_on == "space":
        return nystrom.of_expansion(cast(Expansion, model)), 1
    if model.eigenfunctions_on == "items":
        return _of_items(cast(Finite, model), needs), 1
    if model.eigenfunctions_on == "discs":
        ginibre, disc = cast(Ginibre, model), disc_round(window)
        points = ginibre.rho * disc.volume
        check_size(0 if needs.on_gpu else points, is_complex=True, modes=points / ginibre.beta)
        return DiscBasis(ginibre, disc), 1
    if not has_spectrum(model) or (needs.is_finite and not needs.periodic):
        return nystrom.within_tolerance(model.matrix, window, needs.tolerance), 1
    if needs.periodic:
        return _on_torus(model, window.bounds, 0.0, needs), 1

    torus, error = padded_torus(model, window.bounds, needs.tolerance)
    points = np.inf if torus is None else model.rho * torus.volume
    if tries_nystrom(points, model.rho * window.volume):
        try:
            return _in_window(model, window, needs, points <= MOST_SPECTRAL_POINTS)
        except InputError:
            if points > MOST_SPECTRAL_POINTS:
                raise
    assert torus is not None
    return _on_torus(model, torus, error, needs), 1


def _of_items(model: Finite, needs: Needs) -> ItemBasis:
    return ItemBasis.of(model._spectrum, model.space, model._most_rank, not needs.is_finite)


def _on_torus(model: SpectralModel, torus: Box, error: float, needs: Needs) -> Basis:
    check_size(0 if needs.on_gpu else model.rho * torus.volume)
    basis = FourierBasis(model.spectral_density, torus, model._has_our_spectrum)
    if basis.error > needs.tolerance:
        raise LimitError(
            f"tolerance={needs.tolerance:g} is out of reach for the spectral sampler: {model} has "
            f"a share of {basis.error:.2g} of its points in waves too short for float64."
        )
    if not needs.is_finite and (table := basis.far_table) is not None:
        error += table.error * basis.totals[-1] / max(basis.mean, 1e-300)
    basis.error += error
    return basis.truncated(needs.tolerance) if needs.is_finite else basis


def _in_window(
    model: SpectralModel, window: Space, needs: Needs, can_pad: bool
) -> tuple[FiniteBasis, int]:
    """Eigenfunctions that are found numerically, where padding would cost too much."""
    tolerance = needs.tolerance
    symmetry = version_2.symmetry(model, window, tolerance) if needs.latest > 1 else None
    may_reach = _may_reach(model, window, tolerance)
    if symmetry and version_2.nystrom_is_slow(model, window, tolerance):
        if (found := _by_symmetry(model, window, symmetry, tolerance)).error <= tolerance:
            return found, 2
        if not may_reach:
            raise nystrom.missed(found, tolerance)
        symmetry = None
    try:
        if not may_reach:
            raise _out_of_reach(model, tolerance)
        basis = nystrom.within_tolerance(model.matrix, window, tolerance)
    except InputError:
        if can_pad or not symmetry:
            raise
        if (found := _by_symmetry(model, window, symmetry, tolerance)).error > tolerance:
            raise nystrom.missed(found, tolerance) from None
        return found, 2
    if isinstance(basis, LandmarkBasis):
        basis.radial = model
    return basis, 1


def _by_symmetry(model: SpectralModel, window: Space, kind: str, tolerance: float) -> FiniteBasis:
    """The first that is within the tolerance, or else the last."""
    for band, nodes in version_2.resolutions(model, window.bounds, tolerance):
        basis = (
            PolarBasis(model, disc_round(window), band, tolerance)
            if kind == "disc"
            else mirrored.basis_in(model, window.bounds, nodes, tolerance)
        )
        if basis.error <= tolerance:
            break
    return basis


def _may_reach(model: SpectralModel, window: Space, tolerance: float) -> bool:
    """False if the waves or the points are clearly too many for Nystrom's method."""
    ball = sphere_area(model.d) / model.d
    highest = (nystrom.MOST_NODES / 2 / window.volume / ball) ** (1 / model.d)
    return not (
        model.rho * window.volume > nystrom.MOST_MEAN
        or model.intensity_beyond(highest) > 10 * tolerance * model.rho
        or version_2.nystrom_is_hopeless(model, window, tolerance)
    )


def _out_of_reach(model: SpectralModel, tolerance: float) -> LimitError:
    return LimitError(
        f"tolerance={tolerance:g} is out of reach for {model} in this window: the kernel falls too "
        "slowly to pad, and has too many eigenfunctions to find. Use a smaller window."
    )


def padded_torus(model: SpectralModel, box: Box, tolerance: float) -> tuple[Box | None, float]:
    """A torus on which the box sees K within the tolerance, if one is near, and its error."""
    if has_mixture(model):
        sides = box.sides + padding(model, box.sides, tolerance)
        return Box(box.lower, box.lower + sides), image_error(
            mixture_of(model), box.sides, sides
        ) / model.rho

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
