"""The jobs that gpu.py times on a GPU and gpu_host.py without one, and their targets on an H100."""

import time
from dataclasses import dataclass, field

import numpy as np
from timing import PAPER, PAPER_MODELS, model_of

import gpudpp as dpp

TORUS = {"periodic": True}
AXIS = {"method": "axis"}
SPECTRAL = TORUS | {"method": "spectral"}


@dataclass(frozen=True)
class Case:
    label: str
    model: dpp.Model
    replicates: int
    options: dict = field(default_factory=dict)
    targets: dict = field(default_factory=dict)  # patterns a second on an H100, by call


def gaussian(rho: float, top: float, d: int = 2):
    return model_of(dpp.Gaussian, (), d, top, rho)


BESSEL = dpp.Bessel(100, 0.02, 0)
CASES = [
    Case("ρ=50, α=0.04, torus", PAPER, 10**6, TORUS, {"kept": 1e7, "fetched": 3e6, "study": 7e6}),
    Case("the same, 2,499 patterns", PAPER, 2499, TORUS),
    Case("the same, not periodic", PAPER, 10**6),
    Case("the same by sweep", PAPER, 10**5, TORUS | {"method": "sweep"}),
    Case("Matérn, ν=5", PAPER_MODELS["Matérn"], 10**6, TORUS),
    Case("Cauchy, ν=5", PAPER_MODELS["Cauchy"], 10**6, TORUS),
    Case("d=3, ρ=300, q=0.25", gaussian(300, 0.25, 3), 10**5, TORUS),
    Case("ρ=100, q=0.5", gaussian(100, 0.5), 400_000, TORUS, {"kept": 5e5}),
    Case("ρ=300, q=0.7", gaussian(300, 0.7), 5000, TORUS),
    Case("one pattern of 10⁶ points", gaussian(1e6, 0.25), 1, targets={"kept": 1 / 0.025}),
    Case("one pattern of 10⁸ points", gaussian(1e8, 0.25), 1, targets={"kept": 1 / 0.3}),
    Case("spectral, ρ=50, α_max", gaussian(50, 1), 500_000, SPECTRAL, {"kept": 2e6}),
    Case("spectral, ρ=100, α_max", gaussian(100, 1), 100_000, SPECTRAL, {"kept": 4e5}),
    Case("spectral, ρ=1000, α_max", gaussian(1000, 1), 600, SPECTRAL, {"kept": 1500}),
    Case("spectral, Matérn, ν=1", model_of(dpp.Matern, (1,), 2, 1, 50), 200_000, SPECTRAL),
    Case("Ginibre, ρ=50", dpp.Ginibre(50), 100_000, {"method": "spectral"}, {"kept": 2e5}),
    Case("Bessel, α=0.02, not periodic", BESSEL, 4000, {"method": "spectral"}, {"kept": 8000}),
    Case("axis, ρ=50, α=0.04", PAPER, 10**6, AXIS),
    Case("axis, ρ=100, q=0.5", gaussian(100, 0.5), 10**6, AXIS),
    Case("axis, ρ=100, α_max", gaussian(100, 1), 100_000, AXIS, {"kept": 2e5}),
    Case("axis, ρ=100, Matérn, ν=5, α_max", model_of(dpp.Matern, (5,), 2, 1, 100), 100_000, AXIS),
    Case("axis, d=3, ρ=300, α_max", gaussian(300, 1, 3), 5000, AXIS),
    Case("axis, 10⁶ points, α_max", gaussian(1e6, 1), 1, AXIS, {"kept": 1 / 0.05}),
    Case("axis, 10⁸ points, q=0.25", gaussian(1e8, 0.25), 1, AXIS),
    Case("axis, 10⁸ points, α_max", gaussian(1e8, 1), 1, AXIS),
]
# A study has a fixed cost, for its theory, so it gets this many times the replicates.
STUDY_LENGTH = 30

TILED_MODELS, TILED_POINTS, TILED_SECONDS = (gaussian(1, 1), dpp.Ginibre(1)), 1e6, 60
# A list has so many models, and each of these numbers of patterns. The target is a multiple of the
# speed of one CPU thread.
LIST_LENGTH, LIST_REPLICATES, LIST_GAIN = 10**5, (1, 100), 20


def listed_models(count: int) -> list:
    """Return Gaussian models of about 100 points, each with its own intensity and repulsion."""
    rng = np.random.default_rng(1)
    return list(map(gaussian, rng.uniform(80, 120, count), rng.uniform(0.05, 0.5, count)))


def thread_seconds_per_model(models: list, replicates: int) -> float:
    """Time one CPU thread on the start of a list, once its series of tables has been made."""
    options = {"rng": 1, "method": "lazy", "backend": "cpu", "workers": 1, "progress": False}
    few = models[: max(10, 2000 // replicates)]
    dpp.sample(few[:10], **options)
    start = time.process_time()
    dpp.sample(few, replicates, **options)
    return (time.process_time() - start) / len(few)
