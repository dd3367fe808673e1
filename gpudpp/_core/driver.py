"""Asking NVIDIA's driver, without CuPy, which of gpudpp's extras suits this machine.

./run executes this file before anything is installed, so it imports only the standard library.
"""

import re
import subprocess

# By extra, the least driver that its CUDA needs.
_LEAST_DRIVERS = {"cuda13": 580, "cuda12": 525}
_LEAST_CAPABILITY = 7.5
_QUERY = "nvidia-smi", "--query-gpu=driver_version,compute_cap", "--format=csv,noheader"


def gpus_listed() -> list[tuple[str, float]]:
    """Return the driver's version and the compute capability for each GPU, if a driver answers."""
    try:
        answer = subprocess.run(
            _QUERY, capture_output=True, text=True, errors="replace", timeout=20, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return []
    rows = re.findall(r"^(\d+[.\d]*), (\d+\.\d+)$", answer.stdout, re.MULTILINE)
    return [(version, float(capability)) for version, capability in rows]


def suited_extra() -> str | None:
    """Return "cuda13" or "cuda12", or None if there is no GPU and driver that gpudpp can use."""
    for version, capability in gpus_listed():
        for extra, least in _LEAST_DRIVERS.items():
            if capability >= _LEAST_CAPABILITY and int(version.partition(".")[0]) >= least:
                return extra
    return None


if __name__ == "__main__":
    print(suited_extra() or "")
