import coupled
import numpy as np
import pytest
from helpers import model_with

import gpudpp as dpp

MODEL = model_with("gaussian", 2, 0.6)
OPTIONS = {"window": dpp.Box([5, 5], [9, 9]), "tolerance": 0.01, "rng": 1}


def as_set(points):
    return set(map(tuple, points))


@pytest.mark.parametrize("periodic", [True, False])
def test_the_bounds_nest_meet_and_end_in_the_pattern(periodic):
    trace = dpp.trace(MODEL, replicate=2, periodic=periodic, **OPTIONS)
    patterns = coupled.sample(MODEL, 3, method="sweep", periodic=periodic, **OPTIONS)
    np.testing.assert_array_equal(trace.pattern, patterns[2])
    assert trace.stopping_time == patterns.stopping_times[2] == -trace.times[0]
    assert trace.coalescence_time == patterns.coalescence_times[2]

    states = [list(map(as_set, states)) for states in (trace.lower, trace.upper, trace.dominating)]
    for time, lower, upper, dominating in zip(trace.times, *states, strict=True):
        assert lower <= upper <= dominating
        assert (lower == upper) == (time + trace.stopping_time >= trace.coalescence_time)
    assert (states[0][0], states[1][0]) == (set(), states[2][0])
    assert as_set(trace.pattern) <= states[0][-1]
    assert trace.upper.counts.tolist() == list(map(len, states[1]))
    assert (np.abs(np.diff(trace.dominating.counts)) == 1).all()
    assert trace.torus.contains(trace.dominating[0]).all()


def test_the_reference_takes_the_same_path():
    ours, reference = (dpp.trace(MODEL, backend=name, **OPTIONS) for name in ("cpu", "numpy"))
    np.testing.assert_allclose(ours.times, reference.times, atol=1e-12)
    for name in ("dominating", "upper", "lower"):
        actual, expected = (np.vstack(getattr(trace, name)[:]) for trace in (ours, reference))
        np.testing.assert_array_equal(actual, expected)


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_a_chain_with_no_events_stops_at_once(backend):
    trace = dpp.trace(dpp.Gaussian(1e-4, 0.01), periodic=True, rng=1, backend=backend)
    assert (trace.stopping_time, trace.coalescence_time, trace.pattern.shape) == (0.5, 0, (0, 2))


def test_the_plot_shows_the_three_sizes(figures):
    trace = dpp.trace(MODEL, **OPTIONS)
    lines = {line.get_label(): line.get_ydata() for line in trace.plot().lines}
    assert set(lines) == {"D", "U", "L", "coalescence"}
    np.testing.assert_array_equal(lines["L"][:-1], trace.lower.counts)
