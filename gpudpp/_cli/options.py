"""The options that name a model, a window and a way of sampling."""

import argparse
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import product
from typing import Any, NoReturn

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._files.placing import placed_window
from gpudpp._files.reading import read
from gpudpp._files.results.report import FIGURES
from gpudpp._files.windows import numbers, outline_of, read_window
from gpudpp._models.anisotropic import Anisotropic
from gpudpp._models.base import Model
from gpudpp._models.families.catalog import FAMILIES
from gpudpp._models.model_list import MOST_IN_GRID, grid
from gpudpp._models.multitype import Multitype
from gpudpp._models.parameters import STANDARD
from gpudpp._models.thinned import Thinned
from gpudpp._sampling.options import CHOICES, DEFAULTS
from gpudpp._spaces.box import Space

# Each parameter, and the families that have it.
PARAMETERS = {
    name: {key: family for key, family in FAMILIES.items() if name in family.parameters()}
    for name in dict.fromkeys(name for each in FAMILIES.values() for name in each.parameters())
}


class Parser(argparse.ArgumentParser):
    """A parser whose errors are one line, and that takes no abbreviations.

    An abbreviation that works today would break when a later release adds an option.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # So that a box such as -1,-1,1,1 is a value and not an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        if self._subparsers is None:
            self._refuse_unknown(args or ())
        return super().parse_known_args(args, namespace)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def _refuse_unknown(self, words: Sequence[str]) -> None:
        """Name a misspelt option, ahead of the complaint that the right one is missing."""
        for name in (word.partition("=")[0] for word in words if re.match("--.", word)):
            if name not in self._option_string_actions:
                close = get_close_matches(name, self._option_string_actions, n=1)
                self.error(f"{name} is not an option" + (f"; try {close[0]}" if close else ""))


def add(group: Any, flag: str, kind: Any, default: object, about: str) -> None:
    group.add_argument(flag, type=kind, default=default, help=f"{about} (default: {default})")


def add_model(parser: argparse.ArgumentParser, takes_lists: bool = False) -> None:
    lists = "The family and each number may be a list with commas, and a range is first:last:count."
    group = parser.add_argument_group("model and window", lists if takes_lists else None)
    group.add_argument("family", help=", ".join(FAMILIES))
    for name, families in PARAMETERS.items():
        about = next(iter(families.values())).parameters()[name].about
        group.add_argument(
            f"--{name}",
            type=int if name == "d" else alpha if name == "alpha" else floats,
            required=name == "rho",
            help=about if name in STANDARD else f"{about}, for {', '.join(families)}",
        )
    group.add_argument(
        "--q", type=floats, help="top eigenvalue, up to 1, in place of alpha or beta"
    )
    group.add_argument("--retention", type=float, help="keep each point with this probability")
    group.add_argument("--ratio", type=floats, help="of the range along --angle to that across it")
    group.add_argument("--angle", type=floats, help="in radians, anticlockwise from the x axis")
    group.add_argument("--types", metavar="A,B", help="labels of types, each with one of --rho")
    group.add_argument("--cross", type=floats, help="how types repel each other, from 0 to 1")
    add_window(group, "the unit cube")


def add_window(group: Any, default: str) -> None:
    group.add_argument(
        "--window",
        help="a box as its lower corner then its upper, as in 0,0,96,100; ball:X,Y,RADIUS; or a "
        f"file of polygons or vertices (default: {default})",
    )
    group.add_argument(
        "--crs", metavar="SYSTEM", help="that of the coordinates, as in EPSG:4326; local: lengths"
    )
    group.add_argument(
        "--project",
        metavar="SYSTEM",
        help="the map to work in, or auto for metres (default: their own, if its lengths are true)",
    )
    group.add_argument("--periodic", action="store_true", help="treat the box as a torus")


def add_sampling(parser: argparse.ArgumentParser, replicates: int) -> None:
    group = parser.add_argument_group("sampling")
    add(group, "--replicates", number, replicates, "patterns")
    group.add_argument("--seed", type=seed, help="default: a fresh one, which is reported")
    group.add_argument("--first", type=number, help="index of the first replicate")
    for name, values in CHOICES.items():
        group.add_argument(f"--{name}", help=", ".join(values))
    add(group, "--tolerance", float, DEFAULTS["tolerance"], "largest error of K, relative to rho")
    group.add_argument("--workers", type=int, help="threads (default: all usable cores)")
    group.add_argument("--device", type=devices, help="GPUs to use, as in 0,2 or all")
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler to send the work to"
    )
    group.add_argument("--region", metavar="CORNERS", help="only this box of the same patterns")
    group.add_argument(
        "--given",
        action="append",
        metavar="X,Y",
        help="a point that each pattern holds; repeatable",
    )
    group.add_argument("--observed", metavar="FILE", help="points; the rest of --window is drawn")
    group.add_argument("--observed-window", metavar="WINDOW", help="which holds exactly those")
    group.add_argument("--count", type=int, help="exactly this many other points; needs --periodic")


def add_results(parser: argparse.ArgumentParser, kind: str, what: str) -> Any:
    group = parser.add_argument_group("results")
    group.add_argument("--out", metavar=kind, help=what)
    if kind == "FOLDER":
        group.add_argument(
            "--figures", choices=FIGURES, default="png", help="write the plots so too"
        )
    group.add_argument("--overwrite", action="store_true", help="replace another result's files")
    group.add_argument("--json", action="store_true", help="print the whole result as JSON")
    return group


def number(text: str) -> float:
    """Parse a count, which may be written as 1e6."""
    return int(text) if text.lstrip("-").isdigit() else float(text)


def seed(text: str) -> int:
    if int(text) < 0:
        raise argparse.ArgumentTypeError(
            f"--seed {text} is negative: pass a whole number from 0 up"
        )
    return int(text)


def floats(text: str) -> list[float]:
    """Parse numbers and ranges that are separated by commas."""
    found = []
    for word in text.split(","):
        if ":" not in word:
            found.append(float(word))
            continue
        *ends, count = word.split(":")
        if len(ends) != 2 or not (count.isdecimal() and 2 <= int(count) <= MOST_IN_GRID):
            raise argparse.ArgumentTypeError(
                f"{word!r} is not a range: pass first:last:count, as in 0.1:1:10"
            )
        found += [
            float(f"{x:.12g}") for x in np.linspace(float(ends[0]), float(ends[1]), int(count))
        ]
    return found


def alpha(text: str) -> list[float | str]:
    return [x for word in text.split(",") for x in ([word] if word == "max" else floats(word))]


def devices(text: str) -> list[int] | str:
    return text if text == "all" else [int(word) for word in text.split(",")]


def window_from(options: argparse.Namespace) -> Space | None:
    if options.window is not None:
        return read_window(options.window, crs=options.crs, project=options.project)
    if options.crs or options.project:
        raise InputError("--crs and --project apply to a window: add --window.")
    return None


def model_from(options: argparse.Namespace) -> Model:
    model, *others = models_from(options)
    if others:
        raise InputError("only `gpudpp study` takes lists and ranges: pass one value for each.")
    return model


def models_from(options: argparse.Namespace) -> list[Model]:
    """Return the models that the flags name. Each family takes the flags that it has."""
    names = [
        checks.choice("family", word.strip(), list(FAMILIES))
        for word in options.family.lower().split(",")
    ]
    window = window_from(options)
    given = {
        key: value for key in (*PARAMETERS, "q") if (value := getattr(options, key)) is not None
    }
    for key in given.keys() - {"d"}:
        if not any(_has(FAMILIES[name], key) for name in names):
            raise InputError(f"--{key} means nothing to {' or '.join(names)}: leave it out.")
    models = []
    for name in names:
        family = FAMILIES[name]
        values = {key: value for key, value in given.items() if _has(family, key)}
        if "d" not in values and given.get("d", family.d) != family.d:
            raise InputError(f"--d means nothing to {name}: leave it out.")
        if window is not None and _has(family, "d"):
            values.setdefault("d", window.d)
        for key, declared in family.parameters().items():
            is_repulsion = key == family.repulsion
            if declared.is_required and key not in values and not (is_repulsion and "q" in values):
                other = " or --q" if is_repulsion else ""
                raise InputError(f"{name} needs --{key}{other}: add it. See `gpudpp study --help`.")
        models += _wrapped(family, values, options)
    if options.retention is None:
        return models
    return [Thinned(model, options.retention) for model in models]


def _wrapped(family: Any, values: dict[str, Any], options: argparse.Namespace) -> list[Model]:
    """Return the family's grid, with any types or direction."""
    if (options.types is None) != (options.cross is None) or (options.angle and not options.ratio):
        raise InputError(
            "--types and --cross go together, and --angle needs --ratio: add the other."
        )
    models: list[Model]
    if options.types is None:
        models = grid(family, **values)
    else:
        labels = [label.strip() for label in options.types.split(",")]
        if (
            len(set(labels)) != len(values["rho"])
            or "q" in values
            or "max" in values.get("alpha", ())
        ):
            raise InputError(
                "--types needs a distinct label for each --rho, and a number for --alpha."
            )
        each = zip(*(grid(family, **values | {"rho": rho}) for rho in values["rho"]), strict=True)
        models = [
            Multitype(dict(zip(labels, types, strict=False)), c)
            for types in each
            for c in options.cross
        ]
    if options.ratio is None:
        return models
    return [Anisotropic(*each) for each in product(models, options.ratio, options.angle or [0])]


def _has(family: Any, option: str) -> bool:
    return family.repulsion is not None if option == "q" else option in family.parameters()


@contextmanager
def sampling_from(options: argparse.Namespace, d: int) -> Iterator[dict[str, Any]]:
    """Yield the options of `sample`, and close their executor afterwards."""
    for text in options.given or ():
        if len(numbers(text)) != d:
            raise InputError(f"--given {text!r} is not a point: pass {d} numbers with commas.")
    if (options.given or options.region) and options.window and options.project is None:
        _check_unmoved(options)
    chosen = {name: value for name in DEFAULTS if (value := vars(options).get(name)) is not None}
    chosen |= {
        "window": window_from(options),
        "region": options.region and read_window(options.region, crs="local"),
        "given": list(map(numbers, options.given or ())),
        "rng": options.seed,
    }
    if (options.observed is None) != (options.observed_window is None):
        raise InputError("--observed and --observed-window go together: add the other.")
    if options.observed is not None:
        system = getattr(chosen["window"], "crs", None)
        chosen["observed"] = read(
            options.observed, options.observed_window, crs=options.crs, project=system
        )
    if options.scheduler is None:
        yield chosen
        return
    with _client(options.scheduler) as client:
        yield chosen | {"executor": client}


def _check_unmoved(options: argparse.Namespace) -> None:
    """Coordinates typed beside a window that was projected unasked could be in either system."""
    outline = outline_of(options.window, None)
    if placed_window(outline, options.crs, None).is_moved:
        raise InputError(
            f"{outline.name} is projected to metres, so --given and --region are ambiguous: name "
            "the map that they are in with --project, as in --project EPSG:27700."
        )


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: `pip install 'gpudpp[dask]'`.") from None
    # A failure is reported in one line, without the tracebacks that Dask would log.
    for name in ("distributed", "distributed.client", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address!r} ({error}): start one, or check the address."
        ) from None
