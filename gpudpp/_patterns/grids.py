"""The figure of a study of many models, laid out as their grid is."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudpp._patterns import plots
from gpudpp._patterns.plots import Style, styled, with_unit
from gpudpp._spaces.box import Space

MOST_PANELS = 48
_MOST_ACROSS, _MOST_NAMED = 6, 8
# Okabe and Ito's colours, less the yellow, and markers for a print in grey.
_COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#7A3E9D"
_MARKERS = "osD^vPX*"
_SYMBOLS = {"rho": "ρ", "nu": "ν", "sigma": "σ"}
_FAMILIES = {"Matern": "Matérn", "PowerExponential": "Power exponential"}
_PANEL, _LEFT, _BOTTOM, _TOP = (2.15, 2.05), 0.65, 0.5, 1.15  # in inches


@dataclass(frozen=True)
class Curves:
    """One model's parameters, and two curves: each its axis, its estimate and its theory."""

    values: Mapping[str, Any]
    pcf: tuple[Any, ...] | None
    counts: tuple[Any, ...]


def draw(
    figure: "plots.Figure",
    models: Sequence[Curves],
    overlay: str,
    title: str,
    window: Space,
    style: Style,
) -> None:
    """Each set of models has a column, with g above the counts.

    The layout is fixed, since finding one takes Matplotlib seconds.
    """
    common = {
        k: v for k, v in models[0].values.items() if all(m.values.get(k) == v for m in models)
    }
    sets: dict[str, list[Curves]] = {}
    for model in models:
        varied = {k: v for k, v in model.values.items() if k != overlay and k not in common}
        is_shape = overlay == "family"  # which each family has its own of
        shown = {
            k: v for k, v in varied.items() if not is_shape or all(k in m.values for m in models)
        }
        sets.setdefault(_named(shown), []).append(model)
    if len(sets) > MOST_PANELS:
        title += f"; the first {MOST_PANELS} of {len(sets):,} sets"
    sets = dict(list(sets.items())[:MOST_PANELS])
    kinds = ["counts"] if all(model.pcf is None for model in models) else ["pcf", "counts"]
    across = _across(len(sets))
    rows, columns = (
        (len(kinds) * -(-len(sets) // across), across) if len(sets) > 1 else (1, len(kinds))
    )
    size = np.array(_PANEL) * (1 if columns > 3 else 1.25 if columns > 2 else 1.5)
    width, height = max(size[0] * columns + _LEFT, 6), size[1] * rows + _TOP
    figure.set_layout_engine("none")
    figure.set_size_inches(width, height)
    grid = figure.add_gridspec(rows, columns, wspace=0.1 if len(sets) > 1 else 0.3, hspace=0.42)
    grid.update(
        left=_LEFT / width, right=1 - 0.15 / width, bottom=_BOTTOM / height, top=1 - _TOP / height
    )
    looks, first = _looks(figure, models, overlay), dict[Any, list[Any]]()
    is_alike = "rho" in common or overlay == "rho"
    for index, (name, members) in enumerate(sets.items()):
        row, column = divmod(index, across)
        for level, kind in enumerate(kinds):
            ax = figure.add_subplot(
                grid[len(kinds) * row + level, column] if len(sets) > 1 else grid[level]
            )
            for model in members:
                _draw_one(ax, getattr(model, kind), styled(looks[_key(model, overlay)], style))
            names = (
                with_unit(("distance r", "g(r)"), window)
                if kind == "pcf"
                else ("points in a pattern", "probability")
            )
            ax.set_xlabel(names[0], fontsize=9, labelpad=2)
            ax.locator_params(nbins=4)
            ax.tick_params(labelsize=8, labelleft=column == 0)
            ax.spines[["top", "right"]].set_visible(False)
            if column == 0:
                ax.set_ylabel(names[1], fontsize=9)
            if level == 0:
                ax.set_title(name, fontsize=10)
            first.setdefault((kind, None if is_alike else row), []).append(ax)
    for (kind, _), axes in first.items():
        _share_limits(axes, is_alike, kind == "pcf")
    named = _named({k: v for k, v in common.items() if v == v})
    figure.suptitle(title + f", {named}" * bool(named), y=1 - 0.12 / height, fontsize=11)


def _across(count: int) -> int:
    """Return the columns that leave the fewest empty places, and then the most."""
    choices = range(min(count, 3), min(count, _MOST_ACROSS) + 1)
    return min(choices, key=lambda across: (-count % across, -across))


def _named(values: Mapping[str, Any]) -> str:
    words = [
        _FAMILIES.get(value, str(value)[:40])
        if name == "family"
        else f"{_SYMBOLS.get(name, name)} = {value:.4g}"
        for name, value in values.items()
    ]
    return ", ".join(words).replace("$", r"\$")


def _key(model: Curves, overlay: str) -> Any:
    if overlay != "family":
        return model.values.get(overlay)
    return _named({k: v for k, v in model.values.items() if k == "family" or k in ("nu", "sigma")})


def _looks(figure: "plots.Figure", models: Sequence[Curves], overlay: str) -> dict[Any, Style]:
    """Return the style for each value of the overlay, and give the figure its key."""
    from matplotlib import cm, colormaps, colors
    from matplotlib.lines import Line2D

    keys = list(dict.fromkeys(_key(model, overlay) for model in models))
    numbers = sorted(key for key in keys if isinstance(key, float | int))
    keys = [*numbers, *(key for key in keys if key not in numbers)]
    # The shades darken as the value grows, and stop well short of yellow.
    shades = colors.ListedColormap(colormaps["plasma"](np.linspace(0.74, 0, 256)))
    looks: dict[Any, Style] = {}
    for i, key in enumerate(keys):
        colour: Any = _COLOURS[i % len(_COLOURS)]
        if i < len(numbers) > 1:
            place = (key - numbers[0]) / (numbers[-1] - numbers[0])
            colour = shades(place if len(numbers) > _MOST_NAMED else i / (len(numbers) - 1))
        marker = _MARKERS[i] if len(keys) <= _MOST_NAMED else ""
        looks[key] = {"color": colour, "linewidth": 1.2, "marker": marker, "markersize": 3.5}
    width, height = figure.get_size_inches()
    handles = [Line2D([], [], color="black", linewidth=0.6, linestyle="--", label="theory")]
    if len(numbers) > _MOST_NAMED:
        bar = figure.add_axes((0.5 - 1.8 / width, 1 - 0.55 / height, 2 / width, 0.1 / height))
        figure.colorbar(
            cm.ScalarMappable(colors.Normalize(numbers[0], numbers[-1]), shades),
            bar,
            orientation="horizontal",
        )
        bar.set_ylabel(_SYMBOLS.get(overlay, overlay), rotation=0, va="center", labelpad=12)
        bar.tick_params(labelsize=8)
    else:
        names = (_named({overlay: key}) if key in numbers else key or "simulated" for key in keys)
        handles[:0] = [
            Line2D([], [], **looks[key], label=name) for key, name in zip(keys, names, strict=True)
        ][:16]
    centre = 0.5 + (1 / width if len(numbers) > _MOST_NAMED else 0), 1 - 0.58 / height
    across = min(len(handles), math.floor(width / (1.7 if overlay == "family" else 1)))
    figure.legend(
        handles=handles,
        loc="center",
        bbox_to_anchor=centre,
        ncols=across,
        frameon=False,
        fontsize=9,
    )
    return looks


def _draw_one(ax: "plots.Axes", curves: tuple[Any, ...] | None, look: Style) -> None:
    if curves is not None:
        x, estimate, theory = curves
        ax.plot(x, estimate, **{"markevery": (len(x) // 16, max(1, len(x) // 8)), **look})
        ax.plot(x, theory, "--", color="black", linewidth=0.6)


def _share_limits(axes: Sequence["plots.Axes"], along_x: bool, is_pcf: bool) -> None:
    """Give panels the same limits, without linking them, which is slow for many."""
    lefts, rights = zip(*(ax.get_xlim() for ax in axes), strict=True)
    top = 1.12 if is_pcf else max(ax.get_ylim()[1] for ax in axes)
    for ax in axes:
        ax.set_ylim(-0.02 * top, top)
        if along_x:
            ax.set_xlim(
                max(min(lefts), 0), 0.7 * float(np.median(rights)) if is_pcf else max(rights)
            )
