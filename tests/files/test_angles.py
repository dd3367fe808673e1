"""Coordinates in degrees, minutes and seconds."""

from functools import cache

import numpy as np
import pytest

import gpudpp as dpp

BOX = "-1,51,0,52"
PLACES = [[-(7 + 30 / 60) / 60, 51 + (30 + 45 / 60) / 60], [-0.5, 51.25]]


@cache
def expected():
    frame = dict(zip(("lon", "lat"), np.transpose(PLACES), strict=True))
    return dpp.read(frame, BOX, project="auto")[0]


def assert_places(source, **options):
    found = dpp.read(source, BOX, project="auto", **options)
    np.testing.assert_allclose(found[0], expected(), atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon\n51°30'45\"N,0°07'30\"W\n51°15'00\"N,0°30'00\"W",
        'x,y\n"51°30\'45""N","0°07\'30""W"\n"51°15\'N","0°30\'W"',
        "N51°30.75'\tW0°7.5'\nN 51° 15'\tW 0° 30'",
        "lon;lat\n-0°7'30'';51°30'45,0''\n-0,5;51,25°",
        "lon,lat\n0 7 30 W,51:30:45N\n0.5W,51.25n",
        "x (deg),y (deg)\n-0.125,51.5125\n-0.5,51.25",
    ],
)
def test_angles_as_people_write_them(tmp_path, text):
    (path := tmp_path / "p.csv").write_text(text, "utf-8")
    assert_places(path)


def test_a_frame_of_angles_with_the_latitude_named_first():
    frame = {"lat": ["51°30\N{PRIME}45\N{DOUBLE PRIME}N", "51.25"], "lon": ["0°7.5'W", "-0.5"]}
    assert_places(frame, columns=["lat", "lon"])
    assert_places({"lat": [51.5125, 51.25], "lon": [-0.125, -0.5]}, columns=["lat", "lon"])


@pytest.mark.parametrize(
    ("latitude", "words"),
    [
        *((cell, "row 1 .* not an angle") for cell in ("51°75'N", "91°N", "-51°S", '51°30"N')),
        ("51.5°30'N", "row 1 .* not an angle"),
        ("51°E", "mix longitudes and latitudes"),
        ("NA", "lacks a finite coordinate in row 1"),
    ],
)
def test_what_is_no_angle_is_refused(latitude, words):
    with pytest.raises(dpp.InputError, match=words):
        dpp.read({"lon": ["0.5°W", "0.6°W"], "lat": ["51.5°N", latitude]}, BOX, project="auto")


def test_a_letter_alone_makes_no_degrees():
    with pytest.raises(dpp.InputError, match="not of real numbers"):
        dpp.read({"x": ["5E", "7E"], "y": ["12N", "3N"]}, "0,0,20,20")
