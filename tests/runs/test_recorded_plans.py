"""A run keeps the sampler that it recorded, or says that it cannot, and parts never mix two."""

import json
from contextlib import contextmanager
from functools import partial

import pytest
from helpers import PAPER, assert_same, assert_same_figures, cube
from stored_figures import tail
from test_folders import no_figures, stopped, study

import gpudpp as dpp
from gpudpp._engines.cpu import chains as cpu
from gpudpp._files.results import record
from gpudpp._plan.planner import Sampler
from gpudpp._runs import checkpoint, measuring, streaming, study_run
from gpudpp._sampling.request import make_request

pytestmark = pytest.mark.usefixtures(no_figures.__name__)
KINDS = pytest.mark.parametrize("kind", ["study", "list", "file"])
MODELS = [PAPER, dpp.Gaussian(30, 0.04)]


@contextmanager
def another_release(auto="auto", former=None, **info):
    """Plan as a release that takes this method and `former` basis, and adds this to `info`."""

    def planned(model, size, options, sampler=None):
        if sampler in (None, Sampler()):
            sampler = Sampler(options.get("method", "auto").replace("auto", auto), former)
        request = make_request(model, size, options, sampler)
        request.info.update(info)
        return request

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(record, "VERSION", "0.0.1")
        for module in (measuring, streaming):
            patch.setattr(module, "make_request", planned)
        yield patch


def run(kind, folder, **options):
    if kind == "file":
        dpp.sample_to(folder / "p.npz", PAPER, 10, **{"rng": 1} | options)
        return [dpp.read(folder / "p.npz")]
    if kind == "list":
        return study(MODELS, statistics=tail, out=folder, **options)
    return [study(PAPER, statistics=tail, out=folder, **options)]


def assert_alike(kind, found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.info["method"] == theirs.info["method"]
        (assert_same if kind == "file" else assert_same_figures)(ours, theirs)


@KINDS
def test_a_run_resumes_with_its_recorded_sampler_where_auto_takes_another(tmp_path, kind):
    with another_release("spectral"):
        stopped(partial(run, kind, tmp_path / "old"))
    found, today = run(kind, tmp_path / "old"), run(kind, tmp_path / "today")
    assert today[0].info["method"] != "spectral"
    assert_alike(kind, found, run(kind, tmp_path / "named", method="spectral"))


@KINDS
def test_a_run_resumes_with_its_recorded_basis_where_another_is_cheaper(tmp_path, kind):
    options = {"method": "spectral", "window": cube(2, 0.2)}
    with another_release(former="landmarks"):
        stopped(partial(run, kind, tmp_path / "old", **options))
        expected = run(kind, tmp_path / "whole", **options)
    assert dpp.sample(PAPER, 0, **options).info["basis"] != expected[0].info["basis"]
    assert_alike(kind, run(kind, tmp_path / "old", **options), expected)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_run_that_recorded_no_basis_resumes_and_merges_where_that_is_sure(tmp_path, periodic):
    call = partial(study, PAPER, periodic=periodic)
    with another_release("spectral", "fourier" if periodic else "padded fourier", basis=None):
        call(replicates=4, out=tmp_path / "begun")
        call(first=10, out=tmp_path / "b")
        expected = call(replicates=20)
    begun = json.loads((tmp_path / "begun/study.json").read_text())
    saved = {"format": "gpudpp checkpoint", "format_version": 1, "gpudpp_version": "0.2.0"}
    saved |= {"settings": begun["settings"] | {"replicates": 10}, "state": {"sums": begun["sums"]}}
    (tmp_path / "a/.checkpoint").mkdir(parents=True)
    (tmp_path / "a/.checkpoint/state.json").write_text(json.dumps(saved))
    call(out=tmp_path / "a")
    assert_same_figures(dpp.read_study(tmp_path / "a", tmp_path / "b"), expected)


def test_a_run_that_recorded_no_basis_is_recomputed_where_that_is_in_doubt(tmp_path):
    call = partial(study, dpp.Sine(5), r=None, out=tmp_path)
    with another_release(basis=None):
        stopped(call)
    with pytest.warns(UserWarning, match="recomputed from its seed, 1, since .* basis"):
        call()


def test_a_list_goes_on_with_the_sampler_of_the_model_that_was_begun(tmp_path, monkeypatch):
    def save_and_stop(self, changes, save=checkpoint.Checkpoint.save):
        save(self, changes)
        if changes.get("sums"):
            raise KeyboardInterrupt

    call = partial(study, MODELS, replicates=100, workers=1)
    with monkeypatch.context() as patch, another_release("lazy"):
        patch.setattr(study_run, "SHORT_SECONDS", 0)
        patch.setattr(cpu, "_POINTS_PER_TASK", 1000)
        patch.setattr(checkpoint, "SECONDS_BETWEEN_SAVES", -1)
        patch.setattr(checkpoint.Checkpoint, "save", save_and_stop)
        with pytest.raises(KeyboardInterrupt):
            call(out=tmp_path)
    state = json.loads((tmp_path / ".checkpoint/state.json").read_text())["state"]
    assert 0 < sum(patterns for _, patterns in state["sums"]["histogram"]) < 100
    with another_release("spectral"):
        found = call(out=tmp_path)
    assert_alike("list", found, [call(method="lazy")[0], call(method="spectral")[1]])


@KINDS
@pytest.mark.parametrize(
    "gone", [{"sampler_revision": 99}, {"basis": "x"}, {"method": "x"}], ids=str
)
def test_a_run_whose_plan_is_gone_is_recomputed_and_never_merged(tmp_path, kind, gone):
    with another_release(**gone):
        stopped(partial(run, kind, tmp_path / "old", rng=7))
        run(kind, tmp_path / "later", rng=7, first=10)
    with pytest.warns(UserWarning, match="recomputed from its seed, 7, since .* sampler"):
        found = run(kind, tmp_path / "old", rng=None)
    assert_alike(kind, found, run(kind, tmp_path / "today", rng=7))
    if kind != "file":
        name = next(iter(gone)).replace("method", "sampler")
        with pytest.raises(dpp.InputError, match=f"differ in {name}: "):
            dpp.read_study(tmp_path / "old", tmp_path / "later")


@KINDS
def test_a_run_is_kept_if_only_this_calls_options_refuse_its_sampler(tmp_path, kind, monkeypatch):
    def refuses(model, size, options, sampler=None):
        if sampler and sampler.method == "spectral":
            raise dpp.InputError("That needs more memory.")
        return make_request(model, size, options, Sampler("lazy"))

    with another_release("spectral") as patch:
        patch.setattr(record, "VERSION", dpp.__version__)
        stopped(partial(run, kind, tmp_path))
    with monkeypatch.context() as patch:
        for module in (measuring, streaming):
            patch.setattr(module, "make_request", refuses)
        with pytest.raises(dpp.InputError, match=r"does not serve this call|another function"):
            run(kind, tmp_path)
    assert run(kind, tmp_path)[0].info["method"] == "spectral"


@KINDS
def test_another_call_neither_takes_the_recorded_sampler_nor_drops_its_run(tmp_path, kind):
    with another_release("spectral"):
        stopped(partial(run, kind, tmp_path / "old"))
    with pytest.raises(dpp.InputError, match=r"unfinished run with another .*method|sampler"):
        run(kind, tmp_path / "old", method="lazy")
    with pytest.raises(dpp.InputError, match="unfinished run with another first"):
        run(kind, tmp_path / "old", first=1)
    found = run(kind, tmp_path / "old", first=1, overwrite=True)
    assert_alike(kind, found, run(kind, tmp_path / "today", first=1))


@pytest.mark.parametrize("model", [PAPER, MODELS], ids=["one", "list"])
def test_parts_merge_once_the_method_that_the_refusal_names_is_passed(tmp_path, model):
    with another_release("spectral"):
        study(model, out=tmp_path / "a")
    study(model, first=10, out=tmp_path / "b")
    with pytest.raises(dpp.InputError, match=r"drawn by 'spectral' and '\w+', so .* method="):
        dpp.read_study(tmp_path / "a", tmp_path / "b")
    study(model, first=10, method="spectral", out=tmp_path / "b", overwrite=True)
    found, whole = (
        dpp.read_study(*tmp_path.iterdir()),
        study(model, replicates=20, method="spectral"),
    )
    assert_alike("study", *(([each] if model is PAPER else each) for each in (found, whole)))


@KINDS
def test_every_record_stores_the_plan(tmp_path, kind):
    expected = dpp.sample(PAPER, 0, method="spectral").info
    found = run(kind, tmp_path, method="spectral")[0]
    if kind != "file":
        found = dpp.read_study(tmp_path)[0] if kind == "list" else dpp.read_study(tmp_path)
    assert "stream_version" not in found.info
    for name in ("method", "basis", "padding"):
        assert found.info[name] == expected[name]
