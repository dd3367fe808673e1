"""Compile every build of the GPU's kernels for every architecture, and list their registers.

    python bench/gpu_builds.py [SOURCE ...]

It needs no GPU. The tests build each source for one or two architectures. This makes the same
checks on all, in about eight minutes, so run it after a change to the kernels' registers.
"""

import argparse
import sys
from pathlib import Path

from timing import table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from cuda_tools import nvrtc

# Each is a source, a dimension, whether it is complex, and whether it is general.
BUILDS = [
    *(
        (name, d, False, False)
        for name in (*nvrtc.EXACT, "spectral", "features")
        for d in (1, 2, 3)
    ),
    *((name, d, False, True) for name in ("wavefront", "axis", "sweep") for d in (1, 2, 3)),
    *(("axis", 2, True, is_general) for is_general in (False, True)),
    ("spectral", 2, True, False),
    ("tridiagonal", 1, False, False),
    *(
        (name, 1, is_complex, False)
        for name in ("blocks", "tiles", "tabled")
        for is_complex in (False, True)
    ),
]


def row(build: tuple[str, int, bool, bool]) -> list[str]:
    source, d, is_complex, is_general = build
    cells = [f"{source}, d={d}" + ", complex" * is_complex + ", general" * is_general]
    for architecture in nvrtc.ARCHITECTURES:
        found = nvrtc.checked_build(architecture, *build).values()
        registers, spills = max(k.registers for k in found), sum(k.spills for k in found)
        cells.append(f"{registers}" + f", spills {spills} bytes" * bool(spills))
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="*", help="files of kernels/cuda, such as wavefront")
    sources = parser.parse_args().sources
    chosen = [build for build in BUILDS if build[0] in sources or not sources]
    if not chosen:
        parser.error(f"there is no source {sources[0]!r}")
    table(["most registers", *(f"sm_{each}" for each in nvrtc.ARCHITECTURES)], map(row, chosen))
