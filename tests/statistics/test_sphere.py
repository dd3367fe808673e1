"""The sphere as a window: reading onto it, its summaries, and its map."""

from functools import partial

import numpy as np
import pandas
import pytest
from helpers import SIGMAS, assert_same

import gpudpp as dpp
from gpudpp.ensembles import Harmonic, Spherical

EARTH = dpp.Sphere([1, 2, 3], 6371)
CITIES = np.array([[-0.1278, 51.5074], [2.3522, 48.8566], [174.76, -36.85], [-180, 0], [9, 90]])
FUNCTIONS = [dpp.k_function, dpp.pcf, dpp.g_function, dpp.number_variance]


def test_longitudes_and_latitudes_are_read_onto_it(tmp_path):
    (path := tmp_path / "cities.csv").write_text(
        "name,Latitude,Longitude\n" + "".join(f"a,{y},{x}\n" for x, y in CITIES)
    )
    patterns = dpp.read(path, window=EARTH)
    np.testing.assert_allclose(patterns.points[4], [1, 2, 6374])
    np.testing.assert_allclose(EARTH.to_degrees(patterns.points)[:3], CITIES[:3])
    assert_same(dpp.read(CITIES, window=EARTH), patterns)
    assert_same(dpp.read(patterns.points, window=EARTH), patterns)
    # London and Paris lie 343.6 km apart.
    assert dpp.g_function(patterns, [343, 344]).mean.tolist() == [0, 0.4]
    mercator = 6378137 * np.radians(CITIES[:3])
    mercator[:, 1] = 6378137 * np.arcsinh(np.tan(np.radians(CITIES[:3, 1])))
    from_map = dpp.read(mercator, window=EARTH, crs="EPSG:3857")
    np.testing.assert_allclose(from_map.points, patterns.points[:3])


@pytest.mark.parametrize(
    ("degrees", "words"),
    [(CITIES[:, ::-1], "longitude comes first"), (np.radians(CITIES), "may be radians")],
)
def test_doubtful_angles_are_refused(degrees, words):
    with pytest.raises(dpp.InputError, match=words):
        dpp.read(pandas.DataFrame(degrees, columns=["lon", "lat"]), window=EARTH)


def test_one_place_with_two_longitudes_is_a_twin():
    with pytest.warns(dpp.DataWarning, match="same point twice"):
        dpp.read([[180, 10], [-180, 10], [50, 50]], window=EARTH)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_uniform_points_give_poissons_curves(function):
    draws = np.random.default_rng(1)
    directions = [draws.normal(size=(draws.poisson(30), 3)) for _ in range(600)]
    arrays = [EARTH.center + 6371 * x / np.linalg.norm(x, axis=1)[:, None] for x in directions]
    r, rho = 6371 * np.array([0.1, 0.3, 0.5, 2, 3.1]), 30 / EARTH.volume
    caps = 2 * np.pi * 6371**2 * (1 - np.cos(r / 6371))
    expected = [caps, 1, -np.expm1(-rho * caps), rho * caps][FUNCTIONS.index(function)]
    known = {} if function is dpp.g_function else {"intensity": rho}
    for options in (known, {}):
        curves = function(dpp.Patterns.from_arrays(arrays, EARTH), r, **options)
        assert (np.abs(curves.mean - expected) <= SIGMAS * curves.stderr + 1e-5).all()


@pytest.mark.parametrize("model", [Spherical(20), Harmonic(3)], ids=repr)
def test_a_studys_curves_follow_their_theory(model):
    r = np.array([0.2, 0.5, 0.8, 2.0, 3.0])
    statistics = [partial(f, r=r[: 3 if f is dpp.g_function else 5]) for f in FUNCTIONS]
    for curve in dpp.study(model, 1000, statistics=statistics, rng=1).statistics.values():
        assert (np.abs(curve.mean - curve.theory) <= SIGMAS * curve.stderr).all()
        assert (np.abs(curve.mean - curve._poisson) > SIGMAS * curve.stderr).any()


def test_an_envelope_tells_two_ensembles_apart():
    data = dpp.sample(Harmonic(14), rng=1)
    assert dpp.envelope(data, Harmonic(14), replicates=39, rng=1).p_value > 0.05
    uniform = np.random.default_rng(1).normal(size=(225, 3))
    data = dpp.Patterns.from_arrays(
        [uniform / np.linalg.norm(uniform, axis=1)[:, None]], data.window
    )
    assert dpp.envelope(data, Harmonic(14), replicates=39, rng=1).p_value <= 0.05


def test_the_map_keeps_areas(figures):
    (points,) = [
        line
        for line in dpp.sample(Harmonic(20), rng=1).plot().lines
        if len(line.get_xdata()) == 441
    ]
    x, y = points.get_data()
    radii = np.hypot(x / 2, y)
    assert radii.max() <= 1
    assert abs(np.mean(radii < 0.5) - 0.25) < 0.03


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: dpp.k_function(x, [30]), "not in degrees"),
        (lambda x: dpp.k_function(x, correction="border"), "no edge"),
        (dpp.structure_factor, "only K"),
    ],
)
def test_what_a_sphere_lacks_is_refused(call, words):
    with pytest.raises(dpp.InputError, match=words):
        call(dpp.sample(Spherical(9)))
