"""The planner takes the cheapest offer that can be built, and asks no more than it must."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from helpers import PAPER, assert_same, boxes, cube, drawn_by, model_with, models, replanned
from hypothesis import given, settings, strategies

import gpudpp as dpp
from gpudpp._core.errors import LimitError
from gpudpp._plan import planner
from gpudpp._plan.methods import coupling, tiles
from gpudpp._plan.methods.offer import Bidder, Offer, Task, job_seconds
from gpudpp._plan.planner import Sampler

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")


def refuse(*_):
    raise LimitError("it is past a limit.")


def bidder(name, offers, least=0.0):
    return Bidder(name, "all", lambda *_: True, offers, lambda *_: least)


def chosen_among(monkeypatch, *bidders, points=100):
    monkeypatch.setattr(planner, "BIDDERS", bidders)
    with replanned():
        task = Task(dpp.Gaussian(points, 1e-5), cube(2, 1), False, 1e-6)
        return planner.choose(task, Sampler())[0]


@pytest.mark.parametrize(("points", "winner"), [(100, "slow start"), (10**7, "quick start")])
def test_planning_is_weighed_against_patterns_for_the_standard_job(monkeypatch, points, winner):
    slow = bidder("slow start", lambda _: [Offer(list, 5, 0.001)])
    quick = bidder("quick start", lambda _: [Offer(list, 0, 0.01)])
    assert chosen_among(monkeypatch, slow, quick, points=points).method == winner


def test_an_offer_that_cannot_be_built_gives_way_to_the_next(monkeypatch):
    offers = [Offer(refuse, 0, 1, "broken"), Offer(list, 0, 3, "dear"), Offer(list, 0, 2, "sound")]
    found = chosen_among(monkeypatch, bidder("a", refuse), bidder("b", lambda _: offers))
    assert found == Sampler("b", "sound")
    with pytest.raises(LimitError, match="past a limit"):
        chosen_among(monkeypatch, bidder("b", lambda _: offers[:1]))


def test_a_bidder_that_cannot_win_is_not_asked_and_a_loser_is_not_built(monkeypatch):
    def fail(*_):
        pytest.fail("this was needless")

    offers = [Offer(fail, 0, 2, "loser"), Offer(list, 0, 1, "winner")]
    found = chosen_among(monkeypatch, bidder("a", fail, least=1), bidder("b", lambda _: offers))
    assert found == Sampler("b", "winner")


@pytest.mark.parametrize(
    ("model", "options", "method", "basis"),
    [
        (PAPER, {}, "lazy", None),
        (PAPER, {"given": [0.5, 0.5]}, "lazy", None),
        (PAPER, {"periodic": True, "count": 50}, "spectral", "fourier"),
        (model_with("gaussian", 2, 1, 10), {}, "spectral", "padded fourier"),
        (model_with("gaussian", 2, 1, 3000), {}, "axis", None),
        (model_with("gaussian", 1, 1, 3000), {"periodic": True}, "tiles", None),
        (
            *dpp.grid("power-exponential", rho=100, q=0.3, nu=1, d=1),
            {"periodic": True},
            "lazy",
            None,
        ),
        (dpp.Bessel(100, 0.02, 0), {}, "spectral", "polar"),
        (dpp.Ginibre(50), {}, "spectral", "ginibre disc"),
        (dpp.Finite(K=np.eye(3) / 2), {}, "spectral", "items"),
        (dpp.Poisson(50), {}, "lazy", None),
    ],
)
def test_a_clear_winner_is_taken_and_naming_it_repeats_the_patterns(model, options, method, basis):
    found = dpp.sample(model, 2, rng=1, **options)
    assert (found.info["method"], found.info["basis"]) == (method, basis)
    is_padded = (method == "lazy" or basis == "padded fourier") and "periodic" not in options
    assert (found.info["padding"] > 0) == is_padded
    assert_same(dpp.sample(model, 2, rng=1, method=method, **options), found)


@settings(max_examples=15)
@given(strategies.data())
def test_no_offer_that_was_not_asked_for_is_much_cheaper(data):
    """A bidder's least cost must not hide an offer that would clearly have won."""
    model = data.draw(models(highest=0.9))
    task = Task(model, data.draw(boxes(model, longest=30 / model.d)), False, 1e-3)
    offers = []
    for each in planner.bidders_for("auto", model, False):
        try:
            offers += each.offers(task)
        except LimitError:
            continue
    if offers:
        least = min(job_seconds(o.planning_seconds, o.pattern_seconds, task.points) for o in offers)
        offer = planner.choose(task, Sampler())[1]
        assert job_seconds(offer.planning_seconds, offer.pattern_seconds, task.points) <= 2 * least


def test_the_choice_ignores_the_replicates_the_threads_and_the_region():
    model, region = model_with("gaussian", 2, 1, 20), cube(2, 0.1)
    calls = [{}, {"replicates": 300}, {"workers": 7}, {"region": region}, {"backend": "numpy"}]
    assert {dpp.sample(model, **call).info["basis"] for call in calls} == {"padded fourier"}


def test_a_recorded_sampler_overrides_the_choice_or_is_refused():
    found = drawn_by(Sampler("spectral", "polar"), PAPER, rng=1)
    assert (found.info["method"], found.info["basis"]) == ("spectral", "polar")
    for gone in (Sampler("spectral", "wavelets"), Sampler("guessing")):
        with pytest.raises(dpp.InputError, match="does not serve"):
            drawn_by(gone, PAPER)


def test_a_call_that_is_repeated_is_planned_once_and_keeps_nothing_of_the_last(monkeypatch):
    first = dpp.sample(PAPER, 3, rng=1)
    first.info["method"] = "spoilt"
    monkeypatch.setattr(planner, "BIDDERS", (replace(coupling.LAZY, offers=None), tiles.TILES))
    twin = dpp.Gaussian(50, 0.04)
    again = dpp.sample(twin, first=2, rng=1)
    assert (again.info["method"], again.info["replicates"]) == ("lazy", range(2, 3))
    assert again.info["model"] is twin
    assert_same(again, first[2:])
    assert not np.isin(dpp.sample(PAPER, rng=2).points, first.points).any()


@pytest.mark.parametrize("corner", [(3, 5), (50, 0), (500, 0)])
def test_the_gap_between_small_plots_counts_against_a_coupling(corner):
    plots = shapely.box(0, 0, 0.6, 0.6) | shapely.box(*corner, *np.add(corner, 0.6))
    info = dpp.sample(model_with("gaussian", 2, 1, 20), 0, window=plots).info
    assert info["basis"] == "padded fourier in plots"


def test_given_points_that_alone_stand_in_the_way_are_named():
    with pytest.raises(dpp.InputError, match="given points lie too close together"):
        dpp.sample(model_with("gaussian", 2, 1, 30_000), given=[[0.5, 0.5], [0.50005, 0.5]])
