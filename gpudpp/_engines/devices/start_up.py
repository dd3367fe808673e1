"""How long a GPU takes to start, which must be known before CuPy is even imported.

Notes beside CuPy's compiled kernels say which modules are there, and how long the last start took.
"""

from contextlib import suppress
from dataclasses import dataclass, field

from gpudpp._core import gpus
from gpudpp._engines.devices.kernels import Module

_IMPORT_SECONDS, _CONTEXT_SECONDS = 1.0, 0.5  # until both have been timed here
_CHECKING_SECONDS = 0.3  # to load a cached module and repeat the CPU's known answers
_COMPILING_SECONDS = 6.0


@dataclass
class _Done:
    has_opened: bool = False
    modules: set[Module] = field(default_factory=set)


done = _Done()  # by this process


def seconds(module: Module) -> float:
    if module in done.modules:
        return 0.0
    building = _CHECKING_SECONDS + (0 if _noted(module.name) else _COMPILING_SECONDS)
    if gpus.is_loaded():
        return building + (0 if done.has_opened else _CONTEXT_SECONDS)
    return building + (_noted("start") or _IMPORT_SECONDS + _CONTEXT_SECONDS)


def note_opening(taken: float | None) -> None:
    """Note that a GPU is open, and the seconds that it took if they include CuPy's import."""
    if taken is not None:
        _note("start", taken)
    done.has_opened = True


def note_loading(module: Module) -> None:
    if module not in done.modules:
        _note(module.name, 1)
    done.modules.add(module)


def _note(name: str, value: float) -> None:
    if gpus.caches_on_disk():
        with suppress(OSError):
            (gpus.cache_folder() / f"gpudpp-{name}").write_text(repr(value))


def _noted(name: str) -> float | None:
    with suppress(OSError, ValueError):
        return float((gpus.cache_folder() / f"gpudpp-{name}").read_text())
    return None
