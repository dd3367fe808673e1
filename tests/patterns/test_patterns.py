import pickle

import numpy as np
import pytest
from helpers import PAPER, assert_same, cube, model_with
from hypothesis import given, strategies

import gpudpp as dpp

SPARSE = dpp.sample(PAPER, 12, window=cube(2, 0.12), first=3, method="sweep", rng=1)


@given(strategies.slices(12))
def test_slices_are_those_of_a_list(index):
    part = SPARSE[index]
    assert_same(part, dpp.Patterns.from_arrays(list(SPARSE)[index], SPARSE.window))
    assert list(part.info["replicates"]) == list(range(3, 15))[index]
    np.testing.assert_array_equal(part.stopping_times, SPARSE.stopping_times[index])
    np.testing.assert_array_equal(part.coalescence_times, SPARSE.coalescence_times[index])


def test_it_is_a_sequence_of_arrays_even_empty_ones():
    assert 0 in SPARSE.counts
    assert [pattern.shape for pattern in SPARSE] == [(n, 2) for n in SPARSE.counts]
    np.testing.assert_array_equal(SPARSE[-1], SPARSE[np.int64(11)])
    assert_same(pickle.loads(pickle.dumps(SPARSE)), SPARSE)
    with pytest.raises(IndexError, match="there are 12"):
        SPARSE[12]


def test_times_need_a_sweep():
    with pytest.raises(AttributeError, match="method='sweep'"):
        _ = dpp.sample(PAPER, rng=1).stopping_times


def test_flat_arrays_will_do_on_a_line():
    patterns = dpp.Patterns.from_arrays([[0.1, 0.5], []], cube(1, 1))
    assert [pattern.tolist() for pattern in patterns] == [[[0.1], [0.5]], []]


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ([[], [[0.5, 2]]], r"pattern 1 has the point \(0\.5, 2\.0\) outside"),
        ([[[0.5, np.nan]]], "pattern 0 holds nan"),
        ([np.zeros((4, 3))], r"shape \(4, 3\)"),
        (np.zeros((4, 2)), "also for a single pattern"),
        ([[[0, 0], [0]]], "pattern 0 is not an array of real numbers"),
    ],
)
def test_bad_arrays_are_named(arrays, words):
    with pytest.raises(dpp.InputError, match=words):
        dpp.Patterns.from_arrays(arrays, cube(2, 1))


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_plot_shows_the_first_pattern_in_its_window(figures, d):
    patterns = dpp.sample(model_with("gaussian", d, 0.2), 2, window=cube(d, 4), rng=1)
    ax = patterns.plot()
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), patterns[0][:, 0])
    assert ax.get_xlim() == (0, 4)
    ax.figure.canvas.draw()


def test_unmarked_pools_the_types_and_leaves_the_original_marked():
    marked = dpp.Patterns.from_arrays([[0.1, 0.5], [0.7]], dpp.Box(0, 1), marks=[["a", "b"], ["a"]])
    pooled = marked.unmarked()
    assert pooled.marks is None
    assert [points.tolist() for points in pooled] == [[[0.1], [0.5]], [[0.7]]]
    assert marked.marks.tolist() == ["a", "b", "a"]
