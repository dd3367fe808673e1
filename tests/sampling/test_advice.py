"""What a refusal suggests works when it is followed."""

import ast
import re

import pytest
from helpers import PAPER, cube, model_with

import gpudpp as dpp

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")


def ways_out(model, **options):
    """Each set of options that the refusal suggests."""
    with pytest.raises(dpp.InputError) as refusal:
        dpp.sample(model, **options)
    advice = str(refusal.value).partition("For this model and window, ")[2]
    found = [re.findall(r"(\w+)=('\w+'|True|[\d.e-]*\d)", way) for way in advice.split(", or ")]
    return [{name: ast.literal_eval(value) for name, value in way} for way in found if way]


def sine_like(top, d):
    return dpp.Bessel(1, dpp.Bessel.alpha_max(1, 0, d) * top ** (1 / d), 0, d)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (dpp.Ginibre(5), {"method": "lazy"}),
        (dpp.Ginibre(5, 0.3), {"method": "sweep", "backend": "cpu"}),
        (PAPER, {"method": "lazy", "backend": "numpy", "window": cube(2, 0.3)}),
        (PAPER, {"method": "spectral", "window": cube(2, 21)}),
        (PAPER, {"method": "tiles", "given": [0.5, 0.5]}),
        (model_with("gaussian", 1, 1), {"method": "lazy", "window": cube(1, 30_000)}),
        (model_with("gaussian", 1, 0.8, 400), {"method": "lazy", "schur": "dense"}),
        (
            dpp.Matern(1, dpp.Matern.alpha_max(1, 2, 1), 2, 1),
            {"window": cube(1, 21_000), "periodic": True},
        ),
        (dpp.Matern(5, 0.1, 0.05), {"method": "spectral", "periodic": True}),
    ],
)
def test_every_way_out_draws_a_pattern(model, options):
    ways = ways_out(model, **options)
    assert ways
    for way in ways:
        assert way.get("tolerance", 0) <= 0.01
        assert len(dpp.sample(model, rng=1, **options | way)) == 1


def test_no_tolerance_is_suggested_where_none_up_to_a_hundredth_works():
    assert ways_out(sine_like(0.99, 1), window=cube(1, 3000)) == [{"periodic": True}]
    assert ways_out(sine_like(0.99, 1), window=cube(1, 50_000)) == []


def test_tiles_are_not_suggested_for_a_kernel_that_they_would_spoil():
    assert ways_out(sine_like(1, 2), window=cube(2, 200)) == []


def test_trace_is_not_told_to_choose_a_method():
    with pytest.raises(dpp.InputError, match="Lower alpha") as refusal:
        dpp.trace(model_with("gaussian", 2, 1, 50))
    assert "method=" not in str(refusal.value)
