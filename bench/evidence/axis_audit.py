"""The audit along an axis: each verdict of `sample` again, by a solve that reaches much further."""

from dataclasses import replace
from unittest import mock

import numpy as np
from timing import model_of, table

import gpudpp as dpp
from evidence.probe import compiled_call
from gpudpp._engines import axis_packing
from gpudpp._engines.reference.axis import candidates
from gpudpp._plan.axis.plan import plan_axis
from gpudpp._plan.axis.slack import Gaps
from gpudpp._stream.seeds import key_from

ALLOWED, WIDER = 0.1, 1.3
_POINTS_AT_ONCE = 200_000
SHAPES = {
    "Gaussian": (dpp.Gaussian, ()),
    "Matérn 0.5": (dpp.Matern, (0.5,)),
    "Matérn 5": (dpp.Matern, (5,)),
    "Cauchy 0.5": (dpp.Cauchy, (0.5,)),
    "Cauchy 5": (dpp.Cauchy, (5,)),
    "Bessel 4": (dpp.Bessel, (4,)),
    "power exponential 3": (dpp.PowerExponential, (3,)),
    "power exponential 10": (dpp.PowerExponential, (10,)),
}
TOPS = (0.125, 0.5, 0.75, 1)  # at these no point is thinned away
BETAS = (1 / 64, 0.125, 0.25, 0.5, 0.625)


def audited(model, seconds: float, least: int) -> np.ndarray | None:
    """Return the decisions, those that differ, the worst gap over the slack, and the mean gap past
    the reach over the recorded one. It is None for a model that the method refuses."""
    d, options = model.d, {"method": "axis", "backend": "cpu", "workers": 1, "progress": False}
    try:
        dpp.sample(model, 0, **options)
    except dpp.InputError:
        return None
    tables = plan_axis(model, dpp.Box([0] * d, [1] * d), 1e-6).tables
    wider = replace(tables)
    vars(wider)["reach"] = reach = WIDER * tables.reach
    shared, near = axis_packing.shared_tables(wider, False), tables.points_within(reach)
    near *= 2 if tables.is_complex else 1
    quota = max(least, int(seconds / (3e-6 + 3e-8 * near**2 + 3e-11 * near**3)))
    # The model's intensity is its top eigenvalue, so its unit of length is the tables'.
    across = 2 * reach + min(4 * reach, (quota / tables.spectrum.bound) ** (1 / d))
    each = tables.spectrum.bound * (across - 2 * reach) ** (d - 1)
    along = reach + min(quota / each, _POINTS_AT_ONCE / model.rho / across ** (d - 1))
    window = dpp.Box([0] * d, [across] * (d - 1) + [along])
    plan, gaps = plan_axis(model, window, 1e-6), tables.gaps
    domain, slacks = (
        shared.variants(plan.layout, window)["domain"],
        gaps.slack[gaps.r <= tables.reach],
    )
    totals, replicate = np.zeros(4), 0
    while totals[0] < quota:
        points = dpp.sample(model, window=window, rng=1, first=replicate, **options).points
        points = points[np.argsort(points[:, -1])]
        drawn = candidates(plan, key_from(1), replicate, 0, np.zeros((0, 4)))
        upper = [across - reach] * (d - 1) + [along]
        is_inner = ((drawn.locations > reach) & (drawn.locations < upper)).all(axis=1)
        places, marks = drawn.locations[is_inner], drawn.marks[is_inner]
        found, step = np.zeros((len(marks), 3)), float(gaps.r[1] - gaps.r[0])
        arrays = points, len(points), places, marks, len(marks), reach, slacks, len(slacks), step
        compiled_call("axis_audit", "audit_axis", d, domain, shared.reals, *arrays, found)
        weights = np.array([1, 1j, np.pi])[:d]  # so that a location is one number
        is_in = np.isin((places * weights).sum(axis=1), (points * weights).sum(axis=1))
        differing = np.count_nonzero(is_in != (found[:, 0] >= marks))
        totals += len(marks), differing, 0, found[:, 2].sum()
        totals[2], replicate = max(totals[2], found[:, 1].max(initial=0)), replicate + 1
    totals[3] /= totals[0] * max(tables.dropped, 1e-8)
    return totals


def run(pool, quick: bool) -> bool:
    seconds, least, wanted = (0.02, 100, 10**4) if quick else (4.0, 150, 10**7)
    settings = [(d, name, top) for d in (1, 2, 3) for name in SHAPES for top in TOPS]
    settings = [s for s in settings[::7] if s[0] < 3 or s[2] < 1] if quick else settings
    settings += [(2, "Ginibre", beta) for beta in ((0.25,) if quick else BETAS)]

    def audit(d: int, name: str, top: float) -> np.ndarray | None:
        if name == "Ginibre":
            return audited(dpp.Ginibre(top, top), 5 * seconds, least)
        return audited(model_of(*SHAPES[name], d, top, top), seconds, least)

    found = []

    def row(setting: tuple, totals: np.ndarray | None) -> list:
        found.append(totals)
        if totals is None:
            return [*setting, "refused", "", ""]
        return [*setting, f"{totals[0]:,.0f}", f"{totals[2]:.2g}", f"{totals[3]:.1g}"]

    header = ["d", "family", "q", "decisions", "gap over slack", "gap past reach over `dropped`"]
    table(header, map(row, settings, pool.map(lambda setting: audit(*setting), settings)))
    served = np.array([totals for totals in found if totals is not None])
    (decisions, differing), (worst, beyond) = served[:, :2].sum(axis=0), served[:, 2:].max(axis=0)
    print(
        f"{decisions:,.0f} decisions; {differing:.0f} differ; the worst gap is {worst:.3f} of the "
        f"slack (at most {ALLOWED}); the mean gap past the reach is up to {beyond:.2f} of `dropped`"
    )
    sound = Gaps.distances
    with mock.patch.object(Gaps, "distances", lambda gaps, m, reach: sound(gaps, 1e4 * m, reach)):
        control = audited(model_of(dpp.Gaussian, (), 2, 0.875, 0.875), 0, 5000)
    print(f"with a slack 10,000 times too small, {control[1]:.0f} of {control[0]:,.0f} differ")
    return (
        decisions >= wanted and not differing and worst < ALLOWED and beyond < 1 and control[1] > 0
    )
