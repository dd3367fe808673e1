"""Drawing plain arrays. Matplotlib is imported on first use, since that takes a while."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.numerics.quadrature import product
from gpudpp._core.types import Floats, Ints
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.outlines import outline_of
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball, Sphere
from gpudpp._spaces.systems import symbol_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure

Style = Mapping[str, Any]
_THEORY = "black"
_MARKERS = "o^sDvPX"  # which tell types apart in print


def new_figure(width: float = 5.5, height: float = 4.0) -> "Figure":
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def pattern(types: Mapping[str, Floats], window: Space, ax: "Axes | None", style: Style) -> "Axes":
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
        usual = {"marker": _MARKERS[index % len(_MARKERS)], "markersize": size, "linestyle": ""}
        if window.d == 1:
            points = np.column_stack([points, 0 * points])
            usual |= {"marker": "|", "markersize": 14}
        lines += ax.plot(*points.T, **styled(usual, style))
    ax.set(**cast(Any, {"yticks": []} if window.d == 1 else {"aspect": "equal"}))
    if "" not in types and len(types) <= 30:
        names = [label.replace("$", r"\$") for label in types]
        ax.legend(lines, names, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    if not isinstance(window, Box):
        outline(window, ax)
    return ax


def outline(window: Space, ax: "Axes") -> None:
    if isinstance(window, Box | Ball | Polygon) and window.d == 2:
        for ring in Polygon(outline_of(window))._rings():
            ax.plot(*ring.T, color="black", linewidth=0.8)


def styled(usual: Style, style: Style) -> dict[str, Any]:
    """The user's style wins, under any of Matplotlib's names for it, such as c or lw."""
    from matplotlib import cbook, lines

    return {**usual, **cbook.normalize_kwargs(dict(style), lines.Line2D)}


def _once(label: str, ax: "Axes") -> str:
    """Return the label, unless an earlier plot on these axes has put it in the legend."""
    return "_" * (label in ax.get_legend_handles_labels()[1]) + label


def with_unit(names: tuple[str, str], window: Space | None) -> tuple[str, str]:
    """Return the names of a curve's axes, with the unit of its distances if that is known."""
    unit = symbol_of(window.unit) if window and window.unit else ""
    if not unit or not names[0].startswith("distance"):
        return names[0].replace("per unit", f"per {unit or 'unit'}"), names[1]
    return f"{names[0]} ({unit})", names[1] + f" ({unit})" * names[1].startswith("L(r)")


def less_r(label: str) -> str:
    return label.replace("L(r)", "L(r) \N{MINUS SIGN} r", 1)


def _mapped(degrees: Floats) -> Floats:
    """Return longitudes and latitudes on Hammer's map, which keeps areas."""
    half, latitude = np.radians(degrees / (2, 1)).T
    x, y = 2 * np.cos(latitude) * np.sin(half), np.sin(latitude)
    return np.column_stack([x, y] / np.sqrt(1 + np.cos(latitude) * np.cos(half)))


def _graticule(ax: "Axes") -> None:
    along = np.linspace(-1, 1, 91)
    lines = [np.column_stack([x + 0 * along, 90 * along]) for x in range(-180, 181, 60)]
    lines += [np.column_stack([180 * along, y + 0 * along]) for y in range(-60, 61, 30)]
    for number, line in enumerate(lines):
        ax.plot(*_mapped(line).T, color="black" if number in (0, 6) else "0.8", linewidth=0.6)
    ax.set_axis_off()


def sizes(
    times: Floats, counts: Mapping[str, Ints], meeting: float, ax: "Axes | None", style: Style
) -> "Axes":
    ax = ax or new_figure().add_subplot()
    for label, count in counts.items():
        ax.step(
            np.append(times, 0),
            np.append(count, count[-1]),
            where="post",
            **{"label": label, **style},
        )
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
    style: Style,
    floor: float | None = None,
) -> "Axes":
    """Draw an estimate with a band of two standard errors, and theory curves by their labels.

    With `centred` in the style, L is shown less r.
    """
    ax, style, rising = ax or new_figure().add_subplot(), dict(style), np.argsort(r)
    is_centred = style.pop("centred", False) and names[1].startswith("L(r)")
    base, names = r * is_centred, (names[0], less_r(names[1]) if is_centred else names[1])
    r, mean, stderr = r[rising], (mean - base)[rising], stderr[rising]
    ax.plot(r, (poisson - base)[rising], color="grey", linewidth=0.7, label=_once("Poisson", ax))
    band = " \N{PLUS-MINUS SIGN} 2 standard errors" if np.isfinite(stderr).any() else ""
    (line,) = ax.plot(r, mean, **styled({"label": f"estimate{band}"}, style))
    ax.fill_between(
        r, mean - 2 * stderr, mean + 2 * stderr, color=line.get_color(), alpha=0.25, linewidth=0
    )
    for (label, values), dashes in zip(theory.items(), ("--", ":"), strict=False):
        ax.plot(
            r, (values - base)[rising], dashes, color=_THEORY, linewidth=1, label=_once(label, ax)
        )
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
    band: tuple[Floats, Floats | None, Floats],
    labels: tuple[str, str, str],
    ax: "Axes | None",
    style: Style,
) -> "Axes":
    """Draw a test's lower, central and upper curves. `labels` name the axes and the band."""
    ax, rising = ax or new_figure().add_subplot(), np.argsort(r)
    r, observed, lower, upper = (values[rising] for values in (r, observed, band[0], band[2]))
    ax.fill_between(r, lower, upper, color="grey", alpha=0.3, linewidth=0, label=labels[2])
    if band[1] is not None:
        ax.plot(
            r, band[1][rising], "--", color=_THEORY, linewidth=1, label="mean of the simulations"
        )
    ax.plot(r, observed, **styled({"label": "observed"}, style))
    if (outside := (observed < lower) | (observed > upper)).any():
        ax.plot(r[outside], observed[outside], ".", color="C3", label="outside")
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.legend()
    return ax


def density(x: Floats, values: Floats, name: str, ax: "Axes | None", style: Style) -> "Axes":
    ax = ax or new_figure().add_subplot()
    ax.plot(x, values, **style)
    ax.set(xlabel=name, ylabel="density")
    return ax


def powers(k: Floats, values: Floats, fitted: Floats, ax: "Axes | None", style: Style) -> "Axes":
    ax = ax or new_figure().add_subplot()
    ax.loglog(k, values, ".", **{"label": "each wave", **style})
    ax.loglog(k, fitted, "--", color=_THEORY, label="fitted")
    ax.set(xlabel="frequency k, in cycles per unit", ylabel="structure factor S(k)")
    ax.legend()
    return ax


def histogram(
    edges: Floats, heights: Floats, names: tuple[str, str], ax: "Axes | None", style: Style
) -> "Axes":
    ax = ax or new_figure().add_subplot()
    ax.stairs(heights, edges, **styled({"fill": True, "alpha": 0.5}, style))
    ax.set(xlabel=names[0], ylabel=names[1])
    return ax


def law(count: Floats | Ints, pmf: Floats, ax: "Axes | None", style: Style) -> "Axes":
    edges = np.append(count, count[-1] + 1) - 0.5
    ax = histogram(edges, pmf, ("points in a pattern", "probability"), ax, style)
    ax.locator_params(axis="x", integer=True)
    return ax


def counts(count: Ints, patterns: Ints, pmf: Floats, ax: "Axes", style: Style) -> "Axes":
    law(count, patterns / patterns.sum(), ax, {"label": "simulated", **style})
    if np.isfinite(pmf).any():
        ax.plot(
            count, pmf, "." if len(count) < 150 else "-", color=_THEORY, label=_once("theory", ax)
        )
    ax.legend(loc="upper right")
    return ax


def steps(
    between: Floats,
    reach: float,
    half: Floats | None,
    window: Space,
    ax: "Axes | None",
    style: Style,
) -> "Axes":
    """Draw Fry's plot, and the curve on which a model's pair correlation is a half."""
    ax = ax or new_figure(4.8, 4.5).add_subplot()
    size = float(np.clip(110 / np.sqrt(1 + len(between)), 1, 4))
    ax.plot(*between.T, ".", **styled({"markersize": size}, style))
    if half is not None:
        ax.plot(*half.T, color=_THEORY, linewidth=1.2, label="g = 1/2 in the model")
        ax.legend(loc="upper right", framealpha=1)
    unit = f" ({symbol_of(window.unit)})" if window.unit else ""
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set(xlabel=f"step along x{unit}", ylabel=f"step along y{unit}")
    return ax


def pixels(function: Callable[[Floats], Floats], window: Space, size: int) -> Floats:
    """Return a function's value at each pixel of the window's bounds, or NaN outside the window."""
    box = window.bounds
    centres = box.lower + box.sides * product([(np.arange(size) + 0.5) / size] * box.d)
    inside, values = window.contains(centres), np.full(len(centres), np.nan)
    values[inside] = function(centres[inside])
    return values.reshape([size] * box.d)


def field(values: Floats, window: Space, label: str, ax: "Axes", is_signed: bool = False) -> None:
    """Shade some `pixels` behind a pattern."""
    (left, *bottom), (right, *top) = window.bounds.lower, window.bounds.upper
    most = float(np.nanmax(np.abs(values), initial=1e-300))
    if label == "intensity" and window.unit:
        label += f" (per {symbol_of(window.unit)}{'²' * (window.d == 2)})"
    if window.d == 1:
        ax.plot(left + (right - left) * (np.arange(len(values)) + 0.5) / len(values), values)
        ax.set(ylabel=label, yticks=float(f"{most:.2g}") * np.linspace(-is_signed, 1, 3))
    elif window.d == 2:
        shades: Any = {
            "cmap": "RdBu_r" if is_signed else "YlOrBr",
            "vmin": -most * is_signed,
            "vmax": most,
        }
        extent = left, right, bottom[0], top[0]
        image = ax.imshow(values.T, origin="lower", extent=extent, alpha=0.75, **shades)
        ax.figure.colorbar(image, ax=ax, label=label, shrink=0.7, location="bottom")
