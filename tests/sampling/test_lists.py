"""sample of a list of models."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import HOLED, PAPER, assert_same, boxes, cube, model_with, models
from hypothesis import assume, given, settings, strategies

import gpudpp as dpp
from gpudpp._core import threads
from gpudpp._engines.batched_plans import plan_variants
from gpudpp._engines.reference.j_kernel import JKernel
from gpudpp._native import instruction_sets, j_values
from gpudpp._plan.plan import make_plan
from gpudpp._plan.tables.interpolated import series_for
from gpudpp._plan.tori import tori_of
from gpudpp._sampling import sample_list

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")


def scattered(family, count, d=2, tops=(0.02, 1), rhos=(10, 40), nus=None):
    rng = np.random.default_rng(1)
    return [
        family.with_repulsion(
            rng.uniform(*tops) ** (1 / d),
            rho=rng.uniform(*rhos),
            d=d,
            **({"nu": rng.uniform(*nus)} if nus else {}),
        )
        for _ in range(count)
    ]


@pytest.fixture
def alone(monkeypatch):
    """The positions of the models that were drawn alone."""
    found, draw = [], sample_list._alone
    monkeypatch.setattr(
        sample_list, "_alone", lambda *given: found.append(given[1]) or draw(*given)
    )
    return found


def assert_each_as_alone(listed, each=2, first=5, **options):
    found = dpp.sample(listed, each, first=first, rng=1, **options)
    assert found.models == [model for model in listed for _ in range(each)]
    for j, model in enumerate(listed):
        expected = dpp.sample(model, each, first=first + j * each, rng=1, **options)
        assert_same(found[j * each : (j + 1) * each], expected)
    return found


@pytest.mark.parametrize(
    ("listed", "options"),
    [
        (scattered(dpp.Gaussian, 16), {"window": dpp.Box([3, -1], [4.5, 0])}),
        (scattered(dpp.Gaussian, 16), {"periodic": True}),
        (scattered(dpp.Gaussian, 8, rhos=(2, 5)), {"window": HOLED, "workers": 1}),
        (scattered(dpp.Gaussian, 8, 1), {"window": dpp.Box(1, 5), "first": 2**39}),
        (scattered(dpp.Gaussian, 8, 3, (0.02, 0.3)), {"periodic": True, "method": "lazy"}),
        (scattered(dpp.Cauchy, 12, nus=(6, 6)), {"periodic": True}),
        (scattered(dpp.Matern, 6, nus=(2, 2)), {"method": "spectral"}),
        (dpp.grid("bessel", rho=[10, 20], q=[0.3, 1], sigma=[0, 2]), {"periodic": True}),
        pytest.param(scattered(dpp.Matern, 40, nus=(1, 4)), {}, marks=pytest.mark.slow),
        pytest.param(scattered(dpp.Cauchy, 40, nus=(8, 16)), {}, marks=pytest.mark.slow),
    ],
)
def test_each_pattern_is_the_one_that_its_model_gives_alone(alone, listed, options):
    assert_each_as_alone(listed, **options)
    assert len(alone) <= len(listed) / 8


@pytest.mark.parametrize(
    "options", [{}, {"given": [0.5, 0.5]}, {"region": cube(2, 0.5)}, {"backend": "numpy"}]
)
def test_any_models_and_options_may_be_mixed(options):
    others = [dpp.Ginibre(9), dpp.Thinned(dpp.Gaussian(9, 0.1), 0.5), dpp.Cauchy(9, 0.1, 4)]
    count = 1 if "backend" in options else 5  # The reference is slow, and draws each model alone.
    assert_each_as_alone(
        others[:2] + scattered(dpp.Gaussian, count, rhos=(5, 9)) + others[2:], **options
    )


def test_neither_blocks_nor_threads_nor_an_executor_change_them(monkeypatch):
    listed = scattered(dpp.Gaussian, 50)
    expected = dpp.sample(listed, 3, rng=1, workers=1)
    assert expected.info["method"] == "axis and lazy and spectral"
    monkeypatch.setattr(sample_list, "_MODELS_AT_ONCE", 7)
    for each in instruction_sets():
        monkeypatch.setattr(threads, "INSTRUCTION_SET", each)
        assert_same(dpp.sample(listed, 3, rng=1, workers=3), expected)
    with ThreadPoolExecutor(2) as pool:
        assert_same(dpp.sample(listed, 3, rng=1, executor=pool), expected)
    assert len(dpp.sample(listed, 0)) == 0


@settings(max_examples=20)
@given(strategies.data())
def test_the_compiled_plan_is_the_one_that_a_model_has_alone(data):
    model, periodic = data.draw(models(highest=0.8)), data.draw(strategies.booleans())
    window, nu = data.draw(boxes(model, longest=12)), getattr(model, "nu", None)
    assume(nu is None or nu > 0.25)
    tori = tori_of([model], window, periodic, 1e-3)
    variants = plan_variants(tori, series_for(type(model), model.d, (nu,) if nu else ()), 1)
    assume(variants.can_couple[0])

    plan = make_plan(model, window, periodic, 1e-3)
    np.testing.assert_array_equal(variants.cells[0], plan.cells)
    assert variants.j_table.bound[0] == pytest.approx(plan.bound, rel=variants.j_error)
    if plan.point_seconds < 1e-3:
        assert variants.point_seconds[0] == pytest.approx(plan.point_seconds, rel=5e-4)
    np.testing.assert_allclose(variants.j_table.reach2[0, 60:], plan.reach("screened")[60:], 0.03)
    apart = plan.sides / 2 * np.random.default_rng(1).random((200, model.d)) ** 2
    domain, nothing = variants.records["domain"].tobytes(), np.zeros(0, np.int32)
    errors = j_values(domain, variants.reals, nothing, apart) - JKernel(plan)(apart)
    assert np.abs(errors).max() <= variants.j_error < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("periodic", [True, False])
def test_a_gpu_draws_them_in_one_batch_of_each_method(devices, alone, periodic):
    listed, options = scattered(dpp.Gaussian, 12, rhos=(8, 14)), {"periodic": periodic, "rng": 1}
    found = dpp.sample(listed, 2, device="all", **options)
    assert (found.info["backend"], alone) == ("cuda", [])
    assert " and " in found.info["method"]
    assert_same(found, dpp.sample(listed, 2, backend="cpu", **options))
    kept = dpp.sample(listed, 2, on_device=True, **options)
    assert not isinstance(kept.points, np.ndarray)
    assert_same(kept.to_host(), found)


@pytest.mark.parametrize("suffix", [".parquet", ".npz", ".csv"])
def test_a_file_keeps_each_patterns_model(tmp_path, suffix):
    listed = dpp.grid(dpp.Gaussian, rho=[10, 20], q=[0.2, 1])
    part = dpp.sample(listed, 2, first=3, rng=1)[1::2]
    part.save(tmp_path / f"p{suffix}")
    assert_same(found := dpp.read(tmp_path / f"p{suffix}"), part)
    assert found.models == listed


def test_a_grid_has_every_combination_and_q_stands_for_the_repulsion():
    found = dpp.grid(dpp.Matern, rho=[50, 100], q=np.array([0.2, 1]), nu=5, d=3)
    assert [(m.rho, m.nu, m.d) for m in found] == [(50, 5, 3)] * 2 + [(100, 5, 3)] * 2
    assert [m.top_eigenvalue for m in found] == pytest.approx([0.2, 1] * 2)
    assert dpp.grid("ginibre", rho=2, q=(0.3,)) == [dpp.Ginibre(2, 0.3)]
    assert dpp.grid("Gaussian", rho=50, alpha=[0.04]) == [PAPER]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: dpp.sample([]), "list of models is empty"),
        (lambda: dpp.sample([PAPER, "gaussian"]), "item 1 of the list"),
        (lambda: dpp.sample([PAPER, model_with("gaussian", 1, 0.2)]), "model 1 has d=1"),
        (lambda: dpp.sample([PAPER] * 9 + [dpp.Gaussian(1e-20, 1)]), "same units"),
        (lambda: dpp.sample([PAPER, dpp.Ginibre(1)], periodic=True), "periodic=True needs"),
        (lambda: dpp.sample([PAPER] * 100, 10**9), "would need"),
        (lambda: dpp.sample(scattered(dpp.Gaussian, 4, tops=(1, 1)), method="lazy"), "too repul"),
        (lambda: dpp.count_law([PAPER]), "only sample and study take a list"),
        (lambda: dpp.grid(dpp.Matern, rho=1, q=0.5), "Matern needs nu"),
        (lambda: dpp.grid(dpp.Gaussian, rho=1, q=0.5, alpha=0.1), "both set the repulsion"),
        (lambda: dpp.grid(dpp.Gaussian, rho=1, q=1.2), "at most 1"),
        (lambda: dpp.grid(dpp.Gaussian, rho=[], q=1), "rho has no values"),
        (lambda: dpp.grid(dpp.Gaussian, rho=1, q=1, nu=2), "'nu' is not known"),
        (lambda: dpp.grid(dpp.Gaussian, rho=range(1, 10**4), q=[1] * 999), "the limit is"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(dpp.InputError, match=words):
        call()
