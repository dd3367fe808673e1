import numpy as np
import pytest
import shapely
from helpers import HOLED
from hypothesis import given, strategies

import gpudpp as dpp
from gpudpp._spaces.grids import cells_meeting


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
        ([0] * 17, [1] * 17, "1 to 16 coordinates"),
        ([], [], "1 to 16 coordinates"),
        ([-1e308, 0], [1e308, 1], "volume inf"),
    ],
)
def test_bad_boxes_are_named(lower, upper, words):
    with pytest.raises(dpp.InputError, match=words):
        dpp.Box(lower, upper)


def test_points_of_another_dimension_are_refused():
    with pytest.raises(dpp.InputError, match=r"shape \(5, 3\).*d=2"):
        dpp.Box([0, 0], [1, 1]).contains(np.zeros((5, 3)))


@given(counts=strategies.tuples(*[strategies.integers(1, 23)] * 2), is_disc=strategies.booleans())
def test_halving_a_grid_finds_the_cells_that_trying_each_one_does(counts, is_disc):
    window = dpp.Ball([2, 1.9], 1.83) if is_disc else HOLED
    origin, sides = np.array([-0.013, -0.007]), np.divide([4.1, 3.9], counts)
    cells = np.indices(counts[::-1]).reshape(2, -1).T[:, ::-1]
    boxes = shapely.box(*(origin + cells * sides).T, *(origin + (cells + 1) * sides).T)
    if is_disc:
        centre = shapely.Point(window.center)
        is_met = shapely.distance(centre, boxes) <= window.radius
        is_inside = shapely.hausdorff_distance(centre, boxes) <= window.radius
    else:
        is_met, is_inside = window.geometry.intersects(boxes), window.geometry.covers(boxes)
    found = cells_meeting(window, origin, sides, counts)
    np.testing.assert_array_equal(found[0], cells[is_met])
    np.testing.assert_array_equal(found[1], is_inside[is_met])


def test_plots_are_grouped_until_their_boxes_are_apart():
    """The last square is far from the others, but inside the box round the two arms."""
    arms = [shapely.box(0, 0, 9, 1), shapely.box(0, 1.5, 1, 9)]
    parts = [shapely.box(20, 0, 21, 2), *arms, shapely.box(7, 7, 8, 8)]
    window = dpp.Polygon(shapely.MultiPolygon(parts))
    assert [plot.volume for plot in window._plots_apart(1)] == [17.5, 2]
    assert window._plots_apart(12) == [window]
