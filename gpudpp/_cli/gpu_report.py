"""The file of `gpudpp doctor --report`, which anyone may pass on.

It holds only figures, versions, the models of the hardware and words of our own. The text of an
error may name a user, a machine or a path, so only its type and CUDA's codes are kept.
"""

import json
import os
import platform
import re
from importlib import metadata
from pathlib import Path
from typing import Any

from gpudpp._core import driver
from gpudpp._core.errors import InputError
from gpudpp._files.results import atomic

_CODES = re.compile(
    r"\b(?:cudaError[A-Za-z]+|(?:CUDA_ERROR|CUBLAS_STATUS|NVRTC_ERROR)_[A-Z_]+"
    r"|lib(?:cuda|cudart|cublas|cublasLt|nvrtc)\.so[.\d]*)"
)
_PACKAGES = ("numpy", "scipy", "cupy-cuda12x", "cupy-cuda13x", "cupy", "cuda-toolkit")


def checked_path(name: str) -> Path:
    """Refuse a place that cannot take the report, before the minutes that the checks take."""
    path = atomic.path_of("--report", name)
    if os.path.lexists(path):
        raise InputError(f"{name!r} exists: move it, or name another file after --report.")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"cannot write to {str(path.parent)!r}: choose another folder.")
    return path


def described(error: BaseException) -> str:
    """Return the types of an error and its causes, and the codes of CUDA's that they hold."""
    words: list[str] = []
    cause: BaseException | None = error
    while cause is not None:
        words += type(cause).__name__, *_CODES.findall(str(cause))
        cause = cause.__cause__
    return ", ".join(dict.fromkeys(words))


def write(path: Path, findings: dict[str, Any]) -> None:
    installed = {d.name.replace("_", "-"): d.version for d in metadata.distributions() if d.name}
    software = {name: installed[name] for name in _PACKAGES if name in installed}
    software |= {"python": platform.python_version(), "system": platform.system()}
    software["driver"] = next((version for version, _ in driver.gpus_listed()), "none")
    report = {"software": software, "machine": platform.machine()} | findings
    atomic.write(path, (json.dumps(report, indent=1) + "\n").encode())
