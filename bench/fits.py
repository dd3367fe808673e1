"""The time of fits, intervals and tests, beside an earlier release's in the same run.

    ./run python bench/fits.py --release OTHER/.venv/bin/python [--hamster hamster.csv] [WORD ...]

Each job runs in a new process of each release, on one thread and on the same points. It fails if a
fit of the Gaussian takes over three times as long, or any other job over twice as long.
`--hamster` names spatstat's data set of that name, as a table with x and y in the unit square.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import machine, table

import gpudpp as dpp

PROGRAM = """
import sys, time, warnings, numpy, gpudpp as dpp
warnings.simplefilter("ignore")
data = dpp.Patterns.from_arrays([numpy.load(sys.argv[1])], dpp.Box([0, 0], [1, 1]))
dpp.fit(dpp.sample(dpp.Gaussian(20, 0.05), rng=1), "gaussian").aic
{before}
start = time.process_time()
{timed}
print(time.process_time() - start)
"""
FITTED = "fit = dpp.fit(data, 'gaussian')"
AFTER_A_FIT = {
    "interval": "fit.interval(workers=1)",
    # Few simulations for each refit, since they take the same time in both releases.
    "two-stage test": "dpp.envelope(data, fit, outer=39, inner=19, rng=1, workers=1)",
}


def jobs(hamster: str | None):
    """Yield each one's name, points, set-up, timed line, and the ratio that it may reach."""
    for q in (0.3, 0.9):
        for count in (300, 3000, 30_000):
            model = dpp.Gaussian.with_repulsion(q**0.5, rho=count)
            name = f"{count:,} points, q={q}"
            yield f"fit and AIC, {name}", model, "", f"{FITTED}; fit.aic", 3
            for job, line in AFTER_A_FIT.items() if count == 300 else ():
                yield f"{job}, {name}", model, FITTED, line, 2
    for family in ("bessel", "power-exponential") if hamster else ():
        yield f"hamster, {family}", hamster, "", f"dpp.fit(data, {family!r}).aic", 2


def seconds(python: str, points: Path, before: str, timed: str) -> float:
    command = [python, "-c", PROGRAM.format(before=before, timed=timed), points]
    alone = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return float(subprocess.check_output(command, cwd=points.parent, env=alone))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", help="run the jobs whose names have one of these")
    parser.add_argument("--release", required=True, help="the Python that has the other release")
    parser.add_argument("--hamster")
    options, missed = parser.parse_args(), []

    def rows(path: Path):
        for name, source, before, timed, most in jobs(options.hamster):
            if any(word in name for word in options.words or [""]):
                is_file = isinstance(source, str)
                data = dpp.read(source, "0,0,1,1") if is_file else dpp.sample(source, rng=1)
                np.save(path, data.points)
                pythons = sys.executable, options.release
                now, then = (seconds(python, path, before, timed) for python in pythons)
                missed.extend([name] * (now > most * then))
                yield name, f"{now:.2g} s", f"{then:.2g} s", f"{now / then:.2g}"

    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        table(["job", "time", "the other release", "ratio"], rows(Path(folder, "points.npy")))
    sys.exit(f"\nA target was missed in: {'; '.join(missed)}" if missed else 0)
