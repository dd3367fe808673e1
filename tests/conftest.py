import os
from contextlib import ExitStack

# Tests run side by side, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")
pytest.register_assert_rewrite("helpers", "cuda_tools")


@pytest.fixture
def figures():
    """Closes the figures that a test opens."""
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")


@pytest.fixture(scope="session")
def builds(tmp_path_factory):
    """A folder for compiled kernels, shared by the processes of one run of the tests."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture
def emulate(builds):
    """Call it to put a fake CuPy, which runs the real kernels on the host, behind the one seam."""
    pytest.importorskip("cupy", reason="the fake is checked against CuPy, which needs Linux here")
    from cuda_tools.fake_cupy import FakeCupy
    from cuda_tools.threads import Threads

    def install(order="shuffled", *, executor=None, edit=lambda code: code, **options):
        flags = tuple(os.environ.get("GPUDPP_TEST_FLAGS", "").split())
        executor = executor or Threads(
            builds, os.environ.get("GPUDPP_TEST_ORDER", order), flags, edit
        )
        return stack.enter_context(FakeCupy(executor, **options).installed())

    with ExitStack() as stack:
        yield install


@pytest.fixture
def real_cards():
    """The number of CUDA cards. The test is skipped if there is none."""
    from gpudpp._engines.cuda.card import card_count
    from gpudpp._errors import NoGpuError

    try:
        return card_count()
    except NoGpuError as error:
        pytest.skip(f"needs a GPU: {str(error).partition('. ')[0]}")


@pytest.fixture(params=["emulated", pytest.param("real", marks=pytest.mark.gpu)])
def cards(request):
    """Runs a test on two fake cards, and again on the real ones. It is their number."""
    if request.param == "real":
        return request.getfixturevalue("real_cards")
    return request.getfixturevalue("emulate")(cards=2).cards


@pytest.fixture
def coupling(monkeypatch):
    """Makes method="auto" mean "lazy" where it can, whatever would be cheaper."""
    from gpudpp import _routing

    monkeypatch.setattr(_routing, "_cheaper", lambda *_: "lazy")
