"""Small jobs that launch the GPU's kernels, for `gpu.py races` to run under NVIDIA's checkers.

compute-sanitizer --tool racecheck python bench/gpu_races.py JOB
"""

import sys
from unittest import mock

import numpy as np
from gpu_cases import gaussian

import gpudpp as dpp
from gpudpp._engines.cuda import tiers
from gpudpp._sampling import known_answers


def compared(model, replicates: int, **options) -> None:
    found, expected = (
        dpp.sample(model, replicates, rng=1, backend=backend, progress=False, **options).points
        for backend in ("cuda", "cpu")
    )
    if not np.array_equal(found, expected):
        sys.exit(f"{model} with {options} differs from the CPU's")


def axis() -> None:
    compared(gaussian(300, 1), 1, method="axis")


def general() -> None:
    compared([gaussian(20 + i, 0.4) for i in range(4)], 2, method="axis")
    compared(gaussian(30, 0.6), 2, method="axis", given=[0.5, 0.5])


def lazy() -> None:
    compared(gaussian(200, 0.6), 2, method="lazy", periodic=True)
    corner = dpp.Box([0, 0], [0.1, 0.1])
    compared(gaussian(300, 0.3), 1, method="lazy", schur="dense", region=corner)


def spectral() -> None:
    compared(gaussian(40, 1), 4, method="spectral", periodic=True)
    compared(gaussian(300, 1), 1, method="spectral", periodic=True)
    compared(dpp.Ginibre(15), 3)
    compared(dpp.Bessel(20, 0.08, 0), 2, method="spectral")


def tiles() -> None:
    compared(gaussian(40, 1), 1, method="tiles", tolerance=1e-2)


def sweep_and_sums() -> None:
    compared(gaussian(12, 0.25), 40, method="sweep", periodic=True)
    options = {"backend": "cuda", "method": "lazy", "rng": 1}
    dpp.study(gaussian(50, 0.25), 200, **options)
    disc = dpp.Ball([0, 0], 0.5)
    kept = dpp.sample(gaussian(50, 0.25), 20, window=disc, on_device=True, **options)
    for summary in (dpp.pcf, dpp.k_function, dpp.g_function, dpp.f_function):
        summary(kept)


JOBS = {job.__name__: job for job in (axis, general, lazy, spectral, tiles, sweep_and_sums)}

if __name__ == "__main__":
    # Such small batches would be all tail, and the known answers would only slow the checker.
    with (
        mock.patch.object(tiers, "TAIL_ATTEMPTS", 1),
        mock.patch.object(known_answers, "failure", return_value=None),
    ):
        JOBS[sys.argv[1]]()
