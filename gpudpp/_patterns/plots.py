"""Drawing plain arrays. Matplotlib is imported on first use, since that takes a while."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats, Ints
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball, Sphere
from gpudpp._spaces.systems import symbol_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure

_THEORY = "C3"
_MARKERS = "o^s"  # each in ten colours


def new_figure(width: float = 5.5, height: float = 4.0) -> "Figure":
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def pattern(types: Mapping[str, Floats], window: Space, ax: "Axes | None") -> "Axes":
    """Draw a pattern from the points of each type. Unmarked points have the label ""."""
    sphere = window if isinstance(window, Sphere) and (ax is None or ax.name != "3d") else None
    if sphere:
        types = {label: _mapped(sphere.to_degrees(points)) for label, points in types.items()}
        window = Box([-2.02, -1.02], [2.02, 1.02])
    elif window.d > 3:  # which shows its first two coordinates
        types = {label: points[:, :2] for label, points in types.items()}
        window = Box(window.bounds.lower[:2], window.bounds.upper[:2])
    if ax is None:
        figure = new_figure(*(6.5, 3.4) if sphere else (4.5, 1.2 if window.d == 1 else 4.5))
        ax = figure.add_subplot(projection="3d" if window.d == 3 else None)
    if (ax.name == "3d") != (window.d == 3):
        kind = "with" if window.d == 3 else "without"
        raise InputError(f"a pattern with d={window.d} needs axes made {kind} projection='3d'.")
    if sphere:
        _graticule(ax)
    for name, low, high in zip("xyz", window.bounds.lower, window.bounds.upper, strict=False):
        ax.set(**{f"{name}lim": (low, high)})
        if window.unit:
            ax.set(**{f"{name}label": f"{name} ({symbol_of(window.unit)})"})
    size, lines = min(4, 0.3 + 100 / np.sqrt(1 + sum(map(len, types.values())))), []
    for index, points in enumerate(types.values()):
        if window.d == 1:
            lines += ax.plot(points[:, 0], np.zeros(len(points)), "|", markersize=14)
        else:
            lines += ax.plot(*points.T, _MARKERS[index // 10 % len(_MARKERS)], markersize=size)
    style: dict[str, Any] = {"yticks": []} if window.d == 1 else {"aspect": "equal"}
    ax.set(**style)
    if "" not in types and len(types) <= 10 * len(_MARKERS):
        names = [label.replace("$", r"\$") for label in types]
        ax.legend(lines, names, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    if isinstance(window, Polygon):
        for ring in window._rings():
            ax.plot(*ring.T, color="black", linewidth=0.8)
    elif isinstance(window, Ball) and window.d == 2:
        edge = window._edge(4096)
        ax.plot(*np.vstack([edge, edge[:1]]).T, color="black", linewidth=0.8)
    return ax


def _mapped(degrees: Floats) -> Floats:
    """Return longitudes and latitudes on Hammer's map, which keeps areas."""
    half, latitude = np.radians(degrees / (2, 1)).T
    x, y = 2 * np.cos(latitude) * np.sin(half), np.sin(latitude)
    return np.column_stack([x, y]) / np.sqrt(1 + np.cos(latitude) * np.cos(half))[:, None]


def _graticule(ax: "Axes") -> None:
    along = np.linspace(-1, 1, 91)
    lines = [np.column_stack([x + 0 * along, 90 * along]) for x in range(-180, 181, 60)]
    lines += [np.column_stack([180 * along, y + 0 * along]) for y in range(-60, 61, 30)]
    for number, line in enumerate(lines):
        ax.plot(*_mapped(line).T, color="black" if number in (0, 6) else "0.8", linewidth=0.6)
    ax.set_axis_off()


def sizes(times: Floats, counts: Mapping[str, Ints], meeting: float, ax: "Axes | None") -> "Axes":
    ax = ax or new_figure().add_subplot()
    for label, count in counts.items():
        ax.step(np.append(times, 0), np.append(count, count[-1]), where="post", label=label)
    ax.axvline(meeting, color="grey", linestyle=":", label="coalescence")
    ax.set(xlabel="time", ylabel="points")
    ax.legend()
    return ax


def curve(
    r: Floats,
    mean: Floats,
    stderr: Floats,
    theory: Mapping[str, Floats],
    poisson: Floats,
    names: tuple[str, str],
    ax: "Axes | None",
    floor: float | None = None,
) -> "Axes":
    """Draw an estimate with a band of two standard errors, and theory curves by their labels."""
    ax = ax or new_figure().add_subplot()
    rising = np.argsort(r)
    r, mean, stderr = r[rising], mean[rising], stderr[rising]
    ax.plot(r, poisson[rising], color="grey", linewidth=0.7, label="Poisson")
    ax.fill_between(r, mean - 2 * stderr, mean + 2 * stderr, alpha=0.3, linewidth=0)
    band = " \N{PLUS-MINUS SIGN} 2 standard errors" if np.isfinite(stderr).any() else ""
    ax.plot(r, mean, label=f"estimate{band}")
    for (label, values), style in zip(theory.items(), ("--", ":"), strict=False):
        ax.plot(r, values[rising], style, color=_THEORY, label=label)
    if floor:
        ax.axhline(
            floor, color="black", linewidth=0.7, linestyle="-.", label="floor of this window"
        )
    ax.set(xlabel=names[0], ylabel=names[1])
    ax.legend()
    return ax


def envelope(
    r: Floats,
    observed: Floats,
    band: tuple[Floats, Floats, Floats],
    labels: tuple[str, str, str],
    ax: "Axes | None",
) -> "Axes":
    """Draw a test's lower, central and upper curves. `labels` name the axes and the band."""
    ax = ax or new_figure().add_subplot()
    rising = np.argsort(r)
    r, observed, lower, central, upper = (values[rising] for values in (r, observed, *band))
    ax.fill_between(r, lower, upper, color="grey", alpha=0.3, linewidth=0, label=labels[2])
    ax.plot(r, central, "--", color=_THEORY, label="mean of the simulations")
    ax.plot(r, observed, label="observed")
    if (outside := (observed < lower) | (observed > upper)).any():
        ax.plot(r[outside], observed[outside], ".", color=_THEORY, label="outside")
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.legend()
    return ax


def density(x: Floats, values: Floats, name: str, ax: "Axes | None", style: Any) -> "Axes":
    ax = ax or new_figure().add_subplot()
    ax.plot(x, values, **style)
    ax.set(xlabel=name, ylabel="density")
    return ax


def powers(k: Floats, values: Floats, fitted: Floats, ax: "Axes | None", style: Any) -> "Axes":
    ax = ax or new_figure().add_subplot()
    ax.loglog(k, values, ".", **{"label": "each wave"} | style)
    ax.loglog(k, fitted, "--", color=_THEORY, label="fitted")
    ax.set(xlabel="frequency k, in cycles per unit", ylabel="structure factor S(k)")
    ax.legend()
    return ax


def law(count: Floats, pmf: Floats, ax: "Axes | None") -> "Axes":
    ax = ax or new_figure().add_subplot()
    ax.stairs(pmf, np.append(count, count[-1] + 1) - 0.5, fill=True, alpha=0.5)
    ax.set(xlabel="points in a pattern", ylabel="probability")
    return ax


def counts(count: Ints, patterns: Ints, pmf: Floats, ax: "Axes") -> "Axes":
    edges = np.append(count, count[-1] + 1) - 0.5
    ax.stairs(patterns / patterns.sum(), edges, fill=True, alpha=0.5, label="simulated")
    ax.plot(count, pmf, "." if len(count) < 150 else "-", color=_THEORY, label="theory")
    ax.set(xlabel="points in a pattern", ylabel="probability")
    ax.legend(loc="upper right")
    return ax


def histogram(edges: Floats, density: Floats, ax: "Axes | None") -> "Axes":
    ax = ax or new_figure().add_subplot()
    ax.stairs(density, edges, fill=True, alpha=0.5)
    ax.set(xlabel="value", ylabel="density")
    return ax


@dataclass(frozen=True)
class Panel:
    """One model's curves in `small_panels`, each as its axis, its estimate and its theory."""

    top_eigenvalue: float
    pcf: tuple[Any, ...] | None
    counts: tuple[Any, ...]


def small_panels(figure: "Figure", groups: Mapping[str, Sequence[Panel]], title: str) -> None:
    """Draw g and the counts for each group, in a fixed layout: finding one takes seconds."""
    from matplotlib import cm, colormaps, colors

    across = max(1, min(3, len(groups)))
    rows = max(1, -(-len(groups) // across))
    width, height = 5.4 * across + 1.6, 2.3 * rows + 0.7
    figure.set_layout_engine("none")
    figure.set_size_inches(width, height)
    grid = figure.add_gridspec(rows, 2 * across, wspace=0.33, hspace=0.5)
    grid.update(left=0.65 / width, right=1 - 1 / width, bottom=0.5 / height, top=1 - 0.7 / height)
    scale = cm.ScalarMappable(colors.Normalize(0, 1), colormaps["viridis"].with_extremes(bad="C0"))
    for index, (name, panels) in enumerate(groups.items()):
        left, right = (figure.add_subplot(grid[2 * index + i]) for i in (0, 1))
        for panel in panels:
            colour: Any = scale.to_rgba(np.array([panel.top_eigenvalue]))[0]
            for ax, curves in ((left, panel.pcf), (right, panel.counts)):
                if curves is not None:
                    style = "default" if ax is left else "steps-mid"
                    ax.plot(curves[0], curves[1], color=colour, linewidth=1.3, drawstyle=style)
                    ax.plot(curves[0], curves[2], "--", color="black", linewidth=0.5)
        left.set_title(name.replace("$", r"\$"), fontsize=9, loc="left")
        left.set_ylim(-0.05, 1.25)
        for ax, labels in ((left, ("distance r", "g(r)")), (right, ("points", "probability"))):
            ax.set_xlabel(labels[0], fontsize=8, labelpad=1)
            ax.set_ylabel(labels[1], fontsize=8, labelpad=1)
            ax.locator_params(nbins=4)
            ax.tick_params(labelsize=7)
    bar = figure.add_axes((1 - 0.8 / width, 1 - 2.4 / height, 0.12 / width, 1.7 / height))
    figure.colorbar(scale, bar, label="top eigenvalue q")
    figure.suptitle(title, y=1 - 0.1 / height, fontsize=11)


def intensity(values: Floats, window: Space, ax: "Axes") -> None:
    """Shade the intensity behind a pattern, from a value or NaN for each pixel of the bounds."""
    (left, *bottom), (right, *top) = window.bounds.lower, window.bounds.upper
    if window.d == 1:
        ax.plot(left + (right - left) * (np.arange(len(values)) + 0.5) / len(values), values)
        ax.set(ylabel="intensity", yticks=np.linspace(0, float(f"{np.nanmax(values):.2g}"), 3))
    elif window.d == 2:
        extent = left, right, bottom[0], top[0]
        image = ax.imshow(values.T, origin="lower", extent=extent, cmap="YlOrBr", alpha=0.6, vmin=0)
        ax.figure.colorbar(image, ax=ax, label="intensity", shrink=0.7, location="bottom")
