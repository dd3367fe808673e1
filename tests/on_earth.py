"""Points on the Earth, and their true distances."""

import json

import geopandas
import numpy as np
import pyproj
import shapely
from scipy.spatial.distance import pdist

EARTH = pyproj.Geod(ellps="WGS84")


def frame_of(points, crs):
    return geopandas.GeoDataFrame(geometry=shapely.points(points), crs=crs)


def geojson(path, shape, **more):
    path.write_text(json.dumps(shape.__geo_interface__ | more))
    return path


def converted(points, start, target):
    transformer = pyproj.Transformer.from_crs(start, target, always_xy=True)
    return np.column_stack(transformer.transform(*points.T.tolist()))


def assert_true_lengths(patterns, degrees, rtol):
    """The distances in metres are the geodesics between the same points in degrees."""
    i, j = np.triu_indices(len(degrees), 1)
    assert patterns.info["unit"] == "metre"
    geodesics = EARTH.inv(*degrees[i].T.tolist(), *degrees[j].T.tolist())[2]
    np.testing.assert_allclose(pdist(patterns.points), geodesics, rtol=rtol)
    assert patterns.window.contains(patterns.points).all()
