import numpy as np
import pytest

import gpudpp as dpp


def test_a_box_has_a_volume_and_holds_its_edge():
    box = dpp.Box([10, -1], [12, 2])
    assert box.volume == 6
    assert box.contains([[10, 2], [11, 0], [9.9, 0], [11, np.nan]]).tolist() == [1, 1, 0, 0]
    assert dpp.Box(0, 5) == dpp.Box([0.0], np.array([5]))


@pytest.mark.parametrize(
    ("lower", "upper", "words"),
    [
        ([0, 1], [1, 0], "negative along axis 1"),
        ([0, 0], [0, 1], "empty along axis 0"),
        ([0, np.nan], [1, 1], "lower holds nan"),
        ([0, 0], [1, np.inf], "upper holds inf"),
        ([0, 0], [1, 1, 1], "2 coordinates and upper.* has 3"),
        ([0] * 4, [1] * 4, "1, 2 or 3 coordinates"),
        ([], [], "1, 2 or 3 coordinates"),
        ([-1e308, 0], [1e308, 1], "volume inf"),
    ],
)
def test_bad_boxes_are_named(lower, upper, words):
    with pytest.raises(dpp.InputError, match=words):
        dpp.Box(lower, upper)


def test_points_of_another_dimension_are_refused():
    with pytest.raises(dpp.InputError, match=r"shape \(5, 3\).*d=2"):
        dpp.Box([0, 0], [1, 1]).contains(np.zeros((5, 3)))
