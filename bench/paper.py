"""Redraw the five figures of Decreusefond, Flint and Low (2013), and test three of its claims.

    python bench/paper.py [--out docs/paper] [--replicates 500 1000000]

As there, the window is the periodic unit square, rho is 50, and nu is 5.
"""

import argparse
import itertools
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from timing import PAPER, PAPER_MODELS, half_repulsive, table

import gpudpp as dpp
from gpudpp._plan.plan import make_plan

MODELS = PAPER_MODELS | {"Gaussian": half_repulsive(dpp.Gaussian, 50)}
TORUS = {"periodic": True, "rng": 1, "progress": False}
# spatstat's rule for one pattern. The paper does not give its own.
BANDWIDTH = 0.15 / 50**0.5


def drawn(path: Path, rows: int, columns: int, draw) -> None:
    figure = Figure(figsize=(3.9 * columns, 3.4 * rows), layout="constrained")
    draw(figure.subplots(rows, columns, squeeze=False))
    figure.savefig(path, dpi=90)


def processes(axes) -> None:
    path = dpp.trace(PAPER, periodic=True, rng=1)
    styles = {
        "D": (path.dominating, "+", "grey"),
        "U": (path.upper, "o", "C0"),
        "L": (path.lower, ".", "C3"),
    }
    for ax, jump in zip(axes.flat, (0, 25, 50), strict=True):
        for name, (states, marker, colour) in styles.items():
            hollow = {"markerfacecolor": "none", "markersize": 9} if name == "U" else {}
            ax.plot(
                *states[jump].T,
                marker,
                color=colour,
                label=f"{name}: {len(states[jump])}",
                **hollow,
            )
        ax.set(title=f"jump {jump}", xlim=(0, 1), ylim=(0, 1), aspect="equal")
        ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, -0.08),
            ncols=3,
            frameon=False,
            columnspacing=0.5,
        )


def samples(axes) -> None:
    for seed, (ax, (name, model)) in enumerate(zip(axes.flat, MODELS.items(), strict=True)):
        dpp.sample(model, periodic=True, rng=seed).plot(ax).set_title(name)


def times_of(model, replicates: int) -> np.ndarray:
    batches = dpp.stream(model, replicates, method="sweep", **TORUS)
    return np.concatenate(
        [[each.coalescence_times, each.stopping_times] for each in batches], axis=1
    )


def figures(folder: Path, sizes: list[int]) -> None:
    def counts(axes):
        for ax, n in zip(axes.flat, sizes, strict=True):
            dpp.study(PAPER, n, r=[0.1], **TORUS)._plot_counts(ax).set_title(f"{n:,} patterns")

    def correlations(axes):
        r = np.linspace(0, 0.15, 61)
        for ax, (n, name) in zip(axes.flat, itertools.product(sizes, MODELS), strict=True):
            dpp.study(MODELS[name], n, r=r, **TORUS).pcf.plot(ax).set_title(
                f"{name}, {n:,} patterns"
            )

    def times(axes):
        for (left, right), n in zip(axes, sizes, strict=True):
            coalescence, stopping = times_of(PAPER, n)
            left.hist(coalescence, np.arange(0, 14, 0.25), density=True)
            left.set(xlabel="coalescence time", ylabel="density", title=f"{n:,} chains")
            steps = 2 ** np.arange(1, 6)
            right.bar_label(
                right.bar(steps.astype(str), [np.mean(stopping == s) for s in steps]), fmt="%.2g"
            )
            right.set(xlabel="stopping time", ylabel="share", ylim=(0, 1), title=f"{n:,} chains")

    drawn(folder / "processes.png", 1, 3, processes)
    drawn(folder / "samples.png", 1, 3, samples)
    drawn(folder / "counts.png", 1, len(sizes), counts)
    drawn(folder / "correlations.png", len(sizes), 3, correlations)
    drawn(folder / "times.png", len(sizes), 2, times)


def truncated() -> tuple[np.ndarray, np.ndarray]:
    """The fewest modes, in a square, that hold 99.9% of rho, and their eigenvalues."""
    for half in itertools.count():
        modes = np.array(list(itertools.product(range(-half, half + 1), repeat=2)))
        if (values := PAPER.spectral_density(np.linalg.norm(modes, axis=1))).sum() >= 0.999 * 50:
            return modes, values


def bound_and_bias(replicates: int) -> bool:
    modes, values = truncated()
    whole, cut = (
        make_plan(PAPER, dpp.Box([0, 0], [1, 1]), True, 1e-6).bound,
        np.sum(values / (1 - values)),
    )
    print(f"H = {whole:.3f}, and {cut:.3f} with the {len(modes)} modes that hold 99.9% of rho")

    r = np.array([0.002, 0.005, 0.01, 0.02])
    angles = np.pi / 16 * (np.arange(8) + 0.5)
    along = modes @ np.array([np.cos(angles), np.sin(angles)])
    kernels = np.einsum("rma,m->ra", np.cos(2 * np.pi * r[:, None, None] * along), values)
    truncation = 1 - np.mean(kernels**2, axis=1) / values.sum() ** 2 - PAPER.pcf(r)
    curve = dpp.study(PAPER, replicates, r=r, bandwidth=BANDWIDTH, **TORUS).pcf
    columns = (
        r,
        PAPER.pcf(r),
        truncation,
        curve.mean - PAPER.pcf(r),
        curve.theory - PAPER.pcf(r),
        curve.stderr,
    )
    table(
        [
            "r",
            "g",
            "error from truncation",
            "error of the estimate",
            "predicted by smoothing",
            "standard error",
        ],
        (
            [f"{value:.2g}" if i in (0, 2, 5) else f"{value:.4f}" for i, value in enumerate(row)]
            for row in zip(*columns, strict=True)
        ),
    )
    smoothing_explains = np.abs(curve.mean - curve.theory) < 4.5 * curve.stderr
    return abs(cut - 57.5) < 0.1 and smoothing_explains.all()


def growth(folder: Path) -> bool:
    rows = []
    for points, chains in zip(10 ** np.arange(1, 6), (4000, 2000, 400, 100, 20), strict=True):
        model = half_repulsive(dpp.Gaussian, float(points))
        z = make_plan(model, dpp.Box([0, 0], [1, 1]), True, 1e-6).bound
        rows.append(
            [points, chains, np.log(z), *times_of(model, chains).mean(axis=1), z * np.log(z)]
        )
    labels = [
        "lower bound, ln z",
        "mean coalescence time",
        "mean stopping time",
        "upper bound, z ln z",
    ]
    table(
        ["points", "chains", *labels],
        ([f"{a:,}", f"{b:,}", *(f"{x:,.1f}" for x in rest)] for a, b, *rest in rows),
    )
    points, _, *curves = np.array(rows).T

    def draw(axes):
        for label, curve, style in zip(labels, curves, ("--", "o-", "s-", ":"), strict=True):
            axes[0, 0].loglog(points, curve, style, label=label)
        axes[0, 0].set(xlabel="points", ylabel="time")
        axes[0, 0].legend()

    drawn(folder / "growth.png", 1, 1, draw)
    return bool((np.diff(curves, axis=0) > 0).all())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs/paper")
    parser.add_argument("--replicates", type=int, nargs="+", default=[500, 10**6])
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    figures(options.out, options.replicates)
    return not (bound_and_bias(max(options.replicates)) & growth(options.out))


if __name__ == "__main__":
    sys.exit(main())
