import hashlib

import coupled
import numpy as np
import pytest
from helpers import PAPER, assert_mean, assert_same, cube, model_with

import gpudpp as dpp
from gpudpp._engines.reference.stream import dominating_events
from gpudpp._plan.plan import make_plan
from gpudpp._stream.philox import philox

TORUS = make_plan(PAPER, cube(2, 1), True, 1e-6)


def digest_of(patterns):
    return hashlib.sha256(patterns.points.astype("<f4").tobytes()).hexdigest()[:12]


@pytest.mark.parametrize(
    ("key", "counter", "expected"),
    [
        (0, "0 0 0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        (2**64 - 1, "ffffffff " * 4, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        (
            0x299F31D0A4093822,
            "243f6a88 85a308d3 13198a2e 03707344",
            "d16cfe09 94fdcceb 5001e420 24126ea1",
        ),
    ],
)
def test_philox_gives_its_authors_known_answers(key, counter, expected):
    words = philox(key, *(np.array([int(word, 16)], np.uint64) for word in counter.split()))
    assert " ".join(f"{word[0]:08x}" for word in words) == expected


def test_the_past_is_extended_and_never_redrawn():
    recent, long = (dominating_events(TORUS, 7, 3, horizon) for horizon in (2, 32))
    for name, values in vars(long[long.death > -2]).items():
        np.testing.assert_array_equal(values, getattr(recent, name))


def test_the_dominating_process_is_stationary():
    assert TORUS.bound == pytest.approx(57.6, abs=0.05)
    pasts = [dominating_events(TORUS, 7, replicate, 4) for replicate in range(1500)]
    alive = [[np.sum((p.birth < t) & (p.death > t)) for t in (-3, -0.5, 0)] for p in pasts]
    assert_mean(alive, TORUS.bound)
    assert_mean([np.sum(past.birth > -1) for past in pasts], TORUS.bound)


@pytest.mark.parametrize("first", [2**32 - 2, 2**40 - 4])
def test_high_replicates_are_new_and_agree_between_backends(first):
    options = {"window": cube(2, 0.4), "rng": 1}
    high = coupled.sample(PAPER, 4, first=first, **options)
    assert_same(high, coupled.sample(PAPER, 4, first=first, backend="numpy", **options))
    low = coupled.sample(PAPER, 1, first=(first + 3) % 2**32, **options)
    assert not np.isin(high[3], low[0]).any()


@pytest.mark.parametrize(
    ("name", "d", "periodic", "digest"),
    [
        ("gaussian", 2, True, "418345db2a9f"),
        ("gaussian", 2, False, "2419848478be"),
        ("matern-0.5", 1, False, "bb61ea423cc0"),
        ("cauchy-5", 3, False, "6a012b3dace1"),
    ],
)
def test_the_coupling_keeps_its_seeds(name, d, periodic, digest):
    patterns = coupled.sample(model_with(name, d, 0.25, 200), 20, periodic=periodic, rng=1)
    assert digest_of(patterns) == digest


@pytest.mark.parametrize(
    ("model", "periodic", "digest"),
    [
        (dpp.Matern(30, 0.07, 0.5), True, "f8b4f0e75e91"),
        (dpp.Thinned(dpp.Ginibre(20), 0.5), False, "21ff85b2d5e9"),
    ],
)
def test_so_does_the_spectral_sampler(model, periodic, digest):
    patterns = coupled.sample(model, 20, periodic=periodic, method="spectral", rng=1)
    assert digest_of(patterns) == digest
