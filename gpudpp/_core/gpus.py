"""Loading CuPy, and working on one GPU without touching another.

Making a GPU current creates a context on it, and fails if it is busy in exclusive mode. Switching
back would do that to the caller's current one, usually GPU 0. So only threads of our own ever
switch, and they never switch back.
"""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from gpudpp._core import driver, threads
from gpudpp._core.errors import GpuError, NoGpuError

Result = TypeVar("Result")


def advice_for(extra: str | None) -> str:
    """Say how to install the extra that suits the driver, or either one if none is known to."""
    if extra is None:
        return (
            "With an NVIDIA GPU of compute capability 7.5 or later, install the extra that suits "
            "its driver, as in `pip install '.[cuda13]'` or `'.[cuda12]'` in gpudpp's folder"
        )
    other = "cupy-cuda12x" if extra == "cuda13" else "cupy-cuda13x"
    first = f"`pip uninstall {other}` and then " if is_installed() else ""
    return f"Run {first}`pip install '.[{extra}]'` in gpudpp's folder"


def cache_folder() -> Path:
    """Return the folder in which CuPy keeps compiled kernels."""
    return Path(os.environ.get("CUPY_CACHE_DIR", os.path.expanduser("~/.cupy/kernel_cache")))


def caches_on_disk() -> bool:
    return os.environ.get("CUPY_CACHE_IN_MEMORY", "0") in ("", "0")


def load_cupy() -> Any:
    try:
        if is_installed():
            _prepare_cache()
        return import_module("cupy")
    except (ImportError, OSError, RuntimeError) as error:
        if isinstance(error, ImportError) and error.name == "cupy":
            raise NoGpuError(f"CuPy is not installed. {advice_for(None)}.") from None
        raise GpuError(
            f"CuPy does not load ({one_line(error)}). {advice_for(driver.suited_extra())}."
        ) from error


def is_installed() -> bool:
    return find_spec("cupy") is not None


def has_extra(extra: str) -> bool:
    """Tell whether the build of CuPy that this extra brings is installed."""
    return any(metadata.distributions(name=f"cupy-{extra}x"))


def is_loaded() -> bool:
    return sys.modules.get("cupy") is not None


def device_count() -> int:
    cupy = load_cupy()
    try:
        count, reason = int(cupy.cuda.runtime.getDeviceCount()), "none is listed"
    except RuntimeError as error:
        count, reason = 0, one_line(error)
    if count == 0:
        raise NoGpuError(f"CuPy {cupy.__version__} finds no GPU ({reason}). {advice_for(None)}.")
    return count


def current_device() -> int:
    return int(load_cupy().cuda.runtime.getDevice())


def beside(array: Any, work: Callable[[], Result]) -> Result:
    """Do work that needs a CuPy array's GPU to be current."""
    if array.device.id == current_device():
        return work()

    def there() -> Result:
        array.device.use()
        # This thread does not share the caller's streams.
        array.device.synchronize()
        result = work()
        array.device.synchronize()
        return result

    return threads.aside(there)


def one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:400]


def _prepare_cache() -> None:
    """With nowhere to write, as in a read-only home, CuPy must keep its kernels in memory."""
    folder = cache_folder()
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        # It still insists on a folder that exists.
        os.environ.update(CUPY_CACHE_IN_MEMORY="1", CUPY_CACHE_DIR=str(Path(__file__).parent))
