"""Measure where the coupling stops closing, for each family and dimension.

    python bench/coupling_limits.py [--seconds 4]

For each model the top eigenvalue rises until a torus of 50 or of 500 points fails: a chain has not
closed from -1024, or none has finished in the time allowed. Each entry is the longest horizon that
a chain needed and the decisions per point.
"""

import argparse
import threading
from concurrent.futures import CancelledError
from unittest import mock

import numpy as np

from gpudpp import _native
from gpudpp._engines import cpu, job, packing, room
from gpudpp._errors import CouplingError
from gpudpp._models.cauchy import Cauchy
from gpudpp._models.gaussian import Gaussian
from gpudpp._models.matern import Matern
from gpudpp._plan import limits, plan
from gpudpp._windows import Box

TOPS = (0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97)
SHAPES = (0.05, 0.5, 1, 2, 5, 20, 100)
FAMILIES = [(Gaussian, ())] + [(family, (nu,)) for family in (Matern, Cauchy) for nu in SHAPES]


def closes(model, seconds: float) -> str | None:
    torus = plan.make_plan(model, Box([0] * model.d, [1] * model.d), True, 1e-6)
    work = job.Job(torus, 1, range(round(5000 / model.rho)), "lazy", "screened", 1)
    space = cpu.Workspace(work, packing.pack(torus, 1, "screened"), room.first_room(work, 2**32))
    stop = _native.Stop()
    timer = threading.Timer(seconds, stop.request)
    timer.start()
    outcomes = []
    try:
        for replicate in work.split(1):
            outcomes.append(space.run(replicate, stop)[1])
    except CouplingError:
        return None
    except CancelledError:
        if not outcomes:
            return None
    finally:
        timer.cancel()
    done = np.concatenate(outcomes)
    return f"{done['horizon'].max():.0f}/{done['decisions'].sum() / done['count'].sum():.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=4, help="allowed for each entry")
    seconds = parser.parse_args().seconds
    for d in (1, 2, 3):
        for family, shape in FAMILIES:
            print(f"d={d} {family.__name__} {shape[0] if shape else ''}:", end="")
            for top in TOPS:
                models = [
                    family(rho, family.alpha_max(rho, *shape, d) * top ** (1 / d), *shape, d)
                    for rho in (50, 500)
                ]
                entries = [closes(model, seconds) or "fails" for model in models]
                print(f"  q={top} {' '.join(entries)}", end="", flush=True)
                if "fails" in entries:
                    break
            print()


if __name__ == "__main__":
    with (
        mock.patch.object(limits, "check_repulsion"),
        mock.patch.object(limits, "check_tails"),
        mock.patch.object(job, "LAST_HORIZON", 1024),
    ):
        main()
