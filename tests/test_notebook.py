"""Results in a notebook: tables, masks and styles; q= in the families; and a grid's figure."""

import inspect
import pickle

import numpy as np
import pytest
from helpers import assert_same
from matplotlib.colors import to_hex

import gpudpp as dpp
from gpudpp._cli.main import main
from gpudpp._runs import study_run
from gpudpp._sampling.options import DEFAULTS

MODEL = dpp.Gaussian(30, q=0.5)


@pytest.fixture(scope="module")
def results():
    patterns, half = dpp.sample(MODEL, 4, rng=1), dpp.Box([0, 0], [0.7, 1])
    fit, flat = (dpp.fit(patterns[:1], family) for family in (dpp.Gaussian, dpp.Poisson))
    study = dpp.study(MODEL, 20, statistics={"<b>": len}, keep=True, rng=1)
    return [
        *(
            patterns,
            fit,
            study,
            study.pcf,
            study.statistics["<b>"],
            dpp.study([MODEL] * 2, 9, rng=1),
        ),
        *(dpp.compare([fit, flat]), dpp.likelihood_ratio(flat, flat, replicates=19, rng=1)),
        *(dpp.l_function(patterns), dpp.count_law(MODEL), dpp.trace(MODEL, rng=1)),
        *(dpp.envelope(patterns, MODEL, replicates=19, rng=1), dpp.spacing_law(dpp.Sine(1))),
        *(
            flat.residuals(),
            flat.residuals().by("x"),
            dpp.hyperuniformity_test(dpp.sample(dpp.Poisson(99))),
        ),
        dpp.log_likelihood(MODEL, patterns),
        dpp.predict(MODEL, dpp.sample(MODEL, window=half, rng=1), patterns.window),
    ]


def test_every_result_has_a_table_a_summary_and_a_short_repr(results):
    for result in results:
        frame, page = result.to_pandas(), result._repr_html_()
        assert len(frame)
        assert 2 <= page.count("<tr>") <= 25
        assert "<b>" not in page
        assert len(repr(result)) < 400
        assert repr(result.summary()).count("\n") >= 3
    fit = results[1].to_pandas().set_index("parameter")
    assert (dict(fit.estimate), dict(fit.stderr)) == (results[1].parameters, results[1].stderr)
    assert results[2].model == MODEL


def test_every_plot_passes_its_style_on(results, figures):
    for result in (each for each in results if hasattr(each, "plot")):
        drawn = result.plot(color="#123456", label="mine")
        mine = drawn.figure.findobj(lambda artist: artist.get_label() == "mine")
        colours = [x.get_color() if hasattr(x, "get_color") else x.get_facecolor() for x in mine]
        assert set(map(to_hex, colours)) == {"#123456"}, result
        figures.close("all")


def test_l_less_r(results, figures):
    (line,) = [x for x in results[8].plot(centred=True, label="a").lines if x.get_label() == "a"]
    np.testing.assert_array_equal(line.get_ydata(), results[8].mean - results[8].r)


@pytest.mark.parametrize("scale", [1, 1e4])
def test_the_gain_over_poisson_has_no_unit(results, scale):
    data = dpp.Patterns.from_arrays([scale * results[0][0]], dpp.Box([0, 0], [scale] * 2))
    fit, flat = dpp.fit(data, dpp.Gaussian), dpp.fit(data, dpp.Poisson)
    assert fit.over_poisson == pytest.approx(fit.log_likelihood - flat.log_likelihood, abs=1e-6)
    assert fit.over_poisson == pytest.approx(results[1].over_poisson, abs=1e-4)


def test_masks_and_lists_pick_patterns_and_studies(tmp_path, results):
    models = [MODEL, dpp.Poisson(5)]
    patterns = dpp.sample(models, 3, rng=1)
    some = patterns[[4, 0, -1]]
    assert_same(some, dpp.Patterns.from_arrays([patterns[i] for i in (4, 0, 5)], patterns.window))
    assert (some.models, some.info["chosen"].tolist()) == ([models[1], MODEL, models[1]], [4, 0, 5])
    assert_same(patterns[patterns.counts > 15], patterns[:3])
    assert len(patterns[[]]) == 0
    some.save(tmp_path / "some.csv")
    assert_same(found := dpp.read(tmp_path / "some.csv"), some)
    assert "seed" not in found.info
    assert list(results[5][np.array([False, True])]) == [results[5][1]] == list(results[5][[1]])
    with pytest.raises(IndexError):
        patterns[[True, False]]


def test_q_stands_for_the_range():
    for model in (
        dpp.Matern(9, nu=2, d=3, q=0.3),
        dpp.Ginibre(rho=9, q=0.3),
        dpp.Bessel(9, sigma=1, q=0.3),
    ):
        assert model.top_eigenvalue == pytest.approx(0.3)
        assert pickle.loads(pickle.dumps(model)) == model
    assert list(inspect.signature(dpp.Gaussian).parameters) == ["rho", "alpha", "d", "q"]
    for given, words in [
        ({"alpha": 0.1, "nu": 1}, "both set"),
        ({}, "needs nu"),
        ({"q": 2, "nu": 1}, "too large"),
    ]:
        with pytest.raises(dpp.InputError, match=words):
            dpp.Matern(**{"rho": 1, "q": 0.5} | given)


def test_a_grids_figure_has_no_empty_place_and_can_overlay_families(figures):
    models = [m for f in (dpp.Gaussian, dpp.Ginibre) for m in dpp.grid(f, rho=5, q=[0.1, 0.2, 0.3])]
    studies = dpp.study(models, 5, rng=1)
    for overlay, titles in (
        ("q", ["Gaussian", "Ginibre"]),
        ("family", ["q = 0.1", "q = 0.2", "q = 0.3"]),
    ):
        figure = studies.plot(overlay=overlay)
        assert [ax.get_title() for ax in figure.axes[::2]] == titles
        assert figure.axes[0].get_gridspec().get_geometry() == (2, len(titles))
        assert len(figure.legends[0].texts) == 1 + 6 // len(titles)


def test_a_grids_progress_counts_cost(capsys):
    models = [dpp.Gaussian(10, q=0.1), dpp.Gaussian(1000, q=1)]
    light, heavy = (study_run._cost(model, 10**5, DEFAULTS) for model in models)
    assert heavy > 100 * light
    dpp.study(models[:1] * 2, 9, progress=True)
    assert "2 of 2 models" in capsys.readouterr().err


@pytest.mark.slow
def test_the_commands_of_the_richer_models(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for command in (
        "sample gaussian --rho 60 --q 0.9 --ratio 3 --angle 0.5 --out rows.csv",
        "sample gaussian --types on,off --rho 30,50 --alpha 0.06 --cross 0.7 --out cells.csv",
        "fit rows.csv --anisotropic --bootstrap 0 --predict 0,0,1.2,1 --out rows",
        "fit cells.csv --multitype --bootstrap 0 --out cells",
        "sample gaussian --rho 60 --q 0.5 --window 0,0,1.2,1 --observed rows.csv "
        "--observed-window 0,0,1,1 --out gap.csv",
    ):
        assert main([*command.split(), "--seed", "1"]) == 0
    assert dpp.read("rows.csv").info["model"] == dpp.Anisotropic(dpp.Gaussian(60, q=0.9), 3, 0.5)
    assert dpp.read("gap.csv").window == dpp.Box([1, 0], [1.2, 1])
    shown = capsys.readouterr().out
    assert all(words in shown for words in ("radians", "rho[off]", "was not observed holds"))
    assert np.loadtxt("rows/gap.csv", delimiter=",", skiprows=1)[:, 1].sum() == pytest.approx(
        1, 1e-3
    )
