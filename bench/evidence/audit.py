"""The audit of screening: every verdict again, by a solve against the whole torus."""

import itertools
from unittest import mock

import numpy as np
from timing import model_of, table

import gpudpp as dpp
from evidence.probe import call
from gpudpp._engines.capacity import Capacity
from gpudpp._plan import plan, torus_layout
from gpudpp._plan.tables import screening

FAMILIES = {
    "Gaussian": (dpp.Gaussian, ()),
    "Matérn 0.5": (dpp.Matern, (0.5,)),
    "Matérn 5": (dpp.Matern, (5,)),
    "Cauchy 0.5": (dpp.Cauchy, (0.5,)),
    "Cauchy 5": (dpp.Cauchy, (5,)),
}
TOPS = (0.25, 0.5, 0.75, "limit")
ALLOWED = 0.1


def plan_for(name: str, d: int, top):
    """On a torus with several times the neighbours that a decision takes in, up to 400 events."""
    family, shape = FAMILIES[name]
    top = torus_layout.coupling_limit(model_of(family, shape, d, 1)) if top == "limit" else top
    model = model_of(family, shape, d, top)
    large = plan.make_plan(model, dpp.Box([0] * d, [300 ** (1 / d)] * d), True, 1e-6)
    events = np.clip(3 * large.neighbours_needed[np.searchsorted(screening.MARGINS, 0.25)], 24, 400)
    side = max((events / large.bound) ** (1 / d), torus_layout.THICK)
    return plan.make_plan(model, dpp.Box([0] * d, [side] * d), True, 1e-6)


def audited(torus, microseconds: float, least: int) -> np.ndarray:
    """The decisions; those that differ; those that left points out; the worst effect / slack."""
    model, events = torus.model, torus.cell_rate * torus.cell_count
    cost = 3 + 0.006 * events**2 * (1, 2, 8)[torus.d - 1] + 3e-5 * events**3
    series = np.zeros(0)
    if torus.d == 1 and getattr(model, "nu", 5) > 1:
        phi = model.spectral_density(np.arange(2**14) / torus.sides[0])
        series = (phi / (1 - phi) * np.append(1, np.full(len(phi) - 1, 2)))[phi > 1e-16]
        cost += 0.01 * events * len(series)
    r, slack = torus.slack.r, screening.SAFETY * torus.slack.values
    # Below this, the rounding of the dense solve would pass for an effect.
    slacks = np.maximum(np.interp(torus.reach("screened"), r**2, slack), 1e-10)
    found, quota = np.zeros(4), max(least, int(microseconds / cost))
    capacity = Capacity(torus.cell_count * 2000, int(2 * events) + 100)
    if not call("audit", "audit", torus, capacity, 1, slacks, series, len(series), quota, found):
        raise RuntimeError(f"a chain of {model} outgrew the audit's arrays")
    return found


def run(pool, quick: bool) -> bool:
    work, least, wanted = (2e4, 20, 10**4) if quick else (7e6, 2000, 10**7)
    settings = list(itertools.product((1, 2, 3), FAMILIES, TOPS[::3] if quick else TOPS))
    if quick:
        settings = [(d, name, top) for d, name, top in settings if d == 1 or top != "limit"]
    found = pool.map(lambda s: audited(plan_for(s[1], s[0], s[2]), work, least), settings)
    found = dict(zip(settings, found, strict=True))
    tops = dict.fromkeys(top for *_, top in settings)

    def cell(setting):
        return f"{found[setting][3]:.2g} of {found[setting][0]:,.0f}" if setting in found else ""

    table(
        ["d", "family", *(f"q={top}" for top in tops)],
        (
            [*key, *(cell((*key, top)) for top in tops)]
            for key in dict.fromkeys(s[:2] for s in settings)
        ),
    )
    (decisions, differing, screened, _), worst = (
        sum(found.values()),
        max(f[3] for f in found.values()),
    )
    print(
        f"{decisions:,.0f} decisions, {screened:,.0f} of which left points out; {differing:.0f} "
        f"differ; the largest effect is {worst:.3f} of the slack (at most {ALLOWED})"
    )
    plan.make_plan.cache_clear()
    with mock.patch.object(screening, "SAFETY", 1e-3):
        control = audited(plan_for("Gaussian", 2, 0.5), 0, 20_000)
    plan.make_plan.cache_clear()
    print(f"with a slack 20,000 times too small: {control[1]:.0f} differ, effect {control[3]:.3g}")
    return decisions >= wanted and not differing and worst < ALLOWED < control[3] and control[1] > 0
