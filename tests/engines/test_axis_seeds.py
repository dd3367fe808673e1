"""The coupling along an axis keeps its seeds, so that another build can be held against them."""

import pytest
from helpers import cube, digest_of

import gpudpp as dpp

CASES = {
    "gaussian": (dpp.Gaussian(50, 0.04), cube(2, 2), "140823ebe003389b"),
    "at the bound": (dpp.Gaussian.with_repulsion(1, rho=50), cube(2, 2), "3ba0972bc9c57c87"),
    "matern on a line": (dpp.Matern(50, 0.004, 1.5, d=1), cube(1, 4), "ca4e4bfa78162250"),
    "gaussian in space": (dpp.Gaussian(50, 0.08, d=3), cube(3, 1), "762e40d2a47eb07c"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_axis_keeps_its_seeds(case):
    model, window, digest = CASES[case]
    assert digest_of(dpp.sample(model, 10, window=window, method="axis", rng=1)) == digest
