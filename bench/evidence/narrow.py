"""The narrow tier's verdicts in float32, against the same patterns drawn in float64 alone."""

import itertools
from unittest import mock

import numpy as np
from timing import model_of

import gpudpp as dpp
from evidence.audit import FAMILIES
from gpudpp._engines.cpu import chains as cpu


def run(pool, quick: bool) -> bool:
    compared = differing = 0
    for d, (family, shape), top in itertools.product((1, 2, 3), FAMILIES.values(), (0.1, 0.3, 0.5)):
        if quick and top != 0.3:
            continue
        model = model_of(family, shape, d, top * (1, 1, 0.7)[d - 1], 2000)
        options = {"method": "lazy", "backend": "cpu", "periodic": True, "rng": 1}
        found = dpp.sample(model, 5 if quick else 1200, **options)
        with mock.patch.object(cpu, "lane_tables", return_value=b""):
            expected = dpp.sample(model, len(found), **options)
        compared += len(expected.points)
        differing += sum(not np.array_equal(*pair) for pair in zip(found, expected, strict=True))
    print(f"{compared:,} points; {differing} patterns differ")
    return not differing
