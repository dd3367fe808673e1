"""A sequence of point patterns, held in two flat arrays."""

import operator
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp._core import checks, gpus
from gpudpp._core.errors import InputError
from gpudpp._core.marks import Labels, labels_for
from gpudpp._core.notebook import Table, Tabular, chosen_of
from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._models.model_list import Several
from gpudpp._patterns import plots
from gpudpp._spaces.as_window import Window, are_degrees_in, as_space
from gpudpp._spaces.box import Space, axis_names
from gpudpp._spaces.finite import FiniteSet

Result = TypeVar("Result")

# What `info` says of any part of the points, too.
_OF_ANY_POINTS = ("source", "source_crs", "distortion", "replicates")


class Patterns(Sequence[Floats], Tabular):
    """Point patterns in one window. `sample` returns them, and `from_arrays` makes them from data.

    Pattern `i` is `points[offsets[i]:offsets[i + 1]]`, an (n, d) array. `info` says how the
    patterns were made, and on a map has the window's `crs` and `unit`. After
    `sample(on_device=True)` the arrays are CuPy's, except in a slice with a step. `marks` has each
    point's type as text, or is None. A boolean mask or a list of indices picks patterns, which are
    numbered afresh, with their old numbers in `info["chosen"]`.
    """

    marks: Labels | None = None

    def __init__(
        self,
        points: Floats,
        offsets: Ints,
        window: Space,
        periodic: bool,
        info: Mapping[str, Any],
        times: tuple[Floats, Floats] | None = None,
        marks: Labels | None = None,
    ) -> None:
        self.points = points
        self.offsets = offsets
        self.window = window
        self.periodic = periodic
        self.info = dict(info)
        if window.crs is not None:
            self.info |= {"crs": window.crs, "unit": window.unit}
        self._times = times
        self.marks = marks

    @classmethod
    def from_arrays(
        cls,
        arrays: Iterable[ArrayLike],
        window: Window,
        *,
        periodic: bool = False,
        marks: Iterable[ArrayLike] | None = None,
    ) -> "Patterns":
        """Make patterns from one (n, d) array each, and perhaps a list of each one's marks.

        On a line, flat arrays will do.
        """
        window = as_space(window)
        patterns = [_checked(i, array, window) for i, array in enumerate(arrays)]
        points = np.concatenate([np.zeros((0, window.d)), *patterns])
        if are_degrees_in(window, points):
            raise InputError(
                "the points are degrees of longitude and latitude, and the window is projected: "
                "pass both to read(), which projects the points too."
            )
        offsets = offsets_of(np.array([len(pattern) for pattern in patterns], np.int64))
        labels = None if marks is None else labels_for(marks, list(map(len, patterns)))
        return cls(points, offsets, window, checks.flag("periodic", periodic), {}, None, labels)

    def split(self) -> "dict[str, Patterns]":
        """Return the points of each type, by its label."""
        if self.marks is None:
            raise InputError("these patterns have no marks: read them with marks= (--marks).")
        return {label: self._only(self.marks == label) for label in np.unique(self.marks).tolist()}

    def unmarked(self) -> "Patterns":
        """Return the same points without their marks, so that all types count as one."""
        return self._with(marks=None)

    @property
    def counts(self) -> Ints:
        """The number of points in each pattern."""
        return self._beside(lambda: self.offsets[1:] - self.offsets[:-1])

    @cached_property
    def indices(self) -> list[Ints]:
        """On a finite set, each pattern's items as an integer array, in rising order."""
        if not isinstance(self.window, FiniteSet):
            raise AttributeError(
                f"indices are for a Finite model or a FiniteSet, not {self.window}."
            )
        host = self.to_host()
        items, owners = self.window._index_of(host.points), host._owners()
        items, bounds = items[np.lexsort((items, owners))], host.offsets.tolist()
        return [items[start:end] for start, end in pairwise(bounds)]

    @property
    def models(self) -> list[Any]:
        """The model that each pattern was drawn from."""
        if "model" not in self.info:
            raise AttributeError("these patterns were not drawn by gpudpp, so they have no models.")
        if isinstance(model := self.info["model"], Several):
            return model.of(self.info["replicates"])
        return [model] * len(self)

    @property
    def stopping_times(self) -> Floats:
        """Each chain's stopping time: the first n of 1/2, 1, 2, ... whose run from -n coalesced."""
        return self._sweep_times("stopping_times")[0]

    @property
    def coalescence_times(self) -> Floats:
        """The time at which each chain's upper and lower processes met, within its last run."""
        return self._sweep_times("coalescence_times")[1]

    def to_host(self) -> "Patterns":
        """Return the patterns in NumPy arrays. Only those on a GPU are copied."""
        if isinstance(self.points, np.ndarray):
            return self
        points, offsets = self._beside(lambda: (self.points.get(), self.offsets.get()))
        return self._with(points=points, offsets=offsets)

    def plot(self, ax: "plots.Axes | None" = None, **style: Any) -> "plots.Axes":
        """Draw the first pattern in its window, coloured by type. A slice picks another."""
        if not len(self):
            raise InputError("there is no pattern to plot: pass at least one replicate.")
        first = self[:1].to_host()
        labels = () if self.marks is None else np.unique(self.marks).tolist()
        types = {label: first.points[first.marks == label] for label in labels}
        return plots.pattern(types or {"": first.points}, self.window, ax, style)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write Parquet, NPZ or CSV, by the name's ending. `read` gives the patterns back whole."""
        from gpudpp._files.results import writing

        writing.save(self, path, overwrite)

    def to_pandas(self) -> Any:
        """Return a DataFrame with a row for each point: `replicate`, `x`, `y`, `z` and `mark`."""
        from gpudpp._files import frames

        return frames.to_pandas(self.to_host())

    def to_geopandas(self, crs: Any = None) -> Any:
        """Return a GeoDataFrame with a row for each point, in the window's coordinate system.

        `crs` is another system to convert them to, or names theirs if the window has none.
        """
        from gpudpp._files import frames

        return frames.to_geopandas(self.to_host(), crs)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle, which may have its coordinate system in `info` alone."""
        vars(self).update(state)
        if self.window.crs is None:
            self.window = self.window._in_system(self.info.get("crs"))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __iter__(self) -> Iterator[Floats]:
        bounds = self._beside(self.offsets.tolist)
        return map(self.points.__getitem__, map(slice, bounds, bounds[1:]))

    @overload
    def __getitem__(self, index: int) -> Floats: ...

    @overload
    def __getitem__(self, index: slice | list[Any] | NDArray[Any]) -> "Patterns": ...

    def __getitem__(self, index: Any) -> "Floats | Patterns":
        if isinstance(index, slice):
            return self._sliced(index)
        if not isinstance(index, int | tuple) and np.ndim(index):
            return self._sliced(chosen_of(index, len(self)))
        i = operator.index(checks.int_if_whole(index))
        if not -len(self) <= i < len(self):
            raise IndexError(f"pattern {i} is out of range: there are {len(self)}.")
        i %= len(self)
        return self.points[slice(*self._beside(self.offsets[i : i + 2].tolist))]

    def __repr__(self) -> str:
        kind = "periodic " if self.periodic else ""
        return f"<Patterns: {len(self):,} with {len(self.points):,} points in {kind}{self.window}>"

    def _table(self) -> Table:
        host = self.to_host()
        numbers = np.array(self.info.get("replicates", range(len(self))), np.int64)
        table: Table = {"replicate": np.repeat(numbers, host.counts)}
        table |= dict(zip(axis_names(self.window.d), host.points.T, strict=True))
        return table | ({} if self.marks is None else {"mark": self.marks})

    def _sliced(self, index: slice | Ints) -> "Patterns":
        if isinstance(index, slice) and (chosen := range(len(self))[index]).step == 1:
            bounds = self.offsets[chosen.start : chosen.start + len(chosen) + 1]
            start, end = self._beside(lambda: (int(bounds[0]), int(bounds[-1])))
            rows: Any = slice(start, end)
            points, offsets = self.points[rows], self._beside(lambda: bounds - start)
        else:
            host = self.to_host()
            starts, counts = host.offsets[:-1][index], host.counts[index]
            offsets = offsets_of(counts)
            rows = np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], counts)
            points = host.points[rows]
        info = dict(self.info)
        if not isinstance(index, slice):  # No seed and range of replicates would give these again.
            info.pop("seed", None)
            numbers = np.array(info.get("replicates", range(len(self))), np.int64)
            info["chosen"], info["replicates"] = numbers[index], range(len(index))
            if isinstance(model := info.get("model"), Several):
                info["model"] = Several(tuple(model.of(info["chosen"].tolist())), 1, 0)
        elif "replicates" in info:
            info["replicates"] = info["replicates"][index]
        times = self._times and (self._times[0][index], self._times[1][index])
        marks = None if self.marks is None else self.marks[rows]
        return Patterns(points, offsets, self.window, self.periodic, info, times, marks)

    def _owners(self) -> Ints:
        """Return the number of each point's pattern."""
        return np.repeat(np.arange(len(self)), self.counts)

    def _are(self, *labels: str) -> Bools:
        """Tell whether each point has one of these marks."""
        assert self.marks is not None
        return np.isin(self.marks, labels)

    def _only(self, kept: Bools) -> "Patterns":
        """Return some of the points, with no model or seed in their `info`."""
        host, marks = self.to_host(), None if self.marks is None else self.marks[kept]
        offsets = offsets_of(kept.astype(np.int64))[host.offsets]
        info = {name: self.info[name] for name in _OF_ANY_POINTS if name in self.info}
        return Patterns(host.points[kept], offsets, self.window, self.periodic, info, None, marks)

    def _with(self, **changes: Any) -> "Patterns":
        """Return a copy in which these arguments of the constructor are replaced."""
        names = "points", "offsets", "window", "periodic", "info", "marks"
        arguments = {name: getattr(self, name) for name in names} | changes
        return Patterns(times=self._times, **arguments)

    def _beside(self, work: Callable[[], Result]) -> Result:
        """Run `work` on the GPU that holds the arrays, which need not be CuPy's current one."""
        is_on_gpu = hasattr(type(self.offsets), "__cuda_array_interface__")
        return gpus.beside(self.offsets, work) if is_on_gpu else work()

    def _sweep_times(self, name: str) -> tuple[Floats, Floats]:
        if self._times is None:
            raise AttributeError(f"{name} come from a sweep: sample with method='sweep'.")
        return self._times


def offsets_of(counts: Ints) -> Ints:
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(counts)])


def volume_of(groups: Sequence[Patterns]) -> float:
    """Return the volume that was observed, in which a window counts once for each pattern."""
    return sum(len(group) * group.window.volume for group in groups)


def _checked(index: int, array: ArrayLike, window: Space) -> Floats:
    points = checks.finite(f"pattern {index}", array)
    if points.size == 0 or (points.ndim == 1 and window.d == 1):
        points = points.reshape(-1, window.d)
    if points.ndim != 2 or points.shape[1] != window.d:
        raise InputError(
            f"pattern {index} has shape {points.shape}, and the window has d={window.d}: pass a "
            f"list of (n, {window.d}) arrays, also for a single pattern."
        )
    outside = points[~window.contains(points)]
    if len(outside):
        raise InputError(
            f"pattern {index} has the point {tuple(outside[0].tolist())} outside {window}: "
            "pass a window that holds every point."
        )
    return points
