"""Time gpudpp and spatstat side by side: one thread, the periodic unit square, per pattern.

    python bench/against_spatstat.py

It uses the `Rscript` on the path, with spatstat installed (conda-forge has r-spatstat). With none,
it prints gpudpp's times alone. It fails if a ratio is below its target.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from timing import half_repulsive, machine, seconds_per_pattern

import gpudpp as dpp

PAPER = dpp.Gaussian(rho=50, alpha=0.04)
# label, model, options, patterns for spatstat, target
ROWS = [
    ("Gaussian, rho=50, alpha=0.04", PAPER, {}, 40, 4000),
    ("the same by sweep", PAPER, {"method": "sweep"}, 40, None),
    ("Matern, nu=5, rho=50, alpha_max/2", half_repulsive(dpp.Matern, 50, 5), {}, 20, None),
    ("Cauchy, nu=5, rho=50, alpha_max/2", half_repulsive(dpp.Cauchy, 50, 5), {}, 20, None),
    ("Gaussian, rho=1000, alpha_max/2", half_repulsive(dpp.Gaussian, 1000), {}, 1, None),
]


def spatstat(model, patterns: int) -> tuple[float, float, str]:
    """Seconds per pattern of `simulate` and of bare `rdpp`, and spatstat's version."""
    script = Path(__file__).with_name("spatstat.R")
    arguments = [type(model).__name__, model.rho, model.alpha, getattr(model, "nu", 0), patterns]
    finished = subprocess.run(
        ["Rscript", script, *map(str, arguments)],
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    if finished.returncode:
        sys.exit(f"Rscript failed:\n{finished.stderr}")
    whole, bare, version = finished.stdout.split()[-3:]
    return float(whole), float(bare), version


def main() -> int:
    has_r = shutil.which("Rscript") is not None
    print(machine() if has_r else f"{machine()}; no Rscript, so no ratios")
    print("| model | gpudpp | `simulate` | ratio | bare `rdpp` | ratio |\n" + "| --- " * 6 + "|")
    theirs, missed = {}, []
    for label, model, options, patterns, target in ROWS:
        ours = seconds_per_pattern(model, periodic=True, **options)
        cells = [label, f"{ours * 1e6:,.1f} µs"]
        if has_r:
            if model not in theirs:
                theirs[model] = spatstat(model, patterns)
            for seconds in theirs[model][:2]:
                cells += [f"{seconds:.3g} s", f"{seconds / ours:,.0f}"]
            if target and theirs[model][0] / ours < target:
                missed.append(f"{label}: under {target:,} times")
        print("| " + " | ".join(cells) + " |", flush=True)
    if has_r:
        print(f"spatstat {theirs[PAPER][2]}")
    print("\n".join(missed))
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
