"""A trend's formula means what it means in R, wherever the origin is, or is refused."""

import gzip
import json

import numpy as np
import pytest
from helpers import DATA
from hypothesis import given, settings, strategies

import gpudpp as dpp
from gpudpp._models.trends.formula import parsed

RECORDED = json.loads(gzip.decompress((DATA / "trends/model_matrices.json.gz").read_bytes()))
VALUES = {name: np.array(column) for name, column in RECORDED["data"].items()}
VALUES |= {name: 1.0 * column for name, column in VALUES.items() if column.dtype.kind == "i"}
CUBIC = "x + y + I(x^2) + x:y + I(y^2) + I(x^3) + I(x^2):y + x:I(y^2) + I(y^3)"
UNIFORM = np.random.default_rng(0).uniform(0, 1, (500, 2))


def poisson(patterns, trend, **options):
    return dpp.fit(patterns, dpp.Poisson, trend=trend, **options)


def placed(origin, side=100.0, points=UNIFORM):
    box = dpp.Box(origin, np.add(origin, side))
    return dpp.Patterns.from_arrays([origin + side * points], box)


def test_the_design_matrix_is_rs():
    """R orders the columns of one term in another way, so those are compared in order of size."""
    weights, compared, refused = np.array(RECORDED["weights"]), 0, []
    for case in RECORDED["formulas"]:
        try:
            formula = parsed(case["text"], VALUES).with_levels([VALUES])
        except dpp.InputError as error:
            refused += [str(error)] if "sums" in case else []
            continue
        assert "sums" in case, f"R refuses {case['text']}"
        with np.errstate(all="ignore"):
            sums = weights @ formula.columns(VALUES, len(weights))
        sums[~np.isfinite(sums)] = np.nan
        expected, terms = np.array(case["sums"], float), np.array(case["term"])
        assert len(sums) == len(expected), case["text"]
        np.testing.assert_allclose(
            sums[np.lexsort([sums, terms])],
            expected[np.lexsort([expected, terms])],
            rtol=1e-9,
            atol=1e-9,
            err_msg=case["text"],
        )
        offset = sum(weights @ factor.at(VALUES) for factor in formula.offsets)
        assert offset == pytest.approx(case["offset"]), case["text"]
        compared += 1
    assert (compared, len(refused)) == (442, 8)
    reasons = ("no intercept", "bare power", "in place of a term", "a side with no term")
    assert all(any(reason in message for reason in reasons) for message in refused)


def test_a_power_keeps_its_brackets():
    bell = dpp.Thinned(dpp.Poisson(1000), lambda p: np.exp(-8 * (p[:, 0] - 0.5) ** 2))
    found = poisson(dpp.sample(bell, rng=1), "I((x-0.5)^2)").coefficients
    assert found["I((x-0.5)^2)"] == pytest.approx(-7.677, abs=1e-3)  # from spatstat's ppm


@pytest.mark.parametrize(
    ("trend", "function"),
    [
        ("I((x*y)^2)", lambda p: p.prod(axis=1) ** 2),
        ("I((x/2)^2)", lambda p: p[:, 0] ** 2 / 4),
        ("I(x^(1/2))", lambda p: np.sqrt(p[:, 0])),
        ("log(x+1,base=2)", lambda p: np.log2(p[:, 0] + 1)),
        ("I((floor(8*x)/2)%in%2:1)", lambda p: 1.0 * np.isin(np.floor(8 * p[:, 0]), [2, 4])),
        ("I(2*(x^2))", lambda p: 2 * p[:, 0] ** 2),
    ],
)
def test_arithmetic_gives_the_fit_of_the_same_function(trend, function):
    data = placed([0, 0], 1)
    expected = poisson(data, "f", covariates={"f": function}).coefficients["f"]
    found = poisson(data, trend).coefficients[trend.replace("base=", "")]
    assert found == pytest.approx(expected, abs=1e-4)


def test_a_slope_within_a_category_has_one_for_each_level():
    covariates = {"soil": lambda p: 1 + (p[:, 1] > 0.5)}
    truth = dpp.Thinned(
        dpp.Poisson(3000), lambda p: np.exp(np.where(p[:, 1] > 0.5, -1, -3) * p[:, 0])
    )
    data = dpp.sample(truth, rng=1)
    found = poisson(data, "x:C(soil)", covariates=covariates).coefficients
    assert [found[f"x:C(soil)[{i}]"] for i in (1, 2)] == pytest.approx([-3, -0.98], abs=0.005)
    nested = poisson(data, "C(soil)/x", covariates=covariates).coefficients
    for level, (low, high) in enumerate([(0, 0.5), (0.5, 1)], 1):
        half = dpp.Box([0, low], [1, high])
        alone = poisson(dpp.Patterns.from_arrays([data[0][half.contains(data[0])]], half), "x")
        assert nested[f"C(soil)[{level}]:x"] == pytest.approx(alone.coefficients["x"], abs=1e-4)


def test_a_narrow_peak_gets_finer_nodes():
    points = 0.5 + 0.01 * np.random.default_rng(1).normal(size=(200, 2))
    found = poisson(placed([0, 0], 1, points), "x + y + I(x^2) + I(y^2)").coefficients
    # The standard error is a tenth of the coefficient.
    assert found["I(x^2)"] == pytest.approx(-0.5 / points[:, 0].var(), rel=0.03 * 0.1)


def test_an_offset_is_a_known_intensity():
    data = placed([0, 0], 1)
    known = poisson(data, "y", intensity=lambda p: 1 + p[:, 0])
    found = poisson(data, "y + offset(log(1 + x))")
    assert found.coefficients == pytest.approx(known.coefficients)
    assert found.log_likelihood == pytest.approx(known.log_likelihood)


@settings(max_examples=8)
@given(
    strategies.sampled_from(
        [CUBIC, "I(y > Y)/(x + I(x^2) + I(x^3))", "(x + I(x^2)) * (y + I(y^2))"]
    ),
    strategies.floats(0, 1e5),
    strategies.floats(-3, 3),
)
def test_a_polynomial_fits_as_at_the_origin(trend, distance, log_unit):
    side = 10**log_unit
    origin = side * distance * np.array([0.12, 1])
    here = poisson(placed([0, 0], 1), trend.replace("Y", "0.5"))
    there = poisson(placed(origin, side), trend.replace("Y", str(origin[1] + side / 2)))
    np.testing.assert_allclose(
        side**2 * there.model.base.rho * there.model.retention(there.patterns.points),
        here.model.base.rho * here.model.retention(UNIFORM),
        rtol=1e-3 if "Y" in trend else 1e-7,
    )


def test_a_cubic_at_utm_coordinates_has_its_coefficients_there():
    origin = np.array([500_000, 4_300_000])
    here, there = poisson(placed([0, 0]), CUBIC), poisson(placed(origin), CUBIC)
    assert there.log_likelihood == pytest.approx(here.log_likelihood, abs=1e-6)
    near, far = here.coefficients, there.coefficients
    assert far["I(y^3)"] == pytest.approx(near["I(y^3)"], rel=1e-7)
    moved = near["I(x^2)"] - 3 * origin[0] * near["I(x^3)"] - origin[1] * near["I(x^2):y"]
    assert far["I(x^2)"] == pytest.approx(moved, rel=1e-7)


def test_far_plots_may_share_only_the_top_of_a_cubic():
    def fitted(*origins):
        plots = [placed(origin, points=UNIFORM[i::2]) for i, origin in enumerate(origins)]
        return poisson(plots, CUBIC, shared=["I(x^3)", "I(x^2):y", "x:I(y^2)", "I(y^3)"])

    here, there = fitted([0, 0], [0, 0]), fitted([500_000, 4_300_000], [700_000, 9_000_000])
    assert there.log_likelihood == pytest.approx(here.log_likelihood, abs=1e-6)
    assert there.coefficients["I(x^3)"] == pytest.approx(here.coefficients["I(x^3)"], rel=1e-7)


@pytest.mark.parametrize(
    ("trend", "words"),
    [
        ("((" + "+".join("abcdefghijklmnopqrstuvw") + ")^3)^3", "over 100 coefficients"),
        ("*".join("abcdefghijklmnopqrstuvw"), "over 100 coefficients"),
        ("(" * 240 + "x" + ")" * 240, "nested"),
        ("(x - 0.5)^2", r"inside I\(\)"),
        ("y ~ x", "as a response"),
        ("x ~ y ~ a", "as a response"),
        ("I(0 < x < 1)", "cannot be chained"),
        ("I(x<-1)", "'<-' is out of place"),
        ("poly(x, 2)", "takes only arithmetic"),
        ("log(base=2, x)", "take no names"),
        ("I(a %in% 0.5:2)", "takes only arithmetic"),
        ("x:offset(y)", "can only be added"),
        ("I(2 * cover)", "name of a class as a number"),
        ("I(cover == 1)", "name of a class as a number"),
        ("cover:I(y > 0.5)", r"cross categories with \*"),
        ("x + pmax(x + y - 1.98, 0)", "no finite estimate"),
        ("I(sqrt(x - 0.5) > 0.3)", "must be finite"),
    ],
)
def test_a_formula_is_refused_with_its_cause(trend, words):
    covariates = dict.fromkeys("abcdefghijklmnopqrstuvw", np.eye(2))
    with pytest.raises(dpp.InputError, match=words):
        poisson(placed([0, 0], 1), trend, covariates=covariates | {"cover": [["a"], ["b"]]})


@settings(max_examples=150)
@given(
    strategies.lists(
        strategies.sampled_from(
            [
                *"xy()+-*/^:,!&|~<012. ",
                "I(",
                "C(",
                "log(",
                "%in%",
                "c(",
                "'a'",
                "offset(",
                "ifelse(",
            ]
        ),
        max_size=9,
    )
)
def test_any_text_is_read_or_refused(pieces):
    values = {"x": np.array([1.0, 2, 3]), "y": np.array([0.5, 4, -1])}
    try:
        formula = parsed("".join(pieces), values).with_levels([values])
    except dpp.InputError:
        return
    assert formula.columns(values, 3).shape == (3, len(set(formula.names)))
